"""The columns that take passes of their own: the user's observables, and the momentum at walls."""

from typing import Any, NamedTuple

import numpy as np

from pdrlogse.case.columns import of_parts
from pdrlogse.case.expressions import AXES, Expression
from pdrlogse.case.schema import Case
from pdrlogse.case.switches import cell_integrand, switches_of
from pdrlogse.diagnostics.regions import CutCells, Rule
from pdrlogse.diagnostics.series import momentum_column
from pdrlogse.formulas.expressions import TracedExpression, Value
from pdrlogse.formulas.values import Complex, Real, abs2, real, where
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.schemes.base import Fields, Scheme
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.derivatives import differentiate, momenta_between_walls
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.space import Space
from pdrlogse.spectral.sums import exact_sum


class _Measured(NamedTuple):
    clock: Clock
    columns: dict[str, float]


class Observables:
    def __init__(self, case: Case, scheme: Scheme) -> None:
        self._scheme, self._space, dimensions = scheme, scheme.space, len(case.grid.points)
        integrands = case.output.integrands(dimensions)
        axes = case.output.differentiated_axes(dimensions)
        self._derivatives = {axis: self._space.new_field() for axis in axes}
        self.columns = case.output.observable_columns(dimensions)
        self._names = list(integrands)
        every = [_Integrand(name, one) for name, one in integrands.items()]
        jumping = [one for one in every if switches_of(one.expression)]
        self._integrands = [one for one in every if one not in jumping]
        self._regional: list[_RegionalIntegral] = []
        if jumping:
            mask = _Mask(self._space)
            for one in jumping:
                self._regional.append(_RegionalIntegral(one, self._space, self._derivatives, mask))
        self.has_any = bool(integrands or self._space.grid.walled_axes)
        self._last: _Measured | None = None

    def measure(self, state: StepState) -> dict[str, float]:
        """By the columns' names. Collective, but for a step that was measured last."""
        if self._last is None or not self.has_measured(state):
            self._last = _Measured(
                state.clock, self._columns(state.result.fields, state.clock.time)
            )
        return self._last.columns

    def values(self, state: StepState) -> dict[str, float | complex]:
        """As `measure`, but by the observables' names."""
        found = self.measure(state)
        return {
            name: found[name] if name in found else complex(*(found[one] for one in of_parts(name)))
            for name in self._names
        }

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
        if self._regional:
            for one in self._regional:
                found |= one.measure(fields.u, time)
            found |= {column: found.pop(column) for column in self.columns}  # in the user's order
        return found

    def _integrate(self, point: Point, u: Complex, time: Real) -> dict[str, float]:
        variables = _variables(point, u, time, self._derivatives)
        return {
            column: point.integral(part)
            for one in self._integrands
            for column, part in one.by_column(one.traced(variables)).items()
        }


class _Integrand:
    def __init__(self, name: str, expression: Expression) -> None:
        self.expression, self.traced, self._name = expression, TracedExpression(expression), name

    def by_column(self, value: Any) -> dict[str, Any]:
        if not self.expression.is_complex:
            return {self._name: value.real}
        columns = of_parts(self._name)
        return {columns.real: value.real, columns.imag: value.imag}


class _Mask:
    """1 in the cells that a kernel leaves out. The observables take turns with it."""

    def __init__(self, space: Space) -> None:
        self.field: RealArray = space.new_field(np.float64)
        self._marked: list[Rule] = []

    def mark(self, rules: list[Rule]) -> None:
        for rule in self._marked:
            self.field.put(rule.cells, 0)
        self._marked = rules
        for rule in rules:
            self.field.put(rule.cells, 1)


class _RegionalIntegral:
    """Of an integrand that jumps. A kernel sums the whole cells, and NumPy the cut ones.

    Each has a launch of its own, so that its value does not depend on the other observables.
    """

    def __init__(
        self, integrand: _Integrand, space: Space, derivatives: dict[int, ComplexArray], mask: _Mask
    ) -> None:
        self._space, self._derivatives, self._mask = space, derivatives, mask
        self._integrand, self._in_cells = integrand, cell_integrand(integrand.expression)
        switches = switches_of(integrand.expression)
        self._cut = CutCells(switches, space.grid, space.decomposition.subdomain)

    def measure(self, u: ComplexArray, time: float) -> dict[str, float]:
        """By the columns' names. Collective."""
        space, rules = self._space, self._cut.rules_at(time)
        self._mask.mark(rules)
        whole = space.reduce(space.over_points(self._integrate_whole_cells, u=u, time=time))
        with np.errstate(all="ignore"):
            terms = [self._terms(rule, u, time) for rule in rules]
        comm, volume = space.decomposition.comm, space.grid.cell_volume
        return {
            column: value + volume * exact_sum(comm, [one[column] for one in terms])
            for column, value in whole.items()
        }

    def _integrate_whole_cells(self, point: Point, u: Complex, time: Real) -> dict[str, float]:
        value = self._integrand.traced(_variables(point, u, time, self._derivatives))
        is_cut = point.read_real(self._mask.field) > 0
        return {
            column: point.integral(where(is_cut, real(0), part))
            for column, part in self._integrand.by_column(value).items()
        }

    def _terms(self, rule: Rule, field: ComplexArray, time: float) -> dict[str, RealArray]:
        """The field has its point's value all over a cell, which is an error of second order."""
        u = field.take(rule.cells)
        variables = {**rule.coordinates, "t": time, "u": u, "density": u.real**2 + u.imag**2}
        for axis, derivative in self._derivatives.items():
            variables[f"u_{AXES[axis]}"] = derivative.take(rule.cells)
        return self._integrand.by_column(rule.weights * self._in_cells(variables))


def _variables(
    point: Point, u: Complex, time: Real, derivatives: dict[int, ComplexArray]
) -> dict[str, Value]:
    variables: dict[str, Value] = {**point.coordinates, "t": time, "u": u, "density": abs2(u)}
    for axis, derivative in derivatives.items():
        variables[f"u_{AXES[axis]}"] = point.read(derivative)
    return variables
