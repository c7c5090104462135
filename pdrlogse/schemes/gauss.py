"""Gauss collocation: the tableaux, and the stage equations solved mode by mode.

With z = τ|k|², each Fourier mode's stages obey (I + izA) Û = û·1 − iτ A f̂. The inverse is
adj(I + izA) / det(I + izA), a ratio of real polynomials in iz. Evaluating it on the spot costs
less than reading s² stored arrays, and lets τ change freely.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pdrlogse.formulas.values import Complex, Real, Value, polynomial, total
from pdrlogse.runtime.arrays import RealArray

PHASE_ERROR = 0.01  # radians, over a whole run


@dataclass(frozen=True)
class Tableau:
    """The s-stage Gauss method, of order 2s. Polynomials are in iz, from the lowest power up."""

    a: RealArray
    b: RealArray
    c: RealArray
    adjugate: RealArray  # of I + izA, with the axes (row, column, power)
    determinant: list[float]
    interpolation: RealArray  # takes values at the nodes c to their polynomial's coefficients

    def stages(self, z: Real, tau: Real, u: Complex, f_stages: list[Complex]) -> list[Complex]:
        """Û = (I + izA)⁻¹ (û·1 − iτ A f̂). A single f̂ stands for all stages."""
        iz = Complex(0, z)
        matrix = self.a if len(f_stages) > 1 else self.c[:, None]
        sides = [u - 1j * combined((tau * entry for entry in row), f_stages) for row in matrix]
        return [self._over_determinant(row, iz, sides) for row in self.adjugate]

    def weighted(self, z: Real, stages: list[Complex]) -> Complex:
        """wᵀ stages, where wᵀ = bᵀ(I + izA)⁻¹."""
        numerators = np.einsum("i,ijm->jm", self.b, self.adjugate)
        return self._over_determinant(numerators, Complex(0, z), stages)

    def free_step(self, z: Real) -> Complex:
        """1 − iz wᵀ1, as the Padé approximant of e^{−iz} that it is, so that its modulus is 1."""
        determinant = polynomial(self.determinant, Complex(0, z))
        return determinant.conjugate() / determinant

    def extrapolation(self, ratio: float) -> RealArray:
        """Takes values at the stages of a step to those of a next one, `ratio` times as long."""
        return np.vander(1 + ratio * self.c, increasing=True) @ self.interpolation

    def _over_determinant(self, row: RealArray, iz: Complex, values: list[Complex]) -> Complex:
        terms = (polynomial(entry, iz) * value for entry, value in zip(row, values, strict=True))
        return total(terms) / polynomial(self.determinant, iz)


def combined(weights: Iterable[Real | float], values: Iterable[Value]) -> Value:
    return total(value * weight for weight, value in zip(weights, values, strict=True))


@functools.cache
def tableau(stages: int) -> Tableau:
    nodes, weights = np.polynomial.legendre.leggauss(stages)
    c = (nodes + 1) / 2
    # Collocation: A integrates the powers below s exactly, from 0 to each node.
    powers = np.vander(c, increasing=True)
    interpolation = np.linalg.inv(powers).astype(np.float64)
    a = (powers * c[:, None] / np.arange(1, stages + 1)) @ interpolation
    # The determinant is the denominator of the (s, s) Padé approximant of e^{−iz}, and the
    # adjugate follows by comparing powers in (I + izA) adj = det I.
    determinant = [math.comb(stages, m) / math.perm(2 * stages, m) for m in range(stages + 1)]
    adjugate = [np.eye(stages)]
    for coefficient in determinant[1:-1]:
        adjugate.append(coefficient * np.eye(stages) - a @ adjugate[-1])
    return Tableau(a, weights / 2, c, np.stack(adjugate, axis=-1), determinant, interpolation)


def longest_accurate_step(order: int, frequency: RealArray, duration: float) -> RealArray:
    """The step at which the phase error, C (ωτ)^(p+1) a step, adds up to `PHASE_ERROR`."""
    constant = math.gamma(order / 2 + 1) ** 2 / (math.factorial(order) * math.factorial(order + 1))
    phase = (PHASE_ERROR / (constant * frequency * duration)) ** (1 / order)
    return np.asarray(np.minimum(phase, 1.0) / frequency)
