"""Where an SVM4 step spends its time, by timing each compiled call."""

import collections
import time
from collections.abc import Callable
from typing import Any

from benchmarks.timing import simulation
from pdrlogse.schemes import base, conservation, svm
from pdrlogse.spectral import transform

KERNELS = {
    "transposing copies": [(transform, "copy_rows"), (transform, "copy_columns")],
    "logarithms": [(svm, "nonlinearity"), (base, "nonlinearity"), (conservation, "combine")],
    "stage solves": [(svm, "solve_stages"), (svm, "_weigh"), (svm, "_plane")],
    "sums": [(conservation, "add_parseval"), (conservation, "add_moments")],
}
spent: dict[str, float] = collections.defaultdict(float)


def timed(function: Callable[..., object], name: str) -> Callable[..., None]:
    def call(*arguments: Any) -> None:
        start = time.perf_counter()
        function(*arguments)
        spent[name] += time.perf_counter() - start

    return call


def main() -> None:
    for name, places in KERNELS.items():
        for module, kernel in places:
            setattr(module, kernel, timed(getattr(module, kernel), name))
    plan = transform.Transform._plan
    transform.Transform._plan = lambda *arguments: timed(plan(*arguments), "FFTW")
    for n, steps in ((512, 100), (2048, 6)):
        with simulation(n, n) as ours:
            ours.step()
            spent.clear()
            start = time.perf_counter()
            for _ in range(steps):
                ours.step()
            total = time.perf_counter() - start
        spent["plain copies and Python"] = total - sum(spent.values())
        print(f"{n}²:", ", ".join(f"{name} {part / total:.0%}" for name, part in spent.items()))


if __name__ == "__main__":
    main()
