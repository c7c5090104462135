"""The equation Hu = μu of a stationary state, with H = −αΔ − ΩL + F(ρ) and F = Re f(u)/u.

Either the mass is fixed, and μ = ⟨u, Hu⟩/⟨u, u⟩, or μ is fixed. Every tolerance is relative to the
field's own frequency ν = ⟨−αΔ⟩ + ⟨|ρF′|⟩ + απ²/L², where L is the box's longest side. So nothing
depends on the units, or on a constant in the potential. With a fractional dispersion, read
(−Δ)^s for −Δ throughout. Collective.
"""

import dataclasses
import math
import sys
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from pdrlogse.equation.discretization import Discretization
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.runtime.parallel import largest
from pdrlogse.spectral.sums import inner_product
from pdrlogse.stationary.operators import Operators

LinearMap = Callable[[Array], Array]

ROUND_OFF_RESIDUAL = 2 * sys.float_info.epsilon  # of the highest frequency in H


class Iterate(NamedTuple):
    """F and μ are measured from the Hamiltonian's `offset`."""

    u: Array
    dispersed: Array  # −αΔu
    turned: Array  # −ΩLu
    effective_potential: RealArray  # F
    linearization: RealArray  # ρF′
    mu: float
    residual: Array  # Hu − μu


@dataclasses.dataclass(frozen=True, eq=False)
class Hamiltonian:
    """With the inner product in which a field of the `mass` has the norm 1."""

    operators: Operators
    static_potential: RealArray  # less the offset
    offset: float  # the static potential's least value
    mass: float
    fixed_mu: float | None = None  # with it, the mass is only a unit

    @classmethod
    def of(cls, discretization: Discretization, mass: float, fixed_mu: float | None = None) -> Self:
        operators = Operators(discretization)
        static = operators.static_potential()
        offset = -largest(operators.comm, -static.min(initial=math.inf))
        return cls(operators, static - offset, offset, mass, fixed_mu)

    def inner(self, a: Array, b: Array) -> float:
        weight = self.operators.grid.cell_volume / self.mass
        return weight * inner_product(self.operators.comm, a, b)

    def norm(self, a: Array) -> float:
        return math.sqrt(self.inner(a, a))

    def tangent(self, u: Array, direction: Array) -> Array:
        """The part of a change that the constraint allows."""
        if self.fixed_mu is not None:
            return direction
        return np.asarray(direction - self.inner(direction, u) * u)

    def evaluate(self, u: Array) -> Iterate:
        """If the mass is fixed, u is first scaled to it."""
        u = u / self.norm(u) if self.fixed_mu is None else u
        u = u.astype(complex, copy=False) if self.operators.angular_velocity else u
        return self.completed(u, self.operators.dispersed(u), self.operators.turned(u))

    def completed(self, u: Array, dispersed: Array, turned: Array) -> Iterate:
        """Without a transform."""
        potential, linearization = self.operators.nonlinearity(u)
        potential += self.static_potential
        hu = dispersed + turned + potential * u
        mu = self.inner(u, hu) if self.fixed_mu is None else self.fixed_mu - self.offset
        return Iterate(u, dispersed, turned, potential, linearization, mu, hu - mu * u)

    def energy(self, at: Iterate) -> float:
        """Over the mass, and measured from the offset."""
        linear = self.inner(at.u, at.dispersed + at.turned + self.static_potential * at.u)
        return linear + self.operators.nonlinear_energy(at.u) / self.mass

    def frequency_unit(self, at: Iterate) -> float:
        """ν."""
        mean = self.inner(at.u, at.dispersed + np.abs(at.linearization) * at.u)
        return mean / self._square_norm(at) + self.operators.lowest_frequency

    def error(self, at: Iterate, residual: Array | None = None) -> float:
        """‖Hu − μu‖/(ν‖u‖), or the same for a part of that residual."""
        size = self.norm(at.residual if residual is None else residual)
        return size / (self.frequency_unit(at) * math.sqrt(self._square_norm(at)))

    def reachable(self, at: Iterate, tolerance: float) -> float:
        """The tolerance, or on a very fine grid, the error that round-off leaves."""
        highest = self.operators.highest_frequency + abs(at.mu)
        return max(tolerance, ROUND_OFF_RESIDUAL * highest / self.frequency_unit(at))

    def jacobian(self, at: Iterate) -> LinearMap:
        """The derivative of the residual. It is symmetric in the real inner product."""
        phase, local = phase_of(at.u), at.effective_potential - at.mu
        stretching = 2 * at.linearization * phase

        def apply(change: Array) -> Array:
            change = self.tangent(at.u, change)
            image = local * change + stretching * (change * phase.conj()).real
            return self.tangent(at.u, self.operators.linear_part(change) + image)

        return apply

    def preconditioner(self, at: Iterate) -> LinearMap:
        """(1 + W/s)^(−1/2) (1 − αΔ/s)⁻¹ (1 + W/s)^(−1/2), after Antoine, Levitt and Tang (2017).

        Here W = max(F − μ, 0) and s = 2ν. In the tails the logarithm acts as a steep potential.
        """
        shift = 2 * self.frequency_unit(at)
        outer = np.sqrt(shift / (shift + np.maximum(at.effective_potential - at.mu, 0)))
        return lambda field: outer * self.operators.resolvent(outer * field, shift)

    def _square_norm(self, at: Iterate) -> float:
        return 1.0 if self.fixed_mu is None else self.inner(at.u, at.u)


def phase_of(u: Array) -> Array:
    """u/|u|, and 1 where u is 0."""
    return np.asarray(np.exp(1j * np.angle(u)) if np.iscomplexobj(u) else np.where(u < 0, -1.0, 1))
