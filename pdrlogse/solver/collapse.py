"""Focusing powers that leave the energy without a lower bound, so that the field may collapse.

Squeezed to the width w, a field has a kinetic energy of order 1/w²ˢ, and from c ρᵖ one of order
c/wᵖᵈ. So the highest power decides. If p d = 2s it depends on the mass.
"""

import collections
import math
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.case.schema import Case, Power
from pdrlogse.equation.dispersion import Dispersion
from pdrlogse.equation.measurement import Measurement
from pdrlogse.runtime.parallel import largest
from pdrlogse.solver.critical_mass import critical_mass
from pdrlogse.spectral.grid import Grid

HIGHEST_SHARE = 0.25  # of the grid's highest frequency, which the power's may reach
LONGEST_TURN = 1.0  # radians in a step, by the power alone
RISING = 1.01  # the peak's growth in a step, which sets a collapse apart from a dense field at rest
LEAST_TAIL = 1e-10  # of the mass


class Collapse(NamedTuple):
    power: Power  # the highest, with the coefficients of all like it added up
    least_mass: float  # that can collapse
    highest_frequencies: list[float]  # that each axis can show

    def is_possible(self, mass: float) -> bool:
        return mass > self.least_mass

    def cause(self) -> str:
        term = f"{self.power.coefficient:g} |u|^{2 * self.power.exponent:g}"
        term += " ln |u|²" * self.power.logarithmic
        above = f" at a mass above {self.least_mass:.5g}" if self.least_mass else ""
        return f"With {term} in equation.powers, the energy has no lower bound{above}"

    def finding(
        self, comm: MPI.Intracomm, before: Measurement, after: Measurement, tau: float
    ) -> str:
        """Why the field is beyond following after a step, if it is. Collective."""
        peak = peak_density(comm, after)
        reached = f"its density has reached {peak:.3g}"
        if self.has_reached_the_grid(after, peak):
            return (
                f"{reached}, and its peak is as narrow as the grid can resolve. Raise grid.points"
            )
        is_too_fast = self._frequency(peak) * tau > LONGEST_TURN
        if is_too_fast and peak > RISING * peak_density(comm, before):
            return (
                f"{reached}, and its phase changes too fast for the time step. Set time.tolerance"
            )
        return ""

    def has_reached_the_grid(self, measured: Measurement, peak: float) -> bool:
        """An axis along which the field is smooth may be as coarse as it likes."""
        modes = measured.modes
        return any(
            self._frequency(peak) > HIGHEST_SHARE * highest
            and axis.tail_mass > LEAST_TAIL * modes.mass
            for axis, highest in zip(modes.axes, self.highest_frequencies, strict=True)
        )

    def _frequency(self, density: float) -> float:
        try:
            frequency: float = abs(self.power.coefficient) * density**self.power.exponent
        except OverflowError:
            return math.inf
        return frequency * math.log(max(density, 1)) if self.power.logarithmic else frequency


def peak_density(comm: MPI.Intracomm, measured: Measurement) -> float:
    return largest(comm, measured.points.peak_density)


def collapse_of(case: Case) -> Collapse | None:
    """None if the energy has a lower bound at any mass."""
    coefficients: dict[Power, float] = collections.defaultdict(float)
    for power in case.equation.powers or ():
        coefficients[power.model_copy(update={"coefficient": 0})] += power.coefficient
    powers = [one.model_copy(update={"coefficient": c}) for one, c in coefficients.items() if c]
    if not powers:
        return None
    highest = max(powers, key=lambda power: (power.exponent, power.logarithmic))
    dimensions, dispersion = len(case.grid.points), Dispersion(case.equation)
    critical = 2 * dispersion.order / dimensions
    is_critical = math.isclose(highest.exponent, critical)
    if highest.coefficient > 0 or (highest.exponent < critical and not is_critical):
        return None
    least_mass = 0.0
    if is_critical and not highest.logarithmic:
        ratio = min(dispersion.coefficient / -highest.coefficient, 1e200 ** min(critical, 1))
        least_mass = critical_mass(dimensions, dispersion.order) * ratio ** (1 / critical)
    limits = [dispersion.frequency_at(math.pi / basis.spacing) for basis in Grid.of(case).bases]
    return Collapse(highest, least_mass, limits)
