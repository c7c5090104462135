"""The equation on a space, with the launches that several schemes make."""

from pdrlogse.equation.equation import Equation
from pdrlogse.equation.measurement import (
    Measurement,
    ModeIntegrals,
    PointIntegrals,
    measure_mode,
    measure_point,
)
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.space import Launch, Space, store_field


class Discretization:
    """Its methods are collective. On a strip, û and f(u) are those of the windowed field."""

    def __init__(self, space: Space, equation: Equation) -> None:
        self.space, self.equation = space, equation

    def send_nonlinear_term(self, u: ComplexArray, time: float) -> Launch[None]:
        """Send f(u) to the modes, under the name `f`."""
        return self.space.over_points(self._send_nonlinear_term, u=u, time=time)

    def send_windowed(self, u: ComplexArray) -> Launch[None]:
        """Send u to the modes, under that name."""
        return self.space.over_points(_send_windowed, u=u)

    def transform(self, u: ComplexArray, spectrum: ComplexArray) -> None:
        """Overwrite `spectrum` with û."""
        self.space.over_modes(store_field, self.send_windowed(u), result=spectrum)

    def measure(self, u: ComplexArray, time: float) -> Measurement:
        """At the cost of one transform."""
        points = self.space.over_points(self._measure_and_send, u=u, time=time)
        return self.measurement(points, self.space.over_modes(self._measure_mode, points))

    def measurement(
        self, on_points: Launch[PointIntegrals], on_modes: Launch[ModeIntegrals]
    ) -> Measurement:
        points, modes = self.space.reduce_both(on_points, on_modes)
        return Measurement(points.invariants(modes.kinetic_energy), points, modes)

    def _send_nonlinear_term(self, point: Point, u: Complex, time: Real) -> None:
        point.send(f=self.equation.nonlinear_term(point, point.windowed(u), time))

    def _measure_and_send(self, point: Point, u: Complex, time: Real) -> PointIntegrals:
        point.send(u=point.partitioned(u))
        return measure_point(point, self.equation, u, time)

    def _measure_mode(self, mode: Mode, u: Complex) -> ModeIntegrals:
        return measure_mode(mode, self.equation, u)


def _send_windowed(point: Point, u: Complex) -> None:
    point.send(u=point.windowed(u))
