"""The rows of diagnostics.csv, and the warnings drawn from them.

Steps measure their own fields, so noting one costs next to nothing. Every step is judged, whether
or not it gets a row. That is done in batches, and does not communicate. Only the columns of
`Observables` cost more, so they are measured just for the rows that are written.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.simulation import inspection, warnings
from pdrlogse.simulation.edges import absorbing_axes, examine_edges
from pdrlogse.simulation.stepper import Moment, Stepper
from pdrlogse.simulation.warnings import Columns, RunWarning

BATCH = 1024
UNWRITTEN = ("through_layers", "beyond_grid", "time_error", "unswept")  # only the warnings use them


class Diagnostics:
    """The rows and warnings of one run. `localised` names the axes whose edges are watched."""

    def __init__(self, stepper: Stepper, localised: str, given: Iterable[RunWarning] = ()) -> None:
        self._stepper, self.localised = stepper, localised
        self._axes = AXES[: len(stepper.grid.points)]
        self._every = stepper.case.output.diagnostics_every
        self.given = list(given)
        self.last_row = -1
        self._on_rows: Callable[[Columns], None] = _ignore
        self._on_warning: Callable[[RunWarning], None] = _ignore
        self._pending: list[Moment] = []
        self._pending_rows: list[int] = []  # places in `_pending`
        self._observed: list[dict[str, float]] = []  # for each of those rows

    @classmethod
    def starting(cls, stepper: Stepper) -> Self:
        """With the warnings that the case and its first field deserve. Collective."""
        edges = examine_edges(stepper)
        found = [
            *inspection.of_the_initial_formula(stepper),
            *inspection.of_the_potentials(stepper),
            *inspection.of_the_edges(stepper, edges),
            *inspection.of_the_powers(stepper),
        ]
        return cls(stepper, edges.localised, warnings.merged([], found))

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
        """Note the present step. It gets at most one row, however often it is noted. Collective."""
        now, pending = self._stepper.now, self._pending
        pending.append(now)
        step = now.clock.step
        if self.last_row < step and (needs_row or step % self._every == 0):
            if self._on_rows is not _ignore:
                if (observables := self._stepper.observables).has_any:
                    self._observed.append(observables.measure(now.state.fields, now.clock))
                self._pending_rows.append(len(pending) - 1)
            self.last_row = step
        if len(pending) >= BATCH:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            columns, known = self.columns(self._pending), {one["kind"] for one in self.given}
            if self._pending_rows:
                self._on_rows(rows := self._rows(columns))
                of_the_observables = warnings.of_the_observables(self._stepper, rows)
                self.given = warnings.merged(self.given, of_the_observables)
            self.given = self._with_warnings_of(columns)
            self._pending_rows, self._observed = [], []
            self._pending = []
            for warning in self.given:
                if warning["kind"] not in known:
                    self._on_warning(warning)

    def warnings(self) -> list[RunWarning]:
        """Those given, and those that the next flush will give."""
        found = self._with_warnings_of(self.columns(self._pending)) if self._pending else self.given
        return [dict(warning) for warning in found]

    def _rows(self, columns: Columns) -> Columns:
        names = (name for name in columns if name not in UNWRITTEN)
        places, observed = np.array(self._pending_rows), self._observed
        rows = {name: columns[name][places] for name in names}
        for name in observed[0] if observed else ():
            rows[name] = np.array([row[name] for row in observed])
        return rows

    def _with_warnings_of(self, columns: Columns) -> list[RunWarning]:
        of_the_steps = warnings.of_the_steps(self._stepper, columns, self._pending)
        of_the_grid = warnings.of_the_grid(self._stepper, columns)
        return warnings.merged(self.given, [*of_the_steps, *of_the_grid])

    def columns(self, moments: list[Moment]) -> Columns:
        axes, targets = self._axes, self._stepper.targets
        states = [moment.state for moment in moments]
        measured = [state.measured for state in states]
        integrals = [one.integrals for one in measured]

        @functools.cache
        def integral(name: str) -> RealArray:
            return np.fromiter(map(operator.itemgetter(name), integrals), float, len(integrals))

        mass, power = integral("mass"), integral("power")
        energy = np.array([one.invariants.energy for one in measured])
        tau = np.array([moment.tau for moment in moments])
        # A field that has faded below ε keeps an energy, so there E/M is no frequency.
        most = abs(targets.mean_frequency) + self._stepper.limit.highest_local_frequency
        turning = np.minimum(abs(energy / mass), np.where(mass < targets.mass / 2, most, np.inf))
        frequency = np.maximum(np.sqrt(integral("frequency_squared") / power), turning)
        layers = set(absorbing_axes(self._stepper.case))
        at_open_edges, behind_layers = (
            np.max([np.zeros_like(mass), *(integral(f"edge_{axis}") for axis in watched)], axis=0)
            for watched in (set(self.localised) - layers, layers)
        )
        centers = {axis: integral(f"position_{axis}") / mass for axis in axes}
        variances = {axis: integral(f"square_{axis}") / mass - centers[axis] ** 2 for axis in axes}
        parts = [f"{name}_energy" for name in self._stepper.problem.equation.part_names]
        tails = np.array([integral(f"tail_{axis}") for axis in axes]) / power
        shoulders = np.array([integral(f"shoulder_{axis}") for axis in axes]) / power
        return {
            "step": np.array([moment.clock.step for moment in moments]),
            "time": np.array([moment.clock.time for moment in moments]),
            "mass": mass,
            "energy": energy,
            "mass_drift": targets.mass_drift(mass),
            "energy_drift": targets.energy_drift(energy),
            "step_size": tau,
            **{f"center_{axis}": centers[axis] for axis in axes},
            **{f"momentum_{axis}": mass * integral(f"momentum_{axis}") / power for axis in axes},
            "peak_density": np.array([one.peak_density for one in measured]),
            "iterations": np.array([state.iterations for state in states]),
            "correction": np.array([state.correction for state in states]),
            "phase_per_step": tau * frequency,
            "spectral_tail": np.max(tails, axis=0),
            "edge_mass": at_open_edges / mass,
            "kinetic_energy": energy - integral("local_energy"),
            **{name: integral(name if len(parts) > 1 else "local_energy") for name in parts},
            **{f"width_{axis}": np.sqrt(np.maximum(variances[axis], 0)) for axis in axes},
            **self._balances(moments),
            # Of the first mass too, as all that is left of it may well lie in the layers.
            "through_layers": behind_layers / np.maximum(mass, targets.mass),
            # The share that lies beyond the grid, if the spectrum goes on falling as it does.
            "beyond_grid": np.max(tails**2 / np.maximum(shoulders, tails + 1e-300), axis=0),
            "time_error": np.array([one.time_error.size_at(one.clock.time) for one in moments]),
            "unswept": np.array([state.unswept for state in states]),
        }

    def _balances(self, moments: list[Moment]) -> Columns:
        if not self._stepper.now.balance:
            return {}
        found = [self._stepper.imbalance(moment) for moment in moments]
        return {
            "mass_balance": np.array([one.mass for one in found]),
            "energy_balance": np.array([one.energy for one in found]),
        }


def _ignore(_report: object) -> None:
    pass
