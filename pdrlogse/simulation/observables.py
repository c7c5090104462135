"""The columns that take passes of their own: the user's observables, and the momentum at walls."""

from typing import NamedTuple

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import Case
from pdrlogse.equation.expressions import traced
from pdrlogse.schemes.base import Fields, Scheme
from pdrlogse.simulation.clock import Clock
from pdrlogse.spectral.derivatives import differentiate, momenta_between_walls
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.values import Complex, Real, abs2


def differentiated_axes(case: Case) -> list[int]:
    """Those along which an observable uses the derivative."""
    integrands = case.output.integrands(dimensions := len(case.grid.points)).values()
    axes = range(dimensions)
    return [axis for axis in axes if any(f"u_{AXES[axis]}" in one.uses for one in integrands)]


class _Measured(NamedTuple):
    clock: Clock
    columns: dict[str, float]


class Observables:
    def __init__(self, case: Case, scheme: Scheme) -> None:
        self._scheme, self._space = scheme, scheme.space
        self._integrands = case.output.integrands(len(case.grid.points))
        self._derivatives = {axis: self._space.new_field() for axis in differentiated_axes(case)}
        self.has_any = bool(self._integrands or self._space.grid.walled_axes)
        self._last: _Measured | None = None

    def measure(self, fields: Fields, clock: Clock) -> dict[str, float]:
        """By the columns' names. Collective, but for a step that was measured last."""
        if self._last is None or not self.has_measured(clock):
            self._last = _Measured(clock, self._columns(fields, clock.time))
        return self._last.columns

    def has_measured(self, clock: Clock) -> bool:
        return self._last is not None and self._last.clock is clock

    def _columns(self, fields: Fields, time: float) -> dict[str, float]:
        space, walled_axes, found = self._space, self._space.grid.walled_axes, {}
        if walled_axes or self._derivatives:
            spectrum = self._scheme.spectrum_of(fields)
            momenta = momenta_between_walls(space, fields.u, spectrum) if walled_axes else {}
            found = {f"momentum_{axis}": value for axis, value in momenta.items()}
            for axis, derivative in self._derivatives.items():
                differentiate(space, spectrum, axis, derivative)
        if self._integrands:
            found |= space.integrals(space.over_points(self._integrate, u=fields.u, time=time))
        return found

    def _integrate(self, point: Point, u: Complex, time: Real) -> None:
        derivatives = {
            f"u_{AXES[axis]}": point.read(one) for axis, one in self._derivatives.items()
        }
        for name, integrand in self._integrands.items():
            value = traced(integrand, point, t=time, u=u, density=abs2(u), **derivatives)
            point.integrate(**{name: value.real})
