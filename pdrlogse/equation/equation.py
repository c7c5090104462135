"""The equation  i u_t = α(−Δ)^s u − ΩLu + f(u),  with f(u)/u summed over the local terms."""

import importlib
import pkgutil
from typing import NamedTuple

from pdrlogse.case.columns import TAKEN
from pdrlogse.case.schema import Case
from pdrlogse.equation import terms
from pdrlogse.equation.dispersion import Dispersion
from pdrlogse.equation.rotation import Rotation
from pdrlogse.equation.term import Conserved, GaussianForm, Local, LocalTerm, Setting, Stiffness
from pdrlogse.errors import InputError
from pdrlogse.formulas.values import Complex, Real, abs2, real, total
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.sites import Point


class LocalEnergy(NamedTuple):
    """At one point. `scale` adds up its parts without their signs."""

    value: Real
    scale: Real
    overlap: Real | None  # on strips, what must be taken off the energy of their modes
    d_by_density: Real  # ∂(value − overlap)/∂ρ
    parts: dict[str, Real]  # by the terms' columns
    driven: Real  # the part of the terms that break an invariant


class Equation:
    """The terms of a case. `sampled` has the arrays that they asked for, by their keys."""

    def __init__(self, case: Case, setting: Setting) -> None:
        self.dispersion = Dispersion(case.equation)
        self.rotation = Rotation(case.equation.rotation) if case.equation.rotation else None
        sampled: dict[str, Array] = {}
        self.sampled = sampled
        self.terms: list[LocalTerm] = []

        def sample_and_keep(key: str) -> Array:
            # The terms keep this function, so by way of `self` it would make a reference cycle.
            return sampled.setdefault(key, setting.sample(key))

        for name in sorted(found.name for found in pkgutil.iter_modules(terms.__path__)):
            module = importlib.import_module(f"{terms.__name__}.{name}")
            self.terms += module.from_case(case.equation, setting._replace(sample=sample_and_keep))
        columns = (term.energy_column for term in self.terms)
        self.energy_columns = list(dict.fromkeys(filter(None, columns)))
        for name in case.output.observables or ():
            if name.lower() in self.energy_columns:
                raise InputError(f"output.observables.{name}: {TAKEN}.")

        self.invariants = Conserved.MASS | Conserved.ENERGY
        for term in self.terms:
            self.invariants &= ~term.breaks
        # With a constant energy it cannot depend on time, and `Local` sees to that.
        self.is_autonomous = Conserved.ENERGY in self.invariants

    def local(self, point: Point, u: Complex, time: Real) -> Local:
        return Local(point, abs2(u), None if self.is_autonomous else time)

    def effective_potential(self, point: Point, u: Complex, time: Real) -> Real:
        """Re f(u)/u."""
        here = self.local(point, u, time)
        return total(term.effective_potential(here) for term in self.terms)

    def gain(self, point: Point, u: Complex, time: Real) -> Real:
        """Im f(u)/u."""
        here = self.local(point, u, time)
        return total(term.gain(here) for term in self.terms)

    def nonlinear_term(self, point: Point, u: Complex, time: Real) -> Complex:
        """f(u), which includes the potential."""
        return Complex(self.effective_potential(point, u, time), self.gain(point, u, time)) * u

    def local_energy(self, point: Point, u: Complex, time: Real) -> LocalEnergy:
        here = self.local(point, u, time)
        parts = {term: term.energy(here) for term in self.terms if term.energy_column}
        offset = total(real(term.potential_offset) for term in self.terms)
        slope, overlap = self.effective_potential(point, u, time) + offset, None
        if (potential := self.dispersion.overlap_potential(point)) is not None:
            slope, overlap = slope - potential, potential * here.density
        return LocalEnergy(
            value=total(parts.values()),
            scale=total(map(abs, parts.values())) + abs(offset) * here.density,
            overlap=overlap,
            d_by_density=slope,
            parts={
                name: total(energy for term, energy in parts.items() if term.energy_column == name)
                for name in self.energy_columns
            },
            driven=total([real(0), *(energy for term, energy in parts.items() if term.breaks)]),
        )

    def on_gaussians(self) -> GaussianForm | None:
        """None if any term rules out the exact Gaussian solutions."""
        forms = [form for term in self.terms if (form := term.on_gaussians())]
        if len(forms) < len(self.terms) or self.rotation or self.dispersion.is_fractional:
            return None
        return GaussianForm(sum(form.strength for form in forms), sum(form.trap for form in forms))

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        of_terms = [term.stiffness() for term in self.terms]
        return Stiffness(*map(sum, zip(*of_terms, strict=True)))
