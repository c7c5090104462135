"""The fields of one mass, and how far each is from being stationary. Collective.

With H u = −αΔu + Re(f(u)/u) u at t = 0 and μ = ⟨u, Hu⟩/⟨u, u⟩, a stationary state has the residual
Hu − μu = 0. The preconditioner for that is

    (a + W)^(−1/2) (a − αΔ)⁻¹ (a + W)^(−1/2),    W = max(f(u)/u − μ, 0),

since in the tails the logarithm acts as a steep potential.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdrlogse.equation.invariants import Invariants
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.schemes.problem import Problem
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import send_field
from pdrlogse.spectral.values import Complex, Real, real
from pdrlogse.spectral.visit import Formula


class Iterate(NamedTuple):
    u: Array
    dispersed: Array  # −αΔu
    frequency: RealArray
    mu: float
    residual: Array


class Sphere:
    """With the inner product in which its fields have the norm 1. Real fields stay real.

    It overwrites `work`, an array of the problem's space.
    """

    def __init__(self, problem: Problem, mass: float, work: ComplexArray) -> None:
        self._problem, self._space, self._equation = problem, problem.space, problem.equation
        self.decomposition, self.grid = problem.space.decomposition, problem.space.grid
        self.mesh = self.grid.mesh(self.decomposition.point_part.box)
        self._weight, self._work = self.grid.cell_volume / mass, work
        lowest_mode = (2 * math.pi / max(self.grid.lengths)) ** 2
        spacings = (term.level_spacing for term in self._equation.terms)
        self._least_shift = self._equation.dispersion.coefficient * lowest_mode + sum(spacings)

    def inner(self, a: Array, b: Array) -> float:
        return self._weight * float(self.decomposition.comm.allreduce(np.sum(a.conj() * b).real))

    def norm(self, a: Array) -> float:
        return math.sqrt(self.inner(a, a))

    def tangent(self, u: Array, direction: Array) -> Array:
        return np.asarray(direction - self.inner(direction, u) * u)

    def invariants(self, u: Array) -> Invariants:
        self._work[...] = u
        return self._problem.measure(self._work, 0.0).invariants

    def dispersed(self, field: Array) -> Array:
        return self._filtered(field, self._disperse)

    def frequency(self, u: Array) -> RealArray:
        self._work[...] = u
        self._space.over_points(self._frequency, u=self._work)
        return self._work.real.copy()

    def evaluate(self, u: Array, dispersed: Array | None = None) -> Iterate:
        """Without `dispersed`, u is first scaled onto the sphere."""
        if dispersed is None:
            u = u / self.norm(u)
            dispersed = self.dispersed(u)
        frequency = self.frequency(u)
        hu = dispersed + frequency * u
        mu = self.inner(u, hu)
        return Iterate(u, dispersed, frequency, mu, hu - mu * u)

    def preconditioner(self, at: Iterate) -> Callable[[Array], Array]:
        shift = self.inner(at.u, at.dispersed) + self._least_shift
        outer = np.sqrt(shift / (shift + np.maximum(at.frequency - at.mu, 0)))
        return lambda field: outer * self._filtered(outer * field, self._smooth, shift=shift)

    def _filtered(self, field: Array, formula: Formula, **given: float) -> Array:
        space, work = self._space, self._work
        work[...] = field
        sent = space.over_modes(formula, space.over_points(send_field, u=work), **given)
        space.over_points(_store, sent, result=work)
        return (work if np.iscomplexobj(field) else work.real).copy()

    def _disperse(self, mode: Mode, u: Complex) -> None:
        mode.send(u=self._equation.dispersion.frequency(mode) * u)

    def _smooth(self, mode: Mode, u: Complex, shift: Real) -> None:
        mode.send(u=u / (shift + self._equation.dispersion.frequency(mode)))

    def _frequency(self, point: Point, u: Output) -> None:
        u.set(Complex(self._equation.frequency(point, u.old, time=real(0))))


def _store(_point: Point, u: Complex, result: Output) -> None:
    result.set(u)
