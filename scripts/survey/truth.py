"""A problem's solution in plain NumPy, on finer points and in a wider box than any of its runs."""

import copy
import hashlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
from mpi4py import MPI
from support.plain import Plain

import pdrlogse
from survey.problems import Problem
from survey.resolutions import Resolution, resolutions_of

# The steps shorten as the points get finer.
STEPS_BETWEEN_MARKS = 1  # at least, times the points in a unit of length
LONGEST_STEP = 0.05  # over those points
FUNCTIONS = ("exp", "cos", "sin", "cosh", "sign")


class Truth:
    """Between walls it is the periodic solution on the doubled box, with odd or even data."""

    def __init__(self, problem: Problem, cache: Path) -> None:
        best, rougher = resolutions_of(problem)
        self.fades = not (problem.box or problem.unbounded)
        self._has_walls = problem.boundaries != "periodic"
        self._problem, self._best, self._u = problem, best, _solved(problem, best, cache)
        within = {1: 40, 2: 14}[problem.dimensions] if problem.unbounded or problem.radiates else 0
        self.uncertainty = self._distance(
            _solved(problem, rougher, cache), rougher.half_width, within
        )

    def error_of(self, u: np.ndarray, half_width: float, layer_width: int) -> float:
        """The relative L² error of u's series, which counts as zero outside its box.

        On a background it is taken within the box, and with absorbing layers between those.
        """
        if self._has_walls:
            return self._distance(_unfolded(u, self._problem.boundaries), 2 * half_width)
        is_local = self._problem.unbounded or layer_width
        return self._distance(u, half_width, half_width - layer_width if is_local else 0)

    def beyond(self, case: pdrlogse.Case) -> "Truth":
        """For a case that is finer than the best resolution: pdrlogse's own run, finer again."""
        wider = 1 if self._problem.box else 2
        half_width, points = wider * case.grid.bounds[0][1], 2 * wider * case.grid.points[0]
        finer = self._problem.case(half_width, points, case.time.step / 4)
        finer["scheme"] = {"name": case.scheme.name}
        with pdrlogse.Simulation(finer, comm=MPI.COMM_SELF) as simulation:
            simulation.advance()
            other, u = copy.copy(self), simulation.u
        if self._has_walls:
            u, half_width = _unfolded(u, self._problem.boundaries), 2 * half_width
        other._u, other._best = u, Resolution(half_width, len(u) / (2 * half_width))
        return other

    def _distance(self, u: np.ndarray, half_width: float, within: float = 0) -> float:
        best = self._best
        for axis in range(u.ndim):
            u = np.moveaxis(_series_on(best, np.moveaxis(u, axis, -1), half_width), -1, axis)
        margin = max(math.ceil((best.half_width - within) * best.points_per_unit), 1)
        region = (slice(margin, -margin) if within else slice(None),) * u.ndim
        return float(np.linalg.norm((u - self._u)[region]) / np.linalg.norm(self._u[region]))


def _series_on(resolution: Resolution, u: np.ndarray, half_width: float) -> np.ndarray:
    """The Fourier series along the last axis, at the points of another grid; 0 outside its box."""
    count, spacing = u.shape[-1], 1 / resolution.points_per_unit
    modes = np.fft.fftshift(np.fft.fft(u) / count, -1)
    if count % 2 == 0:  # the highest mode is a cosine
        modes = np.concatenate([modes[..., :1] / 2, modes[..., 1:], modes[..., :1] / 2], -1)
    points = round(2 * resolution.half_width * resolution.points_per_unit)
    # In turns of the first mode, from the lower end of u's box.
    turns = (np.arange(points) * spacing - resolution.half_width + half_width) / (2 * half_width)
    span = [-turns[0], -turns[0] - points * spacing / (2 * half_width)]
    values = scipy.signal.zoom_fft(modes, span, points, fs=1)
    return (
        values
        * np.exp(-2j * np.pi * (count // 2) * turns)
        * ((turns > -1e-12) & (turns < 1 - 1e-12))
    )


def _unfolded(u: np.ndarray, boundaries: str) -> np.ndarray:
    """From the cells' centres in [−a, a] to the periodic points of [−2a, 2a]."""
    for axis, count in enumerate(u.shape):
        image = np.flip(u, axis) * (-1 if boundaries == "dirichlet" else 1)
        # On twice the points, half a cell is a whole one.
        u = scipy.signal.resample(np.concatenate([u, image], axis), 4 * count, axis=axis)
        u = np.roll(u, count + 1, axis)
    return u


def _solved(problem: Problem, resolution: Resolution, cache: Path) -> np.ndarray:
    file = cache / f"{hashlib.sha256(repr((problem, resolution)).encode()).hexdigest()[:16]}.npy"
    if not file.exists():
        np.save(file, solution(problem, resolution))
    return np.load(file)


def solution(problem: Problem, resolution: Resolution) -> np.ndarray:
    """With rotation it is found in the frame at rest that the rotating one meets at the end.

    There the formulas turn instead of the field, so nothing is interpolated.
    """
    points = 2 * resolution.half_width * resolution.points_per_unit
    plain = Plain(pdrlogse.load_case(problem.case(resolution.half_width, points, 1)))
    axes, sign = dict(zip("xy", plain.x, strict=False)), 1
    if problem.boundaries != "periodic":
        for name, values in axes.items():
            if problem.boundaries == "dirichlet":
                sign = sign * np.sign(problem.box - abs(values))
            axes[name] = np.where(
                abs(values) > problem.box, np.sign(values) * 2 * problem.box - values, values
            )
    functions = {"max": np.maximum} | {one: getattr(np, one) for one in FUNCTIONS}

    def names(t: float) -> dict[str, Any]:
        if not problem.rotation:
            return functions | axes | {"t": t}
        angle, x, y = problem.rotation * (problem.end - t), axes["x"], axes["y"]
        cos, sin = math.cos(angle), math.sin(angle)
        return functions | {"x": cos * x - sin * y, "y": sin * x + cos * y, "t": t}

    formula = compile(problem.potential or "0", "the potential", "eval")
    changes = "t" in formula.co_names or (problem.rotation and problem.potential)
    first = eval(formula, names(0))

    def potential(t: float) -> np.ndarray:
        return eval(formula, names(t)) if changes else first

    with np.errstate(over="ignore"):
        u = sign * eval(problem.initial, names(0)) + 0j
    times = _times(problem, resolution, plain.frequencies.max())
    return plain.split4_driven(u, potential, times, problem.powers)


def _times(problem: Problem, resolution: Resolution, highest_frequency: float) -> list[float]:
    # Splitting resonates with the modes that turn by 2π in a step.
    longest = min(6 / highest_frequency, LONGEST_STEP / resolution.points_per_unit)
    fewest = STEPS_BETWEEN_MARKS * resolution.points_per_unit
    marks = sorted({0, problem.end, *(mark for mark in problem.marks if 0 < mark < problem.end)})
    times = [0.0]
    for start, end in itertools.pairwise(marks):
        steps = math.ceil(max((end - start) / longest, fewest))
        times += np.linspace(start, end, steps + 1)[1:].tolist()
    return times
