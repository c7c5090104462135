"""Gauss collocation: the tableaux, and the stage equations solved mode by mode.

With z = τ|k|², each Fourier mode's stages obey (I + izA) Û = û·1 − iτ A f̂. The inverse is
adj(I + izA) / det(I + izA), a ratio of real polynomials in iz. Evaluating it on the spot costs
less than reading s² stored arrays, and lets τ change freely.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrlogse.arrays import Array, Complex, Real
from pdrlogse.equation.invariants import Waves
from pdrlogse.jit import inline, kernel
from pdrlogse.spectral.sums import dot

# Coefficients in powers of iz, lowest first. Tuples, so that kernels are compiled for their length.
Polynomial = tuple[float, ...]
# det, then for each stage what multiplies û, and what multiplies each f̂.
StageSolver = tuple[Polynomial, tuple[Polynomial, ...], tuple[tuple[Polynomial, ...], ...]]

PHASE_ERROR = 0.01


@dataclass(frozen=True)
class Tableau:
    """The s-stage Gauss method, of order 2s."""

    a: Real
    b: Real
    c: Real
    adjugate: Real  # of I + izA, with axes (row, column, power of iz)
    determinant: Polynomial

    def stage_solver(self, slopes: Real) -> StageSolver:
        """For `solve_stages`, where the stages' f̂ are `slopes` times the fields that it gets."""
        from_slopes = np.einsum("ijm,jk->ikm", self.adjugate, self.a @ slopes)
        return self.determinant, nested(self.adjugate.sum(axis=1)), nested(from_slopes)

    def weights(self) -> tuple[Polynomial, ...]:
        """det · wᵀ, where wᵀ = bᵀ(I + izA)⁻¹."""
        weights: tuple[Polynomial, ...] = nested(np.einsum("i,ijm->jm", self.b, self.adjugate))
        return weights

    def extrapolation(self, ratio: float) -> Real:
        """Takes values at the stages of a step to those of a next one, `ratio` times as long."""
        known, wanted = (np.vander(t, increasing=True) for t in (self.c, 1 + ratio * self.c))
        return np.asarray(wanted @ np.linalg.inv(known))


@functools.cache
def tableau(stages: int) -> Tableau:
    nodes, weights = np.polynomial.legendre.leggauss(stages)
    c = (nodes + 1) / 2
    # Collocation: A integrates the powers below s exactly, from 0 to each node.
    powers = np.vander(c, increasing=True)
    a = (powers * c[:, None] / np.arange(1, stages + 1)) @ np.linalg.inv(powers)
    # The determinant is the denominator of the (s, s) Padé approximant of e^{−iz}, and the
    # adjugate follows by comparing powers in (I + izA) adj = det I.
    determinant = [math.comb(stages, m) / math.perm(2 * stages, m) for m in range(stages + 1)]
    adjugate = [np.eye(stages)]
    for coefficient in determinant[1:-1]:
        adjugate.append(coefficient * np.eye(stages) - a @ adjugate[-1])
    return Tableau(a, weights / 2, c, np.stack(adjugate, axis=-1), tuple(determinant))


def nested(array: Array) -> Any:
    """An array as tuples of tuples."""
    return tuple(map(nested, array)) if array.ndim > 1 else tuple(array.tolist())


def longest_accurate_step(order: int, frequency: Real, duration: float) -> Real:
    """The step at which the phase error, C (ωτ)^(p+1) a step, adds up to `PHASE_ERROR`."""
    constant = math.gamma(order / 2 + 1) ** 2 / (math.factorial(order) * math.factorial(order + 1))
    phase = (PHASE_ERROR / (constant * frequency * duration)) ** (1 / order)
    return np.asarray(np.minimum(phase, 1.0) / frequency)


@inline
def at(polynomial: Polynomial, z: float) -> complex:
    """The polynomial's value at iz."""
    real, imag = polynomial[-1], 0.0
    for m in range(len(polynomial) - 2, -1, -1):
        real, imag = polynomial[m] - z * imag, z * real
    return complex(real, imag)


@inline
def over(numerator: float, denominator: complex) -> complex:
    return denominator.conjugate() * (numerator / dot(denominator, denominator))


@kernel
def solve_stages(
    spectrum: Complex,
    slopes: Complex,
    stages: tuple[Complex, ...],
    first: int,
    waves: Waves,
    solver: StageSolver,
    tau: float,
    scale: float,
) -> None:
    """stages = (I + izA)⁻¹ (û·1 − iτ A f̂) on a block, with û = spectrum, f̂ = scale · slopes."""
    across, along = waves
    for line in range(slopes.shape[1]):
        base = across[first + line]
        for j in range(len(along)):
            z = tau * (base + along[j])
            mode = z, tau * scale, over(1.0, at(solver[0], z)), spectrum[first + line, j]
            # Written out, as LLVM would not unroll a loop this long, and then not vectorise.
            _solve_stage(0, solver, mode, slopes, stages, line, j)
            _solve_stage(1, solver, mode, slopes, stages, line, j)
            _solve_stage(2, solver, mode, slopes, stages, line, j)
            _solve_stage(3, solver, mode, slopes, stages, line, j)


@inline
def _solve_stage(
    i: int,
    solver: StageSolver,
    mode: tuple[float, float, complex, complex],
    slopes: Complex,
    stages: tuple[Complex, ...],
    line: int,
    j: int,
) -> None:
    """Stage i of one mode, if there is such a stage."""
    if i < len(stages):
        z, weight, inverse, u = mode
        from_spectrum, from_slopes = solver[1][i], solver[2][i]
        slope = 0j
        for k in range(len(from_slopes)):
            slope += at(from_slopes[k], z) * slopes[k, line, j]
        stages[i][line, j] = inverse * (at(from_spectrum, z) * u - 1j * weight * slope)
