"""Stepping time to an L² error of 1e-6, against other solvers. $PROBLEMS may name some of them.

The error is that of the time steps alone: the truth is a run on the same points with short steps.
"""

import math
import os
import statistics
import sys
from typing import Any, NamedTuple

import numpy as np

import pdrlogse
from benchmarks.contenders import DEDALUS_PYTHON, Contender, has_dedalus, has_xmds, in_python, xmds

TARGET = 1e-6
ROUNDS = 5
SLOW = 10  # seconds; what takes longer is timed only once on each rank count
SCHEMES = {
    "svm4": {"name": "svm4"},
    "svm4 extrapolated": {"name": "svm4", "start": "extrapolated"},
    "svm6 extrapolated, K = 2": {"name": "svm6", "start": "extrapolated", "sweeps": 2},
    "split4": {"name": "split4"},
    "etd4": {"name": "etd4"},
    "strang": {"name": "strang"},
}


class Problem(NamedTuple):
    name: str  # of a built-in case
    changes: dict[str, Any]
    true_steps: int  # of `svm8`
    guesses: dict[str, int]  # the entrants, each with a first guess of its steps
    is_relative: bool = True  # whether the error is
    ranks: tuple[int, ...] = (1,)


def _line(points: int, end: float, true_steps: int, *guesses: int) -> Problem:
    entrants = dict(zip(("svm4", "split4", "etd4", "XMDS2 RK4"), guesses, strict=True))
    return Problem("pendulum-1d", {"grid.points": points, "time.end": end}, true_steps, entrants)


PROBLEMS = {
    "2d": Problem(
        "pendulum-2d",
        {"time.end": 1},
        200,
        dict(zip(SCHEMES, (73, 84, 50, 64, 47, 789), strict=True))
        | {"svm4 in plain NumPy": 73, "XMDS2 RK4": 118, "XMDS2 ARK45": 11, "Dedalus RK443": 205},
        is_relative=False,
        ranks=(1, 2),
    ),
    "1024": _line(1024, 25, 50_000, 9200, 10_000, 4200, 16_100),
    "256": _line(256, 25, 50_000, 5000, 2000, 3000, 8000),
    "8192": _line(8192, 5, 10_000, 1000, 1000, 1000, 2000),
    "3d": Problem(
        "collision-3d",
        {"time.end": 0.25},
        40,
        {"svm4": 40, "split4": 8, "etd4": 16, "XMDS2 RK4": 30},
    ),
}


def contender(name: str, case: pdrlogse.Case) -> Contender | None:
    """None if it is not installed."""
    if name in SCHEMES:
        return in_python("pdrlogse", pdrlogse.load_case(case, {"scheme": SCHEMES[name]}))
    if name.startswith("XMDS2"):
        return xmds(name.split()[1], case) if has_xmds() else None
    if name.startswith("Dedalus"):
        return in_python("dedalus", case, DEDALUS_PYTHON) if has_dedalus() else None
    return in_python("numpy", case)


class Enough(NamedTuple):
    steps: int
    error: float
    seconds: float


def fewest_steps(run: Contender, steps: int, truth: np.ndarray, unit: float) -> Enough:
    """To within 3 %. Splitting has resonances, so its error need not fall at its order."""
    too_few, enough = 0, Enough(sys.maxsize, 0, 0)
    while enough.steps > max(1.03 * too_few, too_few + 1) and enough.error < 0.9 * TARGET:
        seconds, u = run(steps, 1)
        if (error := float(np.linalg.norm(u - truth)) / unit) <= TARGET:
            enough = Enough(steps, error, seconds)
        else:
            too_few = steps
        steps = math.ceil(steps * min(max((error / TARGET / 0.97) ** (1 / 4), 0.5), 2))
        if not too_few < steps < enough.steps:
            steps = (too_few + enough.steps) // 2
    return enough


def compare(problem: Problem) -> None:
    case = pdrlogse.load_case(problem.name, problem.changes)
    points, end = case.grid.points, case.time.end
    print(f"\n{problem.name} on {' × '.join(map(str, points))} points, to t = {end:g}")
    finest = pdrlogse.load_case(case, {"scheme": {"name": "svm8"}})
    truth = in_python("pdrlogse", finest)(problem.true_steps, max(problem.ranks))[1]
    cell = math.prod(high - low for low, high in case.grid.bounds) / math.prod(points)
    unit = float(np.linalg.norm(truth)) if problem.is_relative else cell**-0.5
    runs = {name: run for name in problem.guesses if (run := contender(name, case))}
    if missing := [name for name in problem.guesses if name not in runs]:
        print(f"These are not installed: {', '.join(missing)}.")
    settled = {name: fewest_steps(runs[name], problem.guesses[name], truth, unit) for name in runs}
    times = {(name, n): [] for name in runs for n in problem.ranks if n == 1 or "NumPy" not in name}
    for _ in range(ROUNDS):
        for (name, ranks), seconds in times.items():
            steps, _, first = settled[name]
            if first < SLOW or not seconds:
                seconds.append(
                    first if first >= SLOW and ranks == 1 else runs[name](steps, ranks)[0]
                )
    median = {key: statistics.median(seconds) for key, seconds in times.items()}
    peers = [name for name in runs if name.startswith("XMDS2")] or ["svm4"]
    columns = "".join(f"{f'on {ranks}':>10}{'ratio':>7}" for ranks in problem.ranks)
    print(f"{'':26}{'steps':>6}{'error':>9}{columns}")
    for name, (steps, error, _) in settled.items():
        line = f"{name:26}{'' if 'ARK' in name else steps:>6}{error:>9.1e}"
        for ranks in problem.ranks:
            if seconds := median.get((name, ranks)):
                line += (
                    f"{seconds:>8.3f} s{seconds / min(median[peer, ranks] for peer in peers):>7.2f}"
                )
        print(line)
    print(f"Ratios are to the fastest of: {', '.join(peers)}.", flush=True)


if __name__ == "__main__":
    for chosen in os.environ.get("PROBLEMS", "").split() or PROBLEMS:
        compare(PROBLEMS[chosen])
