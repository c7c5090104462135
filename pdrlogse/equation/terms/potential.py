"""The potential V(x, t): the effective potential Re V, the energy ρ Re V, and the gain Im V."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from pdrlogse.case.expressions import Expression
from pdrlogse.case.schema import EquationSection
from pdrlogse.equation.drive import sample_times
from pdrlogse.equation.term import (
    Confinement,
    Conserved,
    GaussianForm,
    Local,
    LocalTerm,
    Setting,
    Stiffness,
)
from pdrlogse.errors import InputError
from pdrlogse.formulas.expressions import TracedExpression
from pdrlogse.formulas.values import Complex, Parameter, Real, Truth, clipped, real, where
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.sites import Point


def from_case(section: EquationSection, setting: Setting) -> list[LocalTerm]:
    formula = section.formulas(len(setting.grid.points)).get("potential")
    if formula and "t" in formula.uses:
        return [Driven(formula, setting)]
    return [] if section.potential is None else [Static(formula, setting)]


class Potential(LocalTerm):
    energy_column = "potential_energy"

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._cutoff = _Cutoff(setting.confinement) if setting.confinement else None

    @abstractmethod
    def value(self, here: Local) -> Complex: ...

    @abstractmethod
    def samples(self) -> Iterable[Array]:
        """Of this rank's points."""

    def effective_potential(self, here: Local) -> Real:
        return self._confined(here).real

    def gain(self, here: Local) -> Real:
        return self._confined(here).imag if Conserved.MASS in self.breaks else real(0)

    def energy(self, here: Local) -> Real:
        return self.effective_potential(here) * here.density

    def stiffness(self) -> Stiffness:
        return Stiffness.widest(map(_stiffness_of, self.samples()))

    def _confined(self, here: Local) -> Complex:
        value = self.value(here)
        return self._cutoff.applied(value, here.point) if self._cutoff else value


class _Cutoff:
    """A `Confinement` in parameters."""

    def __init__(self, confinement: Confinement) -> None:
        most = confinement.stiffness
        self._lowest, self._highest = Parameter(most.lowest), Parameter(most.highest)
        self._damping, self._loss = Parameter(most.damping), Parameter(confinement.loss)
        self._bounds = [_Slab(axis, *pair) for axis, pair in confinement.bounds.items()]
        self._interior = [_Slab(axis, *pair) for axis, pair in confinement.interior.items()]

    def applied(self, value: Complex, point: Point) -> Complex:
        cut = Complex(
            clipped(value.real, self._lowest, self._highest),
            clipped(value.imag, -self._damping, self._damping),
        )
        for slab in self._bounds:
            value = where(slab.excludes(point), cut, value)
        gain = value.imag
        for slab in self._interior:
            gain = where(slab.excludes(point), clipped(gain, -self._loss, self._damping), gain)
        return Complex(value.real, gain)


class _Slab:
    def __init__(self, axis: int, low: float, high: float) -> None:
        self._axis = axis
        self._middle, self._reach = Parameter((low + high) / 2), Parameter((high - low) / 2)

    def excludes(self, point: Point) -> Truth:
        return abs(point.coordinate(self._axis) - self._middle) > self._reach


def _stiffness_of(values: Array) -> Stiffness:
    damping = np.abs(values.imag).max(initial=0) if np.iscomplexobj(values) else 0
    lowest, highest = values.real.min(initial=0), values.real.max(initial=0)
    return Stiffness(float(lowest), float(highest), damping=float(damping))


class Static(Potential):
    def __init__(self, formula: Expression | None, setting: Setting) -> None:
        super().__init__(setting)
        self._formula, self._values = formula, setting.sample("potential")
        if np.iscomplexobj(self._values):
            self.breaks = Conserved.MASS | Conserved.ENERGY

    def value(self, here: Local) -> Complex:
        if np.iscomplexobj(self._values):
            return here.point.read(self._values)
        return Complex(here.point.read_real(self._values))

    def samples(self) -> list[Array]:
        return [self._values]

    def on_gaussians(self) -> GaussianForm | None:
        """If it is Σ ω_j² x_j² at a thousand points all over the box."""
        if not (formula := self._formula):
            return None
        low, high = np.array(self._setting.grid.bounds).T
        trap = np.real([formula(*unit) for unit in np.eye(len(low))])
        points = np.random.default_rng(0).uniform(low, high, (1000, len(low)))
        is_harmonic = np.allclose(formula(*points.T), points**2 @ trap, rtol=1e-13, atol=1e-13)
        return GaussianForm(trap=trap) if is_harmonic else None


class Driven(Potential):
    """Its formula becomes a part of the kernels, and so takes no memory."""

    def __init__(self, formula: Expression, setting: Setting) -> None:
        super().__init__(setting)
        self._formula, self._traced = formula, TracedExpression(formula)
        self.breaks = Conserved.ENERGY | (Conserved.MASS if formula.is_complex else Conserved.NONE)

    def value(self, here: Local) -> Complex:
        return self._traced(here.point.coordinates | {"t": here.time})

    def samples(self) -> Iterator[Array]:
        grid, part, drive = self._setting.grid, self._setting.subdomain, self._setting.drive
        for time, (_, box) in itertools.product(sample_times(self._setting.end), part.pieces()):
            values = np.array(self._formula(*grid.mesh(box), t=time), ndmin=len(box))
            if not (finite := np.isfinite(values)).all():
                index = np.unravel_index(np.argmin(finite), values.shape)
                place = grid.place_of(np.add(index, [cut.start for cut in box]))
                raise InputError(
                    f"equation.potential is not finite at the point {place} at t = {time:g}. "
                    "Fix it there."
                )
            if not drive or time in drive.steady_times:
                yield values
