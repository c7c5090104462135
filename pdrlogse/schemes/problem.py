"""The equation on a grid, with the visits that several schemes make."""

from typing import NamedTuple

from pdrlogse.equation.equation import Equation
from pdrlogse.equation.measurement import Measurement, invariants_of, measure_mode, measure_point
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Space, send_field
from pdrlogse.spectral.values import Complex, Real
from pdrlogse.spectral.visit import Visit


class MeasuringVisits(NamedTuple):
    """Those that ran `measure_point` and `measure_mode`."""

    points: Visit
    modes: Visit


class Problem:
    """A space and an equation on it. Its methods are collective."""

    def __init__(self, space: Space, equation: Equation) -> None:
        self.space, self.equation = space, equation

    def send_force(self, u: ComplexArray, time: float) -> Visit:
        """Send f(u) to the modes, as `force`."""
        return self.space.over_points(self._send_force, u=u, time=time)

    def transform(self, u: ComplexArray, spectrum: ComplexArray) -> None:
        """Overwrite `spectrum` with û."""
        self.space.over_modes(_store, self.space.over_points(send_field, u=u), spectrum=spectrum)

    def measure(self, u: ComplexArray, time: float) -> Measurement:
        """At the cost of one transform."""
        points = self.space.over_points(self._measure_and_send, u=u, time=time)
        modes = self.space.over_modes(self._measure_mode, points)
        return self.measurement(MeasuringVisits(points, modes))

    def measurement(self, visits: MeasuringVisits) -> Measurement:
        integrals = self.space.integrals(*visits)
        invariants = invariants_of(integrals, integrals["kinetic"])
        return Measurement.of(invariants, integrals, visits.points)

    def _send_force(self, point: Point, u: Complex, time: Real) -> None:
        point.send(force=self.equation.force(point, u, time))

    def _measure_and_send(self, point: Point, u: Complex, time: Real) -> None:
        measure_point(point, self.equation, u, time)
        point.send(u=u)

    def _measure_mode(self, mode: Mode, u: Complex) -> None:
        measure_mode(mode, self.equation, u)


def _store(_mode: Mode, u: Complex, spectrum: Output) -> None:
    spectrum.set(u)
