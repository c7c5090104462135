"""The equation  i u_t = −αΔu + f(u),  with f(u)/u summed over the local terms."""

import importlib
import pkgutil
from typing import NamedTuple

from pdrlogse.case.schema import EquationSection
from pdrlogse.equation import terms
from pdrlogse.equation.dispersion import Dispersion
from pdrlogse.equation.term import Confinement, Conserved, Local, LocalTerm, Setting, Stiffness
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.values import Complex, Real, abs2, real, total


class LocalEnergy(NamedTuple):
    """At one point. `scale` adds up its parts without their signs."""

    value: Real
    scale: Real
    d_by_density: Real  # ∂value/∂ρ
    parts: dict[str, Real]  # by the terms' names
    driven: Real  # the part of the terms that break an invariant


class Equation:
    """The terms of a case. `sampled` has the arrays that they asked for, by their keys."""

    def __init__(self, section: EquationSection, setting: Setting) -> None:
        self.dispersion = Dispersion(section.dispersion)
        self.sampled: dict[str, Array] = {}
        self.terms: list[LocalTerm] = []

        def sample_and_keep(key: str) -> Array:
            return self.sampled.setdefault(key, setting.sample(key))

        for name in sorted(found.name for found in pkgutil.iter_modules(terms.__path__)):
            module = importlib.import_module(f"{terms.__name__}.{name}")
            self.terms += module.from_case(section, setting._replace(sample=sample_and_keep))
        self.part_names = list(dict.fromkeys(term.name for term in self.terms if term.name))

        self.invariants = Conserved.MASS | Conserved.ENERGY
        for term in self.terms:
            self.invariants &= ~term.breaks
        # With a constant energy it cannot depend on time, and `Local` sees to that.
        self.is_autonomous = Conserved.ENERGY in self.invariants

    def local(self, point: Point, u: Complex, time: Real) -> Local:
        return Local(point, abs2(u), None if self.is_autonomous else time)

    def frequency(self, point: Point, u: Complex, time: Real) -> Real:
        """Re f(u)/u."""
        here = self.local(point, u, time)
        return total(term.frequency(here) for term in self.terms)

    def growth(self, point: Point, u: Complex, time: Real) -> Real:
        """Im f(u)/u."""
        here = self.local(point, u, time)
        return total(term.growth(here) for term in self.terms)

    def force(self, point: Point, u: Complex, time: Real) -> Complex:
        """f(u)."""
        return Complex(self.frequency(point, u, time), self.growth(point, u, time)) * u

    def local_energy(self, point: Point, u: Complex, time: Real) -> LocalEnergy:
        here = self.local(point, u, time)
        parts = {term: term.energy(here) for term in self.terms if term.name}
        offset = total(real(term.frequency_offset) for term in self.terms)
        return LocalEnergy(
            value=total(parts.values()),
            scale=total(map(abs, parts.values())) + abs(offset) * here.density,
            d_by_density=self.frequency(point, u, time) + offset,
            parts={
                name: total(energy for term, energy in parts.items() if term.name == name)
                for name in self.part_names
            },
            driven=total([real(0), *(energy for term, energy in parts.items() if term.breaks)]),
        )

    def confine(self, confinement: Confinement) -> None:
        """It must come before the first visit."""
        for term in self.terms:
            term.confine(confinement)

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        of_terms = [term.stiffness() for term in self.terms]
        return Stiffness(*map(sum, zip(*of_terms, strict=True)))
