"""A step of this checkout against one of an earlier commit: $BASELINE, by default the release 1.0.

Each runs in a process of its own, and they take turns. That release needs Numba, which is installed
beside it.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from support.processes import ROOT, command, finish, started

BASELINE = os.environ.get("BASELINE", "dbf0d43")
LARGE = [(512, 512), (720, 720), (2048, 2048), (128, 128, 128)]
OTHERS = [(100,), (1001,), (1024,), (65536,), (64, 64), (250, 301), (509, 509), (45, 50, 63)]
SCHEMES = ["svm2", "svm4", "svm6", "svm8", "svm4 extrapolated", "split4", "strang", "ieq4"]
TURN_SECONDS = 0.03
CACHE_VARIABLES = ("PDRLOGSE_CACHE_DIR", "NUMBA_CACHE_DIR")

# Uses the public interface only. Each line that it reads is a case to set up, or a turn to take.
_WORKER = """
import json, os, sys, time, pdrlogse
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # shared cores differ in speed
for line in sys.stdin:
    if isinstance(order := json.loads(line), list):
        simulation = None
        simulation, order = pdrlogse.Simulation(pdrlogse.load_case(*order)), 2
    start = time.perf_counter()
    for _ in range(order):
        simulation.step()
    print((time.perf_counter() - start) / order, flush=True)
"""


def unpacked_baseline() -> dict[str, str]:
    """The environment in which `import pdrlogse` gives the baseline."""
    folder = Path(f"baseline-{BASELINE}").resolve()
    if not folder.exists():
        partial = tempfile.mkdtemp(dir=".")
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", BASELINE, "pdrlogse"])
        subprocess.run(["tar", "-x", "-C", partial], input=archive, check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", partial]
        subprocess.run([*pip, "numba"], check=True)
        os.rename(partial, folder)
    return {"PYTHONPATH": str(folder)}


@contextlib.contextmanager
def workers() -> Iterator[list[subprocess.Popen]]:
    words, options = command(program=("-c", _WORKER)), {"stdin": subprocess.PIPE}
    with started(words, unpacked_baseline(), **options) as old, started(words, **options) as new:
        yield [old, new]


def ask(worker: subprocess.Popen, order: object) -> float:
    print(json.dumps(order), file=worker.stdin, flush=True)
    return float(worker.stdout.readline() or finish(worker))


def compare(pair: list[subprocess.Popen], scheme: str, points: tuple[int, ...], rounds: int) -> str:
    name, _, start = scheme.partition(" ")
    case = ("pendulum-1d", "pendulum-2d", "collision-3d")[len(points) - 1]
    changes = {"grid.points": points, "scheme.name": name, "scheme.start": start or None}
    old, new = pair
    ask(old, [case, changes]), ask(new, [case, changes])
    steps = max(1, round(TURN_SECONDS / ask(old, 1)))
    ask(new, 1)
    turns = [(ask(old, steps), ask(new, steps)) for _ in range(rounds)]
    ratio = statistics.median(now / before for before, now in turns)
    return f"{ratio:.2f} ({1e3 * statistics.median(now for _, now in turns):.3g} ms)"


def first_start(environment: dict[str, str]) -> float:
    """Seconds for one step of the default case, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as scratch:
        words = command("run", "--out", f"{scratch}/run", "--set", "time.end=0.01")
        start = time.perf_counter()
        with started(words, environment | dict.fromkeys(CACHE_VARIABLES, scratch)) as process:
            finish(process)
        return time.perf_counter() - start


def main() -> None:
    print(f"A step's time over that of {BASELINE}")
    with workers() as pair:
        for grids, schemes, rounds in ((LARGE, ["svm4", "split4"], 21), (OTHERS, SCHEMES, 15)):
            for points in grids:
                ratios = (f"{scheme} {compare(pair, scheme, points, rounds)}" for scheme in schemes)
                print(f"{' × '.join(map(str, points))}: {', '.join(ratios)}", flush=True)
    before, now = first_start(unpacked_baseline()), first_start({})
    print(f"The first start, which compiles: {now:.1f} s against {before:.1f} s")


if __name__ == "__main__":
    main()
