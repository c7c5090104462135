"""Powers of the density, with or without the logarithm of quantum droplets.

logarithmic   effective potential   energy
false         c ρᵖ                  c ρᵖ⁺¹/(p + 1)
true          c ρᵖ ln ρ             c ρᵖ⁺¹ (ln ρ − 1/(p + 1))/(p + 1)
"""

from pdrlogse.case.schema import EquationSection, Power
from pdrlogse.equation.term import Local, LocalTerm, Setting
from pdrlogse.formulas.functions import exp, log_from_zero
from pdrlogse.formulas.values import Parameter, Real, sqrt, whole_power


def from_case(section: EquationSection, _setting: Setting) -> list[LocalTerm]:
    return [PowerTerm(power) for power in section.powers or () if power.coefficient]


class PowerTerm(LocalTerm):
    energy_column = "power_energy"

    def __init__(self, power: Power) -> None:
        self._coefficient = Parameter(power.coefficient)
        self._exponent, self._is_logarithmic = power.exponent, power.logarithmic
        self._any_exponent = Parameter(power.exponent)  # whole and half ones have their own kernels

    def effective_potential(self, here: Local) -> Real:
        value = self._coefficient * self._power(here.density)
        return value * log_from_zero(here.density) if self._is_logarithmic else value

    def energy(self, here: Local) -> Real:
        density, share = here.density, Parameter(1 / (self._exponent + 1))
        value = self._coefficient * self._power(density) * density * share
        return value * (log_from_zero(density) - share) if self._is_logarithmic else value

    def _power(self, density: Real) -> Real:
        if self._exponent.is_integer():
            return whole_power(density, int(self._exponent))
        if (2 * self._exponent).is_integer():
            return whole_power(sqrt(density), int(2 * self._exponent))
        return exp(self._any_exponent * log_from_zero(density))
