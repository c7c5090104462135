"""The term −ΩL u of a frame that rotates about the z axis, with L = −i(x ∂_y − y ∂_x).

Its energy is −Ω⟨u, Lu⟩. L = x k_y − y k_x is local neither on the points nor in the modes. But its
first part is a factor after a transform along y alone, and its second after one along x alone.
"""

import math
from typing import Any

from pdrlogse.formulas.values import Complex, Parameter, Real, abs2
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.sites import AxisMode, Point
from pdrlogse.spectral.space import Launch, Space
from pdrlogse.spectral.trace import Formula

PLANE = (0, 1)  # the axes that it turns


class Rotation:
    def __init__(self, angular_velocity: float) -> None:
        self.angular_velocity = angular_velocity
        self._factor = Parameter(angular_velocity)

    def term(self, point: Point, u_x: Complex, u_y: Complex) -> Complex:
        """−ΩLu, from the derivatives of u."""
        x, y = (self._factor * point.coordinate(axis) for axis in PLANE)
        return 1j * (x * u_y - y * u_x)

    def energy(self, angular_momentum: float) -> float:
        return -self.angular_velocity * angular_momentum

    def highest_frequency(self, grid: Grid) -> float:
        """That of the grid's shortest waves, in the corner farthest from the axis."""
        x, y = (max(map(abs, grid.bounds[axis])) for axis in PLANE)
        k_x, k_y = (math.pi / grid.bases[axis].spacing for axis in PLANE)
        return abs(self.angular_velocity) * (x * k_y + y * k_x)


def share_of_angular_momentum(mode: AxisMode) -> Real:
    """x k_y along y, and −y k_x along x."""
    return mode.wavenumber * (mode.coordinate(0) if mode.axis == 1 else -mode.coordinate(1))


def integrate_shares(space: Space, formula: Formula[Record], kept: Launch[Any]) -> list[Record]:
    """What a formula with that share finds along x and along y, of kept fields. Collective."""
    return list(space.reduce_both(*(space.along(axis, formula, kept) for axis in PLANE)))


def angular_momentum_of(space: Space, kept: Launch[Any]) -> float:
    """⟨v, Lv⟩, of the field that is kept as `v`. Collective."""
    along_x, along_y = integrate_shares(space, _integrate_angular_momentum, kept)
    return along_x + along_y


def _integrate_angular_momentum(mode: AxisMode, v: Complex) -> float:
    return mode.integral(share_of_angular_momentum(mode) * abs2(v))
