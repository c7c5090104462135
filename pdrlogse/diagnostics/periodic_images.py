"""The error of a periodic box that stands for all of space, under a fractional dispersion.

Far from a field, (−Δ)^s u = −C ∫u / r^(d+2s), with C = 4^s Γ(d/2 + s) / (π^(d/2) |Γ(−s)|). So the
field's periodic images act on it even while nothing has reached the edges. They shift its frequency
by αC |∫u|²/M times the sum of 1/r^(d+2s) over the images.
"""

import functools
import math

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.solver.problem import Problem

LOG_T, LOG_SPACING = np.linspace(-120, 6, 505, retstep=True)


def frequency_shift(problem: Problem, localised: str) -> float:
    """To be multiplied by the share of the mass that is in the mode k = 0."""
    dispersion = problem.equation.dispersion
    if not (localised and dispersion.is_fractional):
        return 0.0
    lengths = [problem.grid.bases[AXES.index(axis)].length for axis in localised]
    shortest = min(lengths)
    shape = tuple(length / shortest for length in lengths)
    return dispersion.frequency_at(1 / shortest) * _sum_over_images(shape, dispersion.order)


@functools.cache
def _sum_over_images(lengths: tuple[float, ...], s: float) -> float:
    """With the factor C and the volume, by Γ(q)/r^(2q) = ∫ t^(q−1) e^{−t r²} dt."""
    d, t = len(lengths), np.exp(LOG_T)
    n = np.arange(1, 4)[:, None]
    lattice_sum = np.ones_like(t)
    for length in lengths:
        a = t * length**2
        # Σ e^{−a n²} converges fast for a > π, and after Poisson's summation for a < π.
        fast = np.maximum(a, math.pi**2 / a)
        lattice_sum *= np.sqrt(np.maximum(math.pi / a, 1)) * (1 + 2 * np.exp(-fast * n**2).sum(0))
    integral = LOG_SPACING * float(np.sum(t ** (d / 2 + s) * (lattice_sum - 1)))
    constant = 4**s * math.gamma(1 + s) * abs(math.sin(math.pi * s)) / math.pi ** (1 + d / 2)
    return float(constant * math.prod(lengths) * integral)
