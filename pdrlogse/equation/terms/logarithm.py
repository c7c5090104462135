"""The regularized logarithm: the effective potential λ L(ρ) and energy λ G(ρ), with G′ = L + 1.

regularization   L(ρ)             G(ρ)
shift            ln((ε + √ρ)²)    2ε√ρ + (ρ − ε²) L
square           ln(ε² + ρ)       (ρ + ε²) L − ε² ln ε²
local, ρ < ε²    P − qⁿ           ρ P
local, ρ ≥ ε²    ln ρ             ρ L
any, ε = 0       ln ρ             ρ L

Here q = 1 − ρ/ε², and P = ln ε² − Σ qᵏ/k for k = 1 … n is the Taylor polynomial of ln ρ at ε².
"""

import math
from abc import abstractmethod

from pdrlogse.case.rules import LEAST_DEGREE
from pdrlogse.case.schema import EquationSection
from pdrlogse.equation.term import GaussianForm, Local, LocalTerm, Setting, Stiffness
from pdrlogse.formulas.functions import log, log_from_zero
from pdrlogse.formulas.values import Parameter, Real, polynomial, real, sqrt, where, whole_power

SMALLEST_TAIL = 1e-16  # the size of the tails that stands in for ε = 0


def from_case(section: EquationSection, _setting: Setting) -> list[LocalTerm]:
    strength, epsilon = section.lambda_, section.epsilon
    if not epsilon:
        return [_Plain(strength, epsilon)]
    if section.regularization == "local":
        return [_Local(strength, epsilon, section.regularization_degree or LEAST_DEGREE)]
    return [(_Square if section.regularization == "square" else _Shift)(strength, epsilon)]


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


class _Local(Logarithm):
    """Of Bao, Carles, Su and Tang, Math. Models Methods Appl. Sci. 32 (2022)."""

    def __init__(self, strength: float, epsilon: float, degree: int) -> None:
        super().__init__(strength, epsilon)
        self._degree, self._series = degree, [0.0, *(1 / k for k in range(1, degree + 1))]

    def logarithm(self, density: Real) -> Real:
        return self._taylor(density) - whole_power(self._shortfall(density), self._degree)

    def primitive(self, density: Real) -> Real:
        return density * self._taylor(density)

    def stiffness(self) -> Stiffness:
        at_zero = 2 * math.log(self.epsilon.value) - sum(self._series) - 1
        return Stiffness(in_tails=abs(self.strength.value * at_zero))

    def _taylor(self, density: Real) -> Real:
        """P below ε², and ln ρ above."""
        floor = self.epsilon * self.epsilon
        largest = where(density < floor, floor, density)
        return log(largest) - polynomial(self._series, self._shortfall(density))

    def _shortfall(self, density: Real) -> Real:
        """q below ε², and 0 above."""
        floor = self.epsilon * self.epsilon
        return where(density < floor, 1 - density * (1 / floor), real(0))
