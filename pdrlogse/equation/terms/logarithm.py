"""The regularized logarithm: the effective potential λ L(ρ) and energy λ G(ρ), with G′ = L + 1.

regularization   L(ρ)             G(ρ)
shift            ln((ε + √ρ)²)    2ε√ρ + (ρ − ε²) L
square           ln(ε² + ρ)       (ρ + ε²) L − ε² ln ε²
either, ε = 0    ln ρ             ρ L
"""

import math
from abc import abstractmethod

from pdrlogse.case.schema import EquationSection
from pdrlogse.equation.term import GaussianForm, Local, LocalTerm, Setting, Stiffness
from pdrlogse.formulas.functions import log, log_from_zero
from pdrlogse.formulas.values import Parameter, Real, sqrt

SMALLEST_TAIL = 1e-16  # the size of the tails that stands in for ε = 0


def from_case(section: EquationSection, _setting: Setting) -> list[LocalTerm]:
    regularized = _Square if section.regularization == "square" else _Shift
    return [(regularized if section.epsilon else _Plain)(section.lambda_, section.epsilon)]


class Logarithm(LocalTerm):
    energy_column = "logarithmic_energy"

    def __init__(self, strength: float, epsilon: float) -> None:
        self.strength, self.epsilon = Parameter(strength), Parameter(epsilon)
        self.potential_offset = self.strength

    @abstractmethod
    def logarithm(self, density: Real) -> Real:
        """L(ρ)."""

    @abstractmethod
    def primitive(self, density: Real) -> Real:
        """G(ρ)."""

    def effective_potential(self, here: Local) -> Real:
        return self.strength * self.logarithm(here.density)

    def energy(self, here: Local) -> Real:
        return self.strength * self.primitive(here.density)

    def stiffness(self) -> Stiffness:
        tails = self.epsilon.value or SMALLEST_TAIL
        return Stiffness(in_tails=abs(2 * self.strength.value * math.log(tails)))

    def on_gaussians(self) -> GaussianForm:
        """In the limit ε → 0."""
        return GaussianForm(strength=self.strength.value)


class _Plain(Logarithm):
    def logarithm(self, density: Real) -> Real:
        return log_from_zero(density)

    def primitive(self, density: Real) -> Real:
        return density * self.logarithm(density)


class _Shift(Logarithm):
    def logarithm(self, density: Real) -> Real:
        return 2 * log(self.epsilon + sqrt(density))

    def primitive(self, density: Real) -> Real:
        epsilon = self.epsilon
        return 2 * epsilon * sqrt(density) + (density - epsilon * epsilon) * self.logarithm(density)


class _Square(Logarithm):
    def logarithm(self, density: Real) -> Real:
        return log(self.epsilon * self.epsilon + density)

    def primitive(self, density: Real) -> Real:
        floor = self.epsilon * self.epsilon
        return (density + floor) * self.logarithm(density) - floor * log(floor)
