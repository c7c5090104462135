"""The equation  i u_t = −Δu + f(u),  with f(u)/u the sum of the local terms' frequencies."""

import importlib
import pkgutil
from typing import NamedTuple

from pdrlogse.case.schema import EquationSection
from pdrlogse.equation import terms
from pdrlogse.equation.dispersion import Dispersion
from pdrlogse.equation.term import Conserved, Local, LocalTerm, Sampler, Stiffness
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.values import Complex, Real, abs2, real, total


class LocalEnergy(NamedTuple):
    """At one point. `scale` adds up its parts without their signs."""

    value: Real
    scale: Real
    d_by_density: Real  # ∂value/∂ρ


class Equation:
    """The terms of a case. `sampled` has the arrays that they asked for, by their keys."""

    def __init__(self, section: EquationSection, sample: Sampler) -> None:
        self.dispersion = Dispersion()
        self.sampled: dict[str, RealArray] = {}
        self.terms: list[LocalTerm] = []

        def sample_and_keep(key: str) -> RealArray:
            return self.sampled.setdefault(key, sample(key))

        for name in sorted(found.name for found in pkgutil.iter_modules(terms.__path__)):
            module = importlib.import_module(f"{terms.__name__}.{name}")
            self.terms += module.from_case(section, sample_and_keep)

        self.invariants = Conserved.MASS | Conserved.ENERGY
        for term in self.terms:
            self.invariants &= ~term.breaks
        # With a constant energy it cannot depend on time, and `Local` sees to that.
        self.is_autonomous = Conserved.ENERGY in self.invariants

    def local(self, point: Point, u: Complex, time: Real) -> Local:
        return Local(point, abs2(u), None if self.is_autonomous else time)

    def frequency(self, point: Point, u: Complex, time: Real) -> Real:
        """f(u)/u."""
        here = self.local(point, u, time)
        return total(term.frequency(here) for term in self.terms)

    def force(self, point: Point, u: Complex, time: Real) -> Complex:
        """f(u)."""
        return self.frequency(point, u, time) * u

    def local_energy(self, point: Point, u: Complex, time: Real) -> LocalEnergy:
        here = self.local(point, u, time)
        parts = [term.energy(here) for term in self.terms]
        offset = total(real(term.frequency_offset) for term in self.terms)
        return LocalEnergy(
            value=total(parts),
            scale=total(map(abs, parts)) + abs(offset) * here.density,
            d_by_density=self.frequency(point, u, time) + offset,
        )

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        of_terms = [term.stiffness() for term in self.terms]
        return Stiffness(*map(sum, zip(*of_terms, strict=True)))
