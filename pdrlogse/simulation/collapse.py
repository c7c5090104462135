"""Focusing powers that leave the energy without a lower bound, so that the field may collapse.

Squeezed to the width w, a field has a kinetic energy of order 1/w², and from c ρᵖ one of order
c/wᵖᵈ. So the highest power decides. If p d = 2 it depends on the mass.
"""

import collections
import math
from typing import NamedTuple

from pdrlogse.case.schema import Case, Power
from pdrlogse.spectral.grid import Grid

# Of the soliton of Δf − f + f^(1 + 4/d) = 0, by d (M. Weinstein, Commun. Math. Phys. 87, 1983).
CRITICAL_MASSES = {1: math.sqrt(3) * math.pi / 2, 2: 11.700896, 3: 63.783116}
HIGHEST_SHARE = 0.25  # of the grid's highest frequency, which the power's may reach
LONGEST_TURN = 1.0  # radians in a step, by the power alone


class Collapse(NamedTuple):
    power: Power  # the highest, with the coefficients of all like it added up
    least_mass: float  # that can collapse
    highest_frequency: float  # on the coarsest axis

    def is_possible(self, mass: float) -> bool:
        return mass > self.least_mass

    def cause(self) -> str:
        term = f"{self.power.coefficient:g} |u|^{2 * self.power.exponent:g}"
        term += " ln |u|²" * self.power.logarithmic
        above = f" at a mass above {self.least_mass:.5g}" if self.least_mass else ""
        return f"With {term} in equation.powers, the energy has no lower bound{above}"

    def finding(self, peak_density: float, tau: float) -> str:
        """Why a field of this density is beyond following, if it is."""
        try:
            frequency = abs(self.power.coefficient) * peak_density**self.power.exponent
        except OverflowError:
            frequency = math.inf
        if self.power.logarithmic:
            frequency *= math.log(max(peak_density, 1))
        reached = f"its density has reached {peak_density:.3g}"
        if frequency > HIGHEST_SHARE * self.highest_frequency:
            return f"{reached}, and it is as narrow as the grid can show. More grid.points"
        if frequency * tau > LONGEST_TURN:
            return f"{reached}, and it turns too fast for the step. A time.tolerance"
        return ""


def collapse_of(case: Case) -> Collapse | None:
    """None if the energy has a lower bound at any mass."""
    coefficients: dict[Power, float] = collections.defaultdict(float)
    for power in case.equation.powers or ():
        coefficients[power.model_copy(update={"coefficient": 0})] += power.coefficient
    powers = [one.model_copy(update={"coefficient": c}) for one, c in coefficients.items() if c]
    if not powers:
        return None
    highest = max(powers, key=lambda power: (power.exponent, power.logarithmic))
    dimensions, dispersion = len(case.grid.points), case.equation.dispersion
    is_critical = math.isclose(highest.exponent * dimensions, 2)
    if highest.coefficient > 0 or (highest.exponent * dimensions < 2 and not is_critical):
        return None
    least_mass = 0.0
    if is_critical and not highest.logarithmic:
        ratio = min(dispersion / -highest.coefficient, 1e100)
        least_mass = CRITICAL_MASSES[dimensions] * ratio ** (dimensions / 2)
    spacing = max(basis.spacing for basis in Grid.of(case).bases)
    return Collapse(highest, least_mass, dispersion * (math.pi / spacing) ** 2)
