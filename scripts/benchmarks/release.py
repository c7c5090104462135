"""A step of this checkout against one of an earlier commit: $BASELINE, by default the release 1.1.

Each runs in a process of its own, and they take their steps alternately. The release 1.0 needs
Numba, which is then installed beside it.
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

BASELINE = os.environ.get("BASELINE", "d25d82f")
LARGE = [(512, 512), (720, 720), (2048, 2048), (128, 128, 128)]
OTHERS = [(100,), (1001,), (1024,), (65536,), (64, 64), (250, 301), (509, 509), (45, 50, 63)]
SCHEMES = ["svm2", "svm4", "svm6", "svm8", "svm4 extrapolated", "split4", "etd4", "strang", "ieq4"]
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
    simulation.advance(simulation.time + order * simulation.case.time.step)
    print((time.perf_counter() - start) / order, flush=True)
"""
_PEAK = """
import json, resource, sys, tempfile, pdrlogse
with tempfile.TemporaryDirectory(dir=".") as folder:
    pdrlogse.run(pdrlogse.load_case(*json.loads(sys.argv[1])), folder, quiet=True)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def unpacked_baseline() -> dict[str, str]:
    """The environment in which `import pdrlogse` gives the baseline."""
    folder = Path(f"baseline-{BASELINE}").resolve()
    if not folder.exists():
        partial = tempfile.mkdtemp(dir=".")
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", BASELINE, "pdrlogse"])
        subprocess.run(["tar", "-x", "-C", partial], input=archive, check=True)
        if any("import numba" in file.read_text() for file in Path(partial).rglob("*.py")):
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", partial]
            subprocess.run([*pip, "numba"], check=True)
        os.rename(partial, folder)
    return {"PYTHONPATH": str(folder)}


@contextlib.contextmanager
def workers(first: dict[str, str], second: dict[str, str]) -> Iterator[list[subprocess.Popen]]:
    """Each with its own environment."""
    words, options = command(program=("-c", _WORKER)), {"stdin": subprocess.PIPE}
    with started(words, first, **options) as old, started(words, second, **options) as new:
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


def peak_memory(environment: dict[str, str], points: tuple[int, ...]) -> float:
    """In MiB, of the whole process in a run of two steps."""
    case = ("pendulum-1d", "pendulum-2d", "collision-3d")[len(points) - 1]
    changes = {"grid.points": points, "time": {"step": 1e-3, "end": 2e-3}}
    with started(command(json.dumps([case, changes]), program=("-c", _PEAK)), environment) as job:
        return float(finish(job, timeout=600).split()[0]) / 1024


def main() -> None:
    print(f"The ratio of a step's time to that of {BASELINE}")
    with workers(unpacked_baseline(), {}) as pair:
        for grids, schemes, rounds in (
            (LARGE, ["svm4", "split4", "etd4"], 21),
            (OTHERS, SCHEMES, 31),
        ):
            for points in grids:
                ratios = (f"{scheme} {compare(pair, scheme, points, rounds)}" for scheme in schemes)
                print(f"{' × '.join(map(str, points))}: {', '.join(ratios)}", flush=True)
    for points in ((2048, 2048), (128, 128, 128)):
        before, now = (peak_memory(one, points) for one in (unpacked_baseline(), {}))
        print(f"Peak memory on {' × '.join(map(str, points))}: {now:.0f} MiB against {before:.0f}")
    before, now = first_start(unpacked_baseline()), first_start({})
    print(f"The first start, which compiles: {now:.1f} s against {before:.1f} s")


if __name__ == "__main__":
    main()
