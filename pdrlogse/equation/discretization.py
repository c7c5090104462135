"""The equation on a space, with the launches that several schemes make."""

from collections.abc import Sequence
from typing import Any

from pdrlogse.equation.equation import Equation
from pdrlogse.equation.measurement import (
    Measurement,
    ModeIntegrals,
    PointIntegrals,
    measure_mode,
    measure_point,
)
from pdrlogse.equation.rotation import PLANE, angular_momentum_of
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch, Space, store_field

FIELDS_OF_A_ROTATING_STAGE = 3  # that `send_stages` sends


class Discretization:
    """Its methods are collective. On a strip, û and f(u) are those of the windowed field.

    The explicit terms are all but the dispersion: f(u), and in a rotating frame −ΩLu too.
    """

    def __init__(self, space: Space, equation: Equation) -> None:
        self.space, self.equation = space, equation

    def send_stages(self, mode: Mode, stages: list[Complex]) -> None:
        """The end of a formula. It sends what `explicit_terms` takes, by the names it has there."""
        mode.send(stages=stages)
        self._send_derivatives(mode, stages)

    def explicit_terms(
        self,
        point: Point,
        times: Sequence[Real],
        stages: list[Complex],
        derivatives_x: Sequence[Complex] = (),
        derivatives_y: Sequence[Complex] = (),
    ) -> list[Complex]:
        """Of each stage at its time."""
        at_times = zip(stages, times, strict=True)
        terms = [self.equation.nonlinear_term(point, u, time) for u, time in at_times]
        if not (rotation := self.equation.rotation):
            return terms
        parts = zip(terms, derivatives_x, derivatives_y, strict=True)
        return [f + rotation.term(point, u_x, u_y) for f, u_x, u_y in parts]

    def send_explicit_terms(
        self, u: ComplexArray, spectrum: ComplexArray, time: float
    ) -> Launch[None]:
        """Send those of u to the modes, under the name `f`."""
        sender = None
        if self.equation.rotation:
            sender = self.space.over_modes(self._send_derivatives, stages=[spectrum])
        return self.space.over_points(self._send_explicit_terms, sender, u=u, time=time)

    def send_windowed(self, u: ComplexArray) -> Launch[None]:
        """Send u to the modes, under that name."""
        return self.space.over_points(_send_windowed, u=u)

    def transform(self, u: ComplexArray, spectrum: ComplexArray) -> None:
        """Overwrite `spectrum` with û."""
        self.space.over_modes(store_field, self.send_windowed(u), result=spectrum)

    def measure(
        self, u: ComplexArray, time: float, spectrum: ComplexArray | None = None
    ) -> Measurement:
        """At the cost of one transform, whose result goes into any `spectrum`."""
        space, angular_momentum = self.space, None
        if self.equation.rotation:
            angular_momentum = angular_momentum_of(space, space.over_points(_keep_as_v, v=u))
        points = space.over_points(self._measure_and_send, u=u, time=time)
        outputs: dict[str, Any] = {} if spectrum is None else {"spectrum": spectrum}
        modes = space.over_modes(self._measure_mode, points, **outputs)
        return self.measurement(points, modes, angular_momentum)

    def measurement(
        self,
        on_points: Launch[PointIntegrals],
        on_modes: Launch[ModeIntegrals],
        angular_momentum: float | None = None,
    ) -> Measurement:
        points, modes = self.space.reduce_both(on_points, on_modes)
        return Measurement.of(self.equation, points, modes, modes.kinetic_energy, angular_momentum)

    def _send_derivatives(self, mode: Mode, stages: list[Complex]) -> None:
        if self.equation.rotation:
            by_x, by_y = ([1j * (mode.wavenumber(axis) * u) for u in stages] for axis in PLANE)
            mode.send(derivatives_x=by_x, derivatives_y=by_y)

    def _send_explicit_terms(
        self, point: Point, u: Complex, time: Real, **derivatives: list[Complex]
    ) -> None:
        (f,) = self.explicit_terms(point, [time], [point.windowed(u)], **derivatives)
        point.send(f=f)

    def _measure_and_send(self, point: Point, u: Complex, time: Real) -> PointIntegrals:
        point.send(u=point.partitioned(u))
        return measure_point(point, self.equation, u, time)

    def _measure_mode(
        self, mode: Mode, u: Complex, spectrum: Output | None = None
    ) -> ModeIntegrals:
        if spectrum:
            spectrum.set(u)
        return measure_mode(mode, self.equation, u)


def _send_windowed(point: Point, u: Complex) -> None:
    point.send(u=point.windowed(u))


def _keep_as_v(point: Point, v: Complex) -> None:
    point.keep(v=v)
