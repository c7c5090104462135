"""The potential V(x, t): the frequency Re V, the energy ρ Re V, and the growth Im V."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from pdrlogse.case.expressions import Expression
from pdrlogse.case.schema import EquationSection
from pdrlogse.equation.expressions import traced
from pdrlogse.equation.term import Confinement, Conserved, Local, LocalTerm, Setting, Stiffness
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.values import Complex, Real, clipped, real, where

MOMENTS = 16  # at which a potential that depends on t is looked at before the run


def from_case(section: EquationSection, setting: Setting) -> list[LocalTerm]:
    formula = section.formulas(len(setting.grid.points)).get("potential")
    if formula and "t" in formula.uses:
        return [Driven(formula, setting)]
    return [] if section.potential is None else [Static(setting.sample("potential"))]


def moments(end: float, count: int = MOMENTS) -> list[float]:
    """Both ends of a run, and times between them that no period of a drive will match."""
    shares = (number * (math.sqrt(5) - 1) / 2 % 1 for number in range(count - 1))
    return [*(share * end for share in shares), end]


class Potential(LocalTerm):
    name = "potential"
    _confinement: Confinement | None = None

    @abstractmethod
    def value(self, here: Local) -> Complex: ...

    @abstractmethod
    def samples(self) -> Iterable[Array]:
        """Of this rank's points."""

    def frequency(self, here: Local) -> Real:
        return self._confined(here).real

    def growth(self, here: Local) -> Real:
        return self._confined(here).imag if Conserved.MASS in self.breaks else real(0)

    def energy(self, here: Local) -> Real:
        return self.frequency(here) * here.density

    def stiffness(self) -> Stiffness:
        return Stiffness.widest(map(_stiffness_of, self.samples()))

    def confine(self, confinement: Confinement) -> None:
        self._confinement = confinement

    def _confined(self, here: Local) -> Complex:
        value = self.value(here)
        if self._confinement:
            most = self._confinement.stiffness
            cut = Complex(
                clipped(value.real, most.lowest, most.highest),
                clipped(value.imag, -most.damping, most.damping),
            )
            for axis, (low, high) in self._confinement.bounds.items():
                x = here.point.coordinate(axis)
                value = where(abs(x - (low + high) / 2) > (high - low) / 2, cut, value)
        return value


def _stiffness_of(values: Array) -> Stiffness:
    damping = np.abs(values.imag).max(initial=0) if np.iscomplexobj(values) else 0
    lowest, highest = values.real.min(initial=0), values.real.max(initial=0)
    return Stiffness(float(lowest), float(highest), damping=float(damping))


class Static(Potential):
    def __init__(self, values: Array) -> None:
        self._values = values
        if np.iscomplexobj(values):
            self.breaks = Conserved.MASS | Conserved.ENERGY

    def value(self, here: Local) -> Complex:
        if np.iscomplexobj(self._values):
            return here.point.read(self._values)
        return Complex(here.point.read_real(self._values))

    def samples(self) -> list[Array]:
        return [self._values]


class Driven(Potential):
    """Its formula is compiled into the kernels, and so takes no memory."""

    def __init__(self, formula: Expression, setting: Setting) -> None:
        self._formula, self._setting = formula, setting
        self.breaks = Conserved.ENERGY | (Conserved.MASS if formula.is_complex else Conserved.NONE)

    def value(self, here: Local) -> Complex:
        return traced(self._formula, here.point, t=here.time)

    def samples(self) -> Iterator[Array]:
        grid, part = self._setting.grid, self._setting.part
        for time, (_, box) in itertools.product(moments(self._setting.end), part.pieces()):
            values = np.array(self._formula(*grid.mesh(box), t=time), ndmin=len(box))
            if not (finite := np.isfinite(values)).all():
                index = np.unravel_index(np.argmin(finite), values.shape)
                place = grid.place_of(np.add(index, [cut.start for cut in box]))
                raise InputError(
                    f"equation.potential is not finite at the point {place} at t = {time:g}. "
                    "Mend it there."
                )
            yield values
