"""Error against stepping time, for each scheme on several problems: a table and a picture."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import pdrlogse
from benchmarks.peers import SCHEMES

TARGETS = (1e-4, 1e-7)  # relative L² errors
LEVELS = 7  # how often the step is halved, at most
ALL_SCHEMES = SCHEMES | {name: {"name": name} for name in ("svm6", "svm8", "ieq4")}


class Problem(NamedTuple):
    name: str
    changes: dict
    fewest_steps: int


PLANE = {"grid.points": [192, 192], "time.end": 1}
DEFOCUSING = {"equation.lambda": 1, "initial.gaussians.0.width": 1, "grid.points": 1024}
PROBLEMS = {
    "one Gausson": Problem("accuracy-2d", PLANE, 4),
    "two that merge": Problem("pendulum-2d", PLANE, 6),
    "a trap": Problem("breather-2d", {"grid.points": [128, 128], "time.end": 1}, 6),
    "spreading": Problem("accuracy-1d", DEFOCUSING | {"grid.bounds": [-40, 40], "time.end": 2}, 10),
    "a long swing": Problem("pendulum-1d", {"time.end": 30}, 300),
    "a collision": Problem("collision-1d", {}, 400),
    "a fast collision": Problem("fast-collision-1d", {"time.end": 2.5}, 250),
    "vortices": Problem("vortex-pair-2d", {"grid.points": [128, 128], "time.end": 1}, 16),
}


class Result(NamedTuple):
    seconds: float
    error: float


def solve(case: pdrlogse.Case, scheme: dict, steps: int, timed: bool) -> tuple[float, np.ndarray]:
    """The best of three times, if `timed`, and the last field."""
    case = pdrlogse.load_case(case, {"scheme": scheme, "time.step": case.time.end / steps})
    seconds = []
    while not seconds or (timed and len(seconds) < 3 and seconds[0] < 1):
        with pdrlogse.Simulation(case) as simulation:
            simulation.step()  # which sets the kernels up
            simulation.step()
            start = time.perf_counter()
            simulation.advance()
            seconds.append((time.perf_counter() - start) * steps / (steps - 2))
    return min(seconds), simulation.u


def distance(u: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(u - truth) / np.linalg.norm(truth))


def ladder(
    case: pdrlogse.Case, label: str, fewest: int, truth: np.ndarray, floor: float
) -> Iterator[Result]:
    """Halve the step until the error is below all targets, or near the reference's own."""
    for level in range(LEVELS):
        steps = fewest * 2**level * (4 if label == "strang" else 1)
        try:
            seconds, u = solve(case, ALL_SCHEMES[label], steps, timed=True)
        except (pdrlogse.RunError, pdrlogse.InputError):  # too long a step
            continue
        yield Result(seconds, error := distance(u, truth))
        if error < max(min(TARGETS), floor):
            return


def seconds_to(target: float, results: list[Result]) -> float:
    """Interpolated between the runs on either side; the first run's if that is good enough."""
    for index, result in enumerate(results):
        if result.error <= target:
            before = results[max(index - 1, 0)]
            errors, seconds = np.log([[one.error, one.seconds] for one in (result, before)]).T
            return math.exp(np.interp(math.log(target), errors, seconds))
    return math.inf


def main() -> None:
    figure = Figure((12, 6.4), layout="constrained")
    print("Time over the quickest scheme's;", ", ".join(ALL_SCHEMES))
    for axes, (title, problem) in zip(figure.subplots(2, 4).flat, PROBLEMS.items(), strict=True):
        case, finest = pdrlogse.load_case(problem.name, problem.changes), 4 << LEVELS
        truth, other = (
            solve(case, {"name": name}, problem.fewest_steps * finest, timed=False)[1]
            for name in ("split4", "etd4")
        )
        floor = 3 * distance(other, truth)
        results = {
            label: list(ladder(case, label, problem.fewest_steps, truth, floor))
            for label in ALL_SCHEMES
        }
        for label, points in results.items():
            line = [one.seconds for one in points], [one.error for one in points]
            axes.loglog(*line, "o-", markersize=3, linewidth=1, label=label)
        axes.set(title=title, xlabel="seconds on one core", ylabel="relative L² error")
        axes.grid(alpha=0.3)
        axes.tick_params(which="minor", labelbottom=False)
        for target in (target for target in TARGETS if target > floor):
            seconds = [seconds_to(target, points) for points in results.values()]
            if min(seconds) < math.inf:
                ratios = (f"{one / min(seconds):6.1f}" for one in seconds)
                print(f"{title:17}{target:6.0e}", *ratios, flush=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig("work-precision.png", dpi=85)
    print("work-precision.png is written")


if __name__ == "__main__":
    main()
