"""What every step measures of its field: the invariants, and the moments behind the diagnostics.

The formulas here ride along with a scheme's last visits, so measuring takes no pass of its own.
"""

from typing import NamedTuple

from pdrlogse.case.expressions import AXES
from pdrlogse.equation.equation import Equation, LocalEnergy
from pdrlogse.equation.invariants import Invariants
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.values import Complex, Real, abs2
from pdrlogse.spectral.visit import Visit

EDGE_SHARE = 1 / 16  # of the box's length, half at either end
TAIL_SHARE = 1 / 8  # of the modes along an axis. The shoulder is as wide, and next to it.


class Measurement(NamedTuple):
    invariants: Invariants
    integrals: dict[str, float]  # of the whole field, by the names given below
    peak_density: float  # on this rank alone

    @property
    def driven_energy(self) -> float:
        return self.integrals["driven_energy"]

    @classmethod
    def of(
        cls, invariants: Invariants, integrals: dict[str, float], points: Visit
    ) -> "Measurement":
        """`points` is the visit that ran `measure_point`."""
        return cls(invariants, integrals, points.largest("density"))


def invariants_of(integrals: dict[str, float], kinetic: float) -> Invariants:
    energy = kinetic + integrals["local_energy"]
    energy_scale = abs(kinetic) + integrals["local_energy_scale"]
    return Invariants(integrals["mass"], energy, energy_scale)


def measure_point(point: Point, equation: Equation, u: Complex, time: Real) -> LocalEnergy:
    density, energy = abs2(u), equation.local_energy(point, u, time)
    point.integrate(mass=density, local_energy=energy.value, local_energy_scale=energy.scale)
    if len(energy.parts) > 1:
        point.integrate(**{f"{name}_energy": part for name, part in energy.parts.items()})
    if not equation.is_autonomous:
        point.integrate(driven_energy=energy.driven)
    point.maximise(density=density)
    for axis, basis in enumerate(point.grid.bases):
        name, is_edge = AXES[axis], point.along_axis(axis, basis.outermost_points(EDGE_SHARE))
        x = point.coordinate(axis)
        moments = {f"position_{name}": x, f"square_{name}": x * x, f"edge_{name}": is_edge}
        point.integrate(**{moment: weight * density for moment, weight in moments.items()})
    return energy


def measure_mode(mode: Mode, equation: Equation, spectrum: Complex) -> None:
    power, frequency = abs2(spectrum), equation.dispersion.frequency(mode)
    kinetic = frequency * power
    mode.integrate(power=power, kinetic=kinetic, frequency_squared=frequency * kinetic)
    for axis, basis in enumerate(mode.grid.bases):
        name, is_tail = AXES[axis], basis.highest_modes(TAIL_SHARE)
        moments = {
            f"momentum_{name}": mode.wavenumber(axis),
            f"tail_{name}": mode.along_axis(axis, is_tail),
            f"shoulder_{name}": mode.along_axis(
                axis, basis.highest_modes(2 * TAIL_SHARE) - is_tail
            ),
        }
        mode.integrate(**{moment: weight * power for moment, weight in moments.items()})
