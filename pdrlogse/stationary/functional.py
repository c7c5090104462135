"""The energy functional on the fields of one mass, and its gradient there. Collective.

With H u = −αΔu + Re(f(u)/u) u at t = 0 and μ = ⟨u, Hu⟩/⟨u, u⟩, a stationary state has the residual
Hu − μu = 0. The preconditioner for that is

    (a + W)^(−1/2) (a − αΔ)⁻¹ (a + W)^(−1/2),    W = max(f(u)/u − μ, 0),

since in the tails the logarithm acts as a steep potential.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.invariants import Invariants
from pdrlogse.formulas.values import Complex, Real, real
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import send_field, store_field
from pdrlogse.spectral.sums import inner_product
from pdrlogse.spectral.trace import Formula


class Iterate(NamedTuple):
    u: Array
    dispersed: Array  # −αΔu
    effective_potential: RealArray
    mu: float
    residual: Array


class EnergyFunctional:
    """With the inner product in which its fields have the norm 1. Real fields stay real.

    It overwrites `work`, an array of the discretization's space.
    """

    def __init__(self, discretization: Discretization, mass: float, work: ComplexArray) -> None:
        self._discretization = discretization
        self._space, self._equation = discretization.space, discretization.equation
        self.decomposition, self.grid = self._space.decomposition, self._space.grid
        self.mesh = self.grid.mesh(self.decomposition.subdomain.box)
        self._weight, self._work = self.grid.cell_volume / mass, work
        lowest_mode = (2 * math.pi / max(self.grid.lengths)) ** 2
        spacings = (term.level_spacing for term in self._equation.terms)
        self._least_shift = self._equation.dispersion.coefficient * lowest_mode + sum(spacings)

    def inner(self, a: Array, b: Array) -> float:
        return self._weight * inner_product(self.decomposition.comm, a, b)

    def norm(self, a: Array) -> float:
        return math.sqrt(self.inner(a, a))

    def tangent(self, u: Array, direction: Array) -> Array:
        return np.asarray(direction - self.inner(direction, u) * u)

    def invariants(self, u: Array) -> Invariants:
        self._work[...] = u
        return self._discretization.measure(self._work, 0.0).invariants

    def dispersed(self, field: Array) -> Array:
        return self._filtered(field, self._disperse)

    def effective_potential(self, u: Array) -> RealArray:
        self._work[...] = u
        self._space.over_points(self._effective_potential, u=self._work)
        return self._work.real.copy()

    def evaluate(self, u: Array, dispersed: Array | None = None) -> Iterate:
        """Without `dispersed`, u is first scaled to the mass."""
        if dispersed is None:
            u = u / self.norm(u)
            dispersed = self.dispersed(u)
        effective_potential = self.effective_potential(u)
        hu = dispersed + effective_potential * u
        mu = self.inner(u, hu)
        return Iterate(u, dispersed, effective_potential, mu, hu - mu * u)

    def preconditioner(self, at: Iterate) -> Callable[[Array], Array]:
        shift = self.inner(at.u, at.dispersed) + self._least_shift
        outer = np.sqrt(shift / (shift + np.maximum(at.effective_potential - at.mu, 0)))
        return lambda field: outer * self._filtered(outer * field, self._smooth, shift=shift)

    def _filtered(self, field: Array, formula: Formula[None], **given: float) -> Array:
        space, work = self._space, self._work
        work[...] = field
        sent = space.over_modes(formula, space.over_points(send_field, u=work), **given)
        space.over_points(store_field, sent, result=work)
        return (work if np.iscomplexobj(field) else work.real).copy()

    def _disperse(self, mode: Mode, u: Complex) -> None:
        mode.send(u=self._equation.dispersion.frequency(mode) * u)

    def _smooth(self, mode: Mode, u: Complex, shift: Real) -> None:
        mode.send(u=u / (shift + self._equation.dispersion.frequency(mode)))

    def _effective_potential(self, point: Point, u: Output) -> None:
        u.set(Complex(self._equation.effective_potential(point, u.old, time=real(0))))
