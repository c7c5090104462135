"""The equation's operators at t = 0, applied to NumPy arrays on this rank's points. Collective."""

import functools
import math

import numpy as np

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.measurement import Measurement
from pdrlogse.equation.term import Local, LocalTerm
from pdrlogse.formulas.functions import exp
from pdrlogse.formulas.values import Complex, Real, is_zero, real, total
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.derivatives import send_derivative_of_field
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch, send_field, store_field
from pdrlogse.spectral.trace import Formula

ROUGHNESS_ORDER = 32  # of the difference that picks out the shortest waves


class Operators:
    """Real fields stay real, except in a rotating frame.

    The terms that do not depend on the field are kept apart from those that do. A large constant
    in the potential can then be taken off before it swamps the others.
    """

    def __init__(self, discretization: Discretization) -> None:
        self._space, self._equation = discretization.space, discretization.equation
        self._discretization, self._work = discretization, self._space.new_field()
        self.decomposition, self.grid = self._space.decomposition, self._space.grid
        self.comm = self.decomposition.comm
        self.dispersion, rotation = self._equation.dispersion, self._equation.rotation
        self.angular_velocity = rotation.angular_velocity if rotation else 0.0
        self.highest_frequency = self.dispersion.highest_frequency(self.grid)
        self.highest_frequency += rotation.highest_frequency(self.grid) if rotation else 0
        self.lowest_frequency = self.dispersion.frequency_at(math.pi / max(self.grid.lengths))

    @functools.cached_property
    def mesh(self) -> tuple[RealArray, ...]:
        return self.grid.mesh(self.decomposition.subdomain.box)

    def static_potential(self) -> RealArray:
        """The part of the effective potential that does not depend on the field."""
        self._space.over_points(self._store_static_potential, u=self._work)
        return self._work.real.copy()

    def nonlinearity(self, u: Array) -> tuple[RealArray, RealArray]:
        """The rest of the effective potential F, and ρF′."""
        self._work[...] = u
        self._space.over_points(self._store_nonlinearity, u=self._work)
        return self._work.real.copy(), self._work.imag.copy()

    def nonlinear_energy(self, u: Array) -> float:
        self._work[...] = u
        return self._space.reduce(self._space.over_points(self._integrate_energy, u=self._work))

    def measure(self, u: Array) -> Measurement:
        self._work[...] = u
        return self._discretization.measure(self._work, 0.0)

    def dispersed(self, field: Array) -> Array:
        """−αΔ of the field."""
        return self._filtered(field, self._disperse)

    def turned(self, field: Array) -> Array:
        """−ΩL of the field, which in a frame at rest is a single 0."""
        if not self.angular_velocity:
            return np.zeros(())
        x, y, *_ = self.mesh
        turning = x * self.derivative(field, 1) - y * self.derivative(field, 0)
        return np.asarray(1j * self.angular_velocity * turning)

    def linear_part(self, field: Array) -> Array:
        """The terms of the equation that are not local."""
        return np.asarray(self.dispersed(field) + self.turned(field))

    def resolvent(self, field: Array, shift: float) -> Array:
        """(1 − αΔ/shift)⁻¹ of the field."""
        return self._filtered(field, self._resolve, shift=shift)

    def blurred(self, field: Array, width: float) -> Array:
        """Its convolution with a Gaussian of this standard deviation."""
        return self._filtered(field, _blur, variance=width**2)

    def roughness(self, field: Array) -> Array:
        """−αΔ of its shortest waves. The filter is a finite difference, so it does not ring."""
        return self._filtered(field, self._disperse_shortest_waves)

    def derivative(self, field: Array, axis: int) -> Array:
        self._work[...] = field
        return self._received(send_derivative_of_field(self._space, self._work, axis), field)

    def _filtered(self, field: Array, formula: Formula[None], **given: float) -> Array:
        space = self._space
        self._work[...] = field
        sent = space.over_modes(formula, space.over_points(send_field, u=self._work), **given)
        return self._received(sent, field)

    def _received(self, sent: Launch[None], like: Array) -> Array:
        self._space.over_points(store_field, sent, result=self._work)
        return (self._work if np.iscomplexobj(like) else self._work.real).copy()

    def _disperse(self, mode: Mode, u: Complex) -> None:
        mode.send(u=self._equation.dispersion.frequency(mode) * u)

    def _resolve(self, mode: Mode, u: Complex, shift: Real) -> None:
        mode.send(u=u * (shift / (shift + self._equation.dispersion.frequency(mode))))

    def _disperse_shortest_waves(self, mode: Mode, u: Complex) -> None:
        shares = (
            mode.along_axis(axis, np.sin(one.wavenumbers() * one.spacing / 2) ** ROUGHNESS_ORDER)
            for axis, one in enumerate(self.grid.bases)
        )
        self._disperse(mode, total(shares) * u)

    def _terms(self, here: Local, are_static: bool) -> list[LocalTerm]:
        terms = self._equation.terms
        return [term for term in terms if is_zero(term.linearization(here)) == are_static]

    def _store_static_potential(self, point: Point, u: Output) -> None:
        here = self._equation.local(point, u.old, time=real(0))
        values = (term.effective_potential(here) for term in self._terms(here, are_static=True))
        u.set(Complex(total([real(0), *values])))

    def _store_nonlinearity(self, point: Point, u: Output) -> None:
        here = self._equation.local(point, u.old, time=real(0))
        values = (
            Complex(term.effective_potential(here), term.linearization(here))
            for term in self._terms(here, are_static=False)
        )
        u.set(total([Complex(0), *values]))

    def _integrate_energy(self, point: Point, u: Complex) -> float:
        here = self._equation.local(point, u, time=real(0))
        energies = (term.energy(here) for term in self._terms(here, are_static=False))
        return point.integral(total([real(0), *energies]))


def _blur(mode: Mode, u: Complex, variance: Real) -> None:
    mode.send(u=u * exp(-0.5 * variance * mode.k2))
