"""A problem's solution in plain NumPy, on finer points and in a wider box than any of its runs."""

import hashlib
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
from support.plain import Plain

import pdrlogse
from survey.draws import Problem


class Resolution(NamedTuple):
    half_width: int
    points_per_unit: int


# By the number of dimensions. The distance of the rougher from the best bounds the best's error.
BEST = {1: Resolution(72, 32), 2: Resolution(24, 8)}
ROUGHER = {1: Resolution(54, 24), 2: Resolution(20, 6)}


class Truth:
    def __init__(self, problem: Problem, cache: Path) -> None:
        self._best, rougher = BEST[problem.dimensions], ROUGHER[problem.dimensions]
        self._u = _solved(problem, self._best, cache)
        self.uncertainty = self.error_of(_solved(problem, rougher, cache), rougher.half_width)

    def error_of(self, u: np.ndarray, half_width: int) -> float:
        """The relative L² error of u's Fourier series, taken as zero outside its box."""
        best = self._best
        for axis in range(u.ndim):
            u = scipy.signal.resample(u, 2 * half_width * best.points_per_unit, axis=axis)
        u = np.pad(u, (best.half_width - half_width) * best.points_per_unit)
        return float(np.linalg.norm(u - self._u) / np.linalg.norm(self._u))


def _solved(problem: Problem, resolution: Resolution, cache: Path) -> np.ndarray:
    file = cache / f"{hashlib.sha256(repr((problem, resolution)).encode()).hexdigest()[:16]}.npy"
    if not file.exists():
        points = 2 * resolution.half_width * resolution.points_per_unit
        plain = Plain(pdrlogse.load_case(problem.case(resolution.half_width, points, 1)))
        names = dict(zip("xy", plain.x, strict=False), exp=np.exp, cos=np.cos)
        plain.potential = eval(problem.potential or "0", names)
        # Splitting resonates with the modes that turn by 2π in a step.
        steps = math.ceil(problem.end * plain.k2.max() / 6)
        np.save(file, plain.split4(eval(problem.initial, names), problem.end / steps, steps))
    return np.load(file)
