"""What every step measures of its field: the invariants, and the moments behind the diagnostics.

A scheme calls these formulas in its last launches, so measuring takes no pass of its own.
"""

import functools
import math
from typing import NamedTuple

from pdrlogse.equation.equation import Equation, LocalEnergy
from pdrlogse.equation.invariants import Invariants
from pdrlogse.formulas.values import Complex, Real, abs2, real, where
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.strips import damping_profile

EDGE_SHARE = 1 / 16  # of the box's length, half at either end
TAIL_SHARE = 1 / 8  # of the modes along an axis. The shoulder is as wide, and next to it.


class DensityMoments(NamedTuple):
    """Along one axis."""

    first: float  # ∫ x ρ
    second: float  # ∫ x² ρ
    edge_mass: float


class PointIntegrals(NamedTuple):
    mass: float
    local_energy: float
    local_energy_scale: float  # with the energy's parts added up without their signs
    energy_parts: dict[str, float] | None  # by the terms' columns, if there are several
    driven_energy: float | None  # of the terms that break an invariant, if there are any
    overlap_energy: float | None  # by which the modes of strips overstate the kinetic energy
    peak_density: float  # on this rank alone
    axes: tuple[DensityMoments, ...]

    def invariants(self, kinetic_energy: float, rotational: float | None = None) -> Invariants:
        """From the kinetic energy of the modes, and the energy of any rotation."""
        energy_scale = abs(kinetic_energy) + self.local_energy_scale
        if self.overlap_energy:
            kinetic_energy -= self.overlap_energy
        energy = kinetic_energy + self.local_energy
        if rotational is not None:
            energy, energy_scale = energy + rotational, energy_scale + abs(rotational)
        return Invariants(self.mass, energy, energy_scale)


class SpectralMoments(NamedTuple):
    """Along one axis."""

    momentum: float  # Σ k |û|², which is the momentum only on a periodic axis
    tail_mass: float
    shoulder_mass: float


class ModeIntegrals(NamedTuple):
    """They may be of the spectrum before its projection, so divide by their own `mass`."""

    mass: float
    kinetic_energy: float
    frequency_squared: float  # Σ ω² |û|², with the frequency ω of the dispersion
    axes: tuple[SpectralMoments, ...]
    damped_mass: float | None  # on strips, that of û times the profile of their damping
    uniform_mass: float | None  # with a fractional dispersion, that of the mode k = 0

    @property
    def frequency(self) -> float:
        """The root mean square of ω."""
        return math.sqrt(self.frequency_squared / self.mass)


class Measurement(NamedTuple):
    invariants: Invariants
    points: PointIntegrals
    modes: ModeIntegrals
    angular_momentum: float | None = None  # in a rotating frame

    @classmethod
    def of(
        cls,
        equation: Equation,
        points: PointIntegrals,
        modes: ModeIntegrals,
        kinetic_energy: float,
        angular_momentum: float | None,
    ) -> "Measurement":
        rotational = None
        if equation.rotation and angular_momentum is not None:
            rotational = equation.rotation.energy(angular_momentum)
        return cls(points.invariants(kinetic_energy, rotational), points, modes, angular_momentum)


def measure_point(point: Point, equation: Equation, u: Complex, time: Real) -> PointIntegrals:
    return point_integrals(point, equation, u, equation.local_energy(point, u, time))


def point_integrals(
    point: Point, equation: Equation, u: Complex, energy: LocalEnergy
) -> PointIntegrals:
    """For a caller that needs the local energy itself too."""
    density, parts = abs2(u), None
    if len(energy.parts) > 1:
        parts = {column: point.integral(part) for column, part in energy.parts.items()}

    def moments(axis: int) -> DensityMoments:
        outermost = functools.partial(point.grid.bases[axis].outermost_points, EDGE_SHARE)
        is_edge = point.by_index(axis, outermost)
        x = point.coordinate(axis)
        return DensityMoments(*(point.integral(weight * density) for weight in (x, x * x, is_edge)))

    return PointIntegrals(
        mass=point.integral(density),
        local_energy=point.integral(energy.value),
        local_energy_scale=point.integral(energy.scale),
        energy_parts=parts,
        driven_energy=None if equation.is_autonomous else point.integral(energy.driven),
        overlap_energy=None if energy.overlap is None else point.integral(energy.overlap),
        peak_density=point.maximum(density),
        axes=tuple(map(moments, range(len(point.grid.points)))),
    )


def measure_mode(mode: Mode, equation: Equation, spectrum: Complex) -> ModeIntegrals:
    power, frequency = abs2(spectrum), equation.dispersion.frequency(mode)
    kinetic = frequency * power

    def moments(axis: int) -> SpectralMoments:
        basis = mode.grid.bases[axis]
        is_tail = basis.highest_modes(TAIL_SHARE)
        is_shoulder = basis.highest_modes(2 * TAIL_SHARE) - is_tail
        return SpectralMoments(
            momentum=mode.integral(mode.wavenumber(axis) * power),
            tail_mass=mode.integral(mode.along_axis(axis, is_tail) * power),
            shoulder_mass=mode.integral(mode.along_axis(axis, is_shoulder) * power),
        )

    profile = mode.along_axis(0, damping_profile(mode.grid.bases[0])) if mode.is_of_strip else None
    uniform = where(mode.k2 > 0, real(0), power)
    return ModeIntegrals(
        mass=mode.integral(power),
        kinetic_energy=mode.integral(kinetic),
        frequency_squared=mode.integral(frequency * kinetic),
        axes=tuple(map(moments, range(len(mode.grid.points)))),
        damped_mass=None if profile is None else mode.integral(profile * profile * power),
        uniform_mass=mode.integral(uniform) if equation.dispersion.is_fractional else None,
    )
