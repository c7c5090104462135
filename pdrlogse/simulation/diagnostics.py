"""The rows of diagnostics.csv, and the warnings drawn from them.

Steps measure their own fields, so noting a row costs next to nothing. Rows are worked out in
batches, and none of it communicates.
"""

import contextlib
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.simulation.stepper import Moment, Stepper
from pdrlogse.simulation.warnings import Columns, RunWarning, new_warnings

BATCH = 1024
LOCALISED = 1e-6  # the most mass near the edge of an axis along which a field counts as localised


class Diagnostics:
    """The rows and warnings of one run.

    `localised` names the axes whose edges the field started clear of; by default, those now.
    """

    def __init__(
        self, stepper: Stepper, localised: str | None = None, warnings: Iterable[RunWarning] = ()
    ) -> None:
        self._stepper = stepper
        self._axes = AXES[: len(stepper.grid.points)]
        if localised is None:
            now = stepper.now.state.measured.integrals
            clear = (now[f"edge_{axis}"] < LOCALISED * now["mass"] for axis in self._axes)
            localised = "".join(itertools.compress(self._axes, clear))
        self.localised = localised
        self.given = list(warnings)
        self.last_row = -1
        self._on_rows: Callable[[Columns], None] = _ignore
        self._on_warning: Callable[[RunWarning], None] = _ignore
        self._pending: list[Moment] = []

    @contextlib.contextmanager
    def reporting_to(
        self, on_rows: Callable[[Columns], None], on_warning: Callable[[RunWarning], None]
    ) -> Iterator[None]:
        """For a while, pass on what is flushed. The rows' `peak_density` is this rank's alone."""
        self._on_rows, self._on_warning = on_rows, on_warning
        try:
            yield
        finally:
            self._on_rows = self._on_warning = _ignore

    def record(self) -> None:
        """Note the present step, unless that has been done."""
        now = self._stepper.now
        if self.last_row < now.clock.step:
            self._pending.append(now)
            self.last_row = now.clock.step
            if len(self._pending) >= BATCH:
                self.flush()

    def flush(self) -> None:
        if self._pending:
            rows = self._rows()
            self._on_rows(rows)
            for warning in new_warnings(self._stepper, rows, self.given):
                self.given.append(warning)
                self._on_warning(warning)
            self._pending = []

    def warnings(self) -> list[RunWarning]:
        """Those given, and those that the next flush will give."""
        coming = new_warnings(self._stepper, self._rows(), self.given) if self._pending else []
        return self.given + coming

    def _rows(self) -> Columns:
        moments, axes, targets = self._pending, self._axes, self._stepper.targets
        states = [moment.state for moment in moments]
        measured = [state.measured for state in states]
        integrals = [one.integrals for one in measured]

        def integral(name: str) -> RealArray:
            return np.fromiter(map(operator.itemgetter(name), integrals), float, len(integrals))

        mass, power = integral("mass"), integral("power")
        energy = np.array([one.invariants.energy for one in measured])
        tau = np.array([moment.tau for moment in moments])
        frequency = np.maximum(np.sqrt(integral("frequency_squared") / power), abs(energy / mass))
        edges = [np.zeros_like(mass), *(integral(f"edge_{axis}") for axis in self.localised)]
        return {
            "step": np.array([moment.clock.step for moment in moments]),
            "time": np.array([moment.clock.time for moment in moments]),
            "mass": mass,
            "energy": energy,
            "mass_drift": targets.mass_drift(mass),
            "energy_drift": targets.energy_drift(energy),
            "step_size": tau,
            **{f"center_{axis}": integral(f"position_{axis}") / mass for axis in axes},
            **{f"momentum_{axis}": mass * integral(f"momentum_{axis}") / power for axis in axes},
            "peak_density": np.array([one.peak_density for one in measured]),
            "iterations": np.array([state.iterations for state in states]),
            "correction": np.array([state.correction for state in states]),
            "phase_per_step": tau * frequency,
            "spectral_tail": np.max([integral(f"tail_{axis}") for axis in axes], axis=0) / power,
            "edge_mass": np.max(edges, axis=0) / mass,
        }


def _ignore(_report: object) -> None:
    pass
