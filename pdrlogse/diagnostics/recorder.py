"""The rows of diagnostics.csv, and the warnings drawn from them.

Steps measure their own fields, so noting one costs next to nothing. Every step is judged, whether
or not it gets a row. That is done for many at once, and does not communicate. Only the columns of
`Observables` cost more, so they are measured just for the rows that are written.
"""

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.diagnostics import inspection, warnings
from pdrlogse.diagnostics.boundary import BoundaryWatch
from pdrlogse.diagnostics.edges import examine_edges
from pdrlogse.diagnostics.observables import Observables
from pdrlogse.diagnostics.series import Columns, Series
from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.loop import BetweenBatches, Schedule, Task
from pdrlogse.solver.reopening import Resumption
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.state import StepState
from pdrlogse.solver.stepper import Stepper
from pdrlogse.storage.header import UNKNOWN

MOST_STATES, MOST_STEPS = 1024, 4096  # that wait to be judged


class _EndingBatches(Schedule):
    """After every step or batch, and a batch ends at each multiple of so many steps."""

    def __init__(self, steps: int) -> None:
        self._steps = steps

    def longest_batch(self, clock: Clock) -> float:
        return self._steps - clock.step % self._steps


class Diagnostics:
    """The rows and warnings of one run. `localised` names the axes whose edges are watched."""

    def __init__(
        self, stepper: Stepper, localised: str, given: Iterable[RunWarning], boundary: str = ""
    ) -> None:
        self._stepper, self._problem, self.localised = stepper, stepper.problem, localised
        self.boundary = BoundaryWatch(stepper.problem, stepper.now, localised, boundary)
        self._fading = "".join(axis for axis in localised if axis not in self.boundary.absorbing)
        self._every = self._problem.case.output.diagnostics_every
        self.observables = Observables(self._problem.case, stepper.scheme)
        self.given = list(given)
        self.last_row = -1
        self._on_rows: Callable[[Columns], None] = _ignore
        self._on_warning: Callable[[RunWarning], None] = _ignore
        self._pending: list[StepState] = []
        self._pending_rows: list[int] = []  # their steps
        self._observed: list[dict[str, float]] = []  # for each of those rows

    @classmethod
    def starting(cls, stepper: Stepper, inputs: Inputs) -> Self:
        """With the warnings that the case and its first field deserve. Collective."""
        problem, state = stepper.problem, stepper.now
        edges = examine_edges(problem, state)
        found = [
            *inspection.of_the_initial_formula(problem, state, inputs.formula),
            *inspection.of_the_potentials(problem, state),
            *inspection.of_the_edges(problem, state, edges),
            *inspection.of_the_powers(problem, state),
            *inspection.of_the_rotation(problem, state),
        ]
        diagnostics = cls(stepper, edges.localised, [])
        diagnostics.given = warnings.merged([], [*found, *diagnostics.boundary.of_the_start(state)])
        return diagnostics

    @classmethod
    def resuming(cls, found: Resumption) -> Self:
        """Those of the run so far. Collective."""
        stepper, header = found.stepper, found.header
        if header.localised == UNKNOWN:
            return cls.starting(stepper, found.inputs)
        regridded = found.restored.regridded
        new = inspection.of_the_potentials(stepper.problem, stepper.now) if regridded else []
        given = warnings.merged(json.loads(header.warnings), new)
        localised, grid = header.localised, stepper.problem.case.grid
        if grid.unbounded != header.parsed_case.grid.unbounded:
            faded = localised + examine_edges(stepper.problem, stepper.now).localised
            axes = zip(AXES, grid.unbounded_by_axis, strict=False)
            localised = "".join(name for name, told in axes if name in faded and told is not False)
        return cls(stepper, localised, given, header.boundary)

    def copy_for(self, stepper: Stepper) -> Self:
        """For a copy of the stepper. Collective."""
        return type(self)(stepper, self.localised, self.warnings(), self.boundary.to_json())

    def task(self) -> Task:
        """For a loop that is about to begin. It should come first. Collective."""
        if self.last_row < self._stepper.now.clock.step:
            self.note()  # an interrupt may have come between the step and its note
        if self.boundary.has_any:
            return Task(self.note)
        needs_fields = self.observables.has_any and self._on_rows is not _ignore
        return Task(self.note, _EndingBatches(self._every) if needs_fields else BetweenBatches())

    @contextlib.contextmanager
    def reporting_to(
        self, on_rows: Callable[[Columns], None], on_warning: Callable[[RunWarning], None]
    ) -> Iterator[None]:
        """For a while, pass on the rows and each new kind of warning, as they are flushed.

        The rows' `peak_density` is this rank's alone.
        """
        self._on_rows, self._on_warning = on_rows, on_warning
        try:
            yield
        finally:
            self._on_rows = self._on_warning = _ignore

    def note(self, needs_row: bool = False) -> None:
        """Note the present step, with the batch that led to it. Collective.

        A step gets at most one row, however often it is noted.
        """
        now, pending = self._stepper.now, self._pending
        pending.append(now)
        step = now.clock.step
        if self.boundary.has_any:
            self.boundary.note(now)
        if now.earlier is not None and self._on_rows is not _ignore:
            first = max(step - len(now.earlier), self.last_row + 1)
            self._pending_rows += (rows := range(first + -first % self._every, step, self._every))
            self.last_row = rows[-1] if rows else self.last_row
        if self.last_row < step and (needs_row or step % self._every == 0):
            if self._on_rows is not _ignore:
                if self.observables.has_any:
                    self._observed.append(self.observables.measure(now))
                self._pending_rows.append(step)
            self.last_row = step
        if len(pending) >= MOST_STATES or step - pending[0].clock.step >= MOST_STEPS:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            series, known = self._series(), {one["kind"] for one in self.given}
            if self._pending_rows:
                self._on_rows(rows := self._rows(series))
                of_the_observables = warnings.of_the_observables(self.observables.columns, rows)
                self.given = warnings.merged(self.given, of_the_observables)
            self.given = self._with_warnings_of(series)
            self._pending_rows, self._observed = [], []
            self._pending = []
            for warning in self.given:
                if warning["kind"] not in known:
                    self._on_warning(warning)

    def warnings(self) -> list[RunWarning]:
        """Those given, and those that the next flush will give."""
        found = self._with_warnings_of(self._series()) if self._pending else self.given
        return [dict(warning) for warning in found]

    def _series(self) -> Series:
        return Series(self._problem, self._pending, self._fading)

    def _rows(self, series: Series) -> Columns:
        places, observed = np.searchsorted(series.step, self._pending_rows), self._observed
        rows = {name: column[places] for name, column in series.columns().items()}
        for name in observed[0] if observed else ():
            rows[name] = np.array([row[name] for row in observed])
        return rows

    def _with_warnings_of(self, series: Series) -> list[RunWarning]:
        of_the_steps = warnings.of_the_steps(self._stepper, series)
        of_the_grid = warnings.of_the_grid(self._problem, series)
        return warnings.merged(self.given, [*of_the_steps, *of_the_grid, *self.boundary.warnings()])


def _ignore(_report: object) -> None:
    pass
