"""Where an SVM4 step spends its time: in each formula's launches, with their FFTs and copies."""

import collections
import time
from collections.abc import Callable
from typing import Any

from benchmarks.timing import simulation
from pdrlogse.backends.compiled.space import CompiledSpace as Space

spent: dict[str, float] = collections.defaultdict(float)


def timed(launch: Callable[..., object]) -> Callable[..., object]:
    def call(space: Space, formula: Callable[..., None], *sent: Any, **given: Any) -> object:
        start = time.perf_counter()
        result = launch(space, formula, *sent, **given)
        spent[formula.__name__.strip("_")] += time.perf_counter() - start
        return result

    return call


def main() -> None:
    Space.over_points, Space.over_modes = timed(Space.over_points), timed(Space.over_modes)
    Space.replayed = lambda _space, _key, chain, *arguments: chain(*arguments)
    for n, steps in ((512, 100), (2048, 6)):
        with simulation(n, n) as ours:
            ours.step()
            ours.step()
            spent.clear()
            start = time.perf_counter()
            for _ in range(steps):
                ours.step()
            total = time.perf_counter() - start
        spent["the rest"] = total - sum(spent.values())
        print(f"{n}²:", ", ".join(f"{name} {part / total:.0%}" for name, part in spent.items()))


if __name__ == "__main__":
    main()
