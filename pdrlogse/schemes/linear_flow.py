"""The exact flow of the linear terms of the equation, from the points back to the points.

In a frame at rest it is one factor in the modes. In a rotating frame it also turns the field by the
angle θ = Ωt, which three shears do exactly. Each shear is a factor after a transform along one
axis. The dispersion is shared out among them, since a shear only mixes k_x and k_y:

    along y    exp(i tan(θ/2) x k_y − ½ iαt (1 + tan²(θ/2)) k_y²)
    along x    exp(−i sin θ y k_x − iαt cos θ k_x²)
    along y    as before, and in 3-D exp(−iαt k_z²) along z
"""

import math
from typing import Any

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.rotation import PLANE, share_of_angular_momentum
from pdrlogse.formulas.functions import cis
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.schemes.base import Fields
from pdrlogse.spectral.sites import AxisMode, Mode, Point
from pdrlogse.spectral.space import Launch


class LinearFlow:
    """Its launches pass on a field named `w`. Collective."""

    def __init__(self, discretization: Discretization) -> None:
        self._space, self._dispersion = discretization.space, discretization.equation.dispersion

    def hand_over(self, point: Point, w: Complex) -> None:
        """The end of a formula that `after` is to follow."""
        point.send(w=w)

    def of(self, fields: Fields, duration: float) -> Launch[None]:
        return self._space.over_modes(self._flow, w=fields.spectrum, duration=duration)

    def after(self, sender: Launch[Any], duration: float) -> Launch[None]:
        return self._space.over_modes(self._flow, sender, duration=duration)

    def _flow(self, mode: Mode, w: Complex, duration: Real) -> None:
        mode.send(w=self._dispersion.flow(mode, duration) * w)


class RotatingFlow(LinearFlow):
    def __init__(self, discretization: Discretization, angular_velocity: float) -> None:
        super().__init__(discretization)
        self._angular_velocity = angular_velocity

    def hand_over(self, point: Point, w: Complex) -> None:
        point.keep(w=w)

    def of(self, fields: Fields, duration: float) -> Launch[None]:
        return self.after(self._space.over_points(_keep, w=fields.u), duration)

    def after(self, sender: Launch[Any], duration: float) -> Launch[None]:
        angle, (x, y) = self._angular_velocity * duration, PLANE
        tangent = math.tan(angle / 2)
        along_y = {"shear": tangent, "duration": duration * (1 + tangent**2) / 2}
        along_x = {"shear": math.sin(angle), "duration": duration * math.cos(angle)}
        kept = self._space.along(y, self._shear, sender, **along_y)
        kept = self._space.along(x, self._shear, kept, **along_x)
        kept = self._space.along(y, self._shear, kept, **along_y)
        if len(self._space.grid.points) == 3:
            kept = self._space.along(2, self._disperse, kept, duration=duration)
        return kept

    def _shear(self, mode: AxisMode, w: Complex, shear: Real, duration: Real) -> None:
        dispersion = duration * self._dispersion.frequency_along(mode)
        mode.keep(w=cis(shear * share_of_angular_momentum(mode) - dispersion) * w)

    def _disperse(self, mode: AxisMode, w: Complex, duration: Real) -> None:
        mode.keep(w=cis(-duration * self._dispersion.frequency_along(mode)) * w)


def linear_flow_of(discretization: Discretization) -> LinearFlow:
    if rotation := discretization.equation.rotation:
        return RotatingFlow(discretization, rotation.angular_velocity)
    return LinearFlow(discretization)


def _keep(point: Point, w: Complex) -> None:
    point.keep(w=w)
