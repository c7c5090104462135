"""The columns that take passes of their own: the user's observables, and the momentum at walls."""

from typing import NamedTuple

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import Case
from pdrlogse.diagnostics.series import momentum_column
from pdrlogse.formulas.expressions import TracedExpression, Value
from pdrlogse.formulas.values import Complex, Real, abs2
from pdrlogse.schemes.base import Fields, Scheme
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.derivatives import differentiate, momenta_between_walls
from pdrlogse.spectral.sites import Point


class _Measured(NamedTuple):
    clock: Clock
    columns: dict[str, float]


class Observables:
    def __init__(self, case: Case, scheme: Scheme) -> None:
        self._scheme, self._space, dimensions = scheme, scheme.space, len(case.grid.points)
        integrands = case.output.integrands(dimensions)
        self._integrands = {name: TracedExpression(one) for name, one in integrands.items()}
        axes = case.output.differentiated_axes(dimensions)
        self._derivatives = {axis: self._space.new_field() for axis in axes}
        self.has_any = bool(self._integrands or self._space.grid.walled_axes)
        self._last: _Measured | None = None

    def measure(self, state: StepState) -> dict[str, float]:
        """By the columns' names. Collective, but for a step that was measured last."""
        if self._last is None or not self.has_measured(state):
            self._last = _Measured(
                state.clock, self._columns(state.result.fields, state.clock.time)
            )
        return self._last.columns

    def has_measured(self, state: StepState) -> bool:
        return self._last is not None and self._last.clock is state.clock

    def _columns(self, fields: Fields, time: float) -> dict[str, float]:
        space, walled_axes, found = self._space, self._space.grid.walled_axes, {}
        if walled_axes or self._derivatives:
            spectrum = self._scheme.spectrum_of(fields)
            momenta = momenta_between_walls(space, fields.u, spectrum) if walled_axes else {}
            found = {momentum_column(AXES[axis]): value for axis, value in momenta.items()}
            for axis, derivative in self._derivatives.items():
                differentiate(space, spectrum, axis, derivative)
        if self._integrands:
            found |= space.reduce(space.over_points(self._integrate, u=fields.u, time=time))
        return found

    def _integrate(self, point: Point, u: Complex, time: Real) -> dict[str, float]:
        variables: dict[str, Value] = {**point.coordinates, "t": time, "u": u, "density": abs2(u)}
        for axis, derivative in self._derivatives.items():
            variables[f"u_{AXES[axis]}"] = point.read(derivative)
        return {name: point.integral(one(variables).real) for name, one in self._integrands.items()}
