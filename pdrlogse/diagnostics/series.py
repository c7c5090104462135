"""What was measured in many steps, as arrays with one entry for each step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdrlogse.case.columns import ANGULAR_MOMENTUM, CUT_ERROR, ROTATIONAL_ENERGY
from pdrlogse.case.expressions import AXES
from pdrlogse.diagnostics.periodic_images import frequency_shift
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.schemes.doubling import Error
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.results import ResultTable
from pdrlogse.solver.state import StepState
from pdrlogse.solver.time_error import TimeError

Columns = dict[str, Array]  # by their names in diagnostics.csv


class Series:
    """Of the states, each after the earlier steps of its batch.

    The attributes are what the warnings judge. `localised` names the axes with watched edges.
    """

    def __init__(self, problem: Problem, states: Sequence[StepState], localised: str) -> None:
        self._states, self._problem, targets = states, problem, states[0].targets
        self._unpack_batches()
        results = self._results
        points, modes = results.measured.points, results.measured.modes

        self.step_size = self._repeated([state.tau for state in states])
        self.time_error = self._time_error()
        self.correction: RealArray = results.correction
        self.cut_error: RealArray = results.cut_error
        self.stage_residual: RealArray = results.stage_residual
        self.mass = mass = points.mass
        self.energy: RealArray = results.measured.invariants.energy
        self.energy_drift = targets.energy_drift(self.energy)

        # A field that has faded below ε keeps an energy, so there E/M is no frequency.
        most = abs(targets.mean_frequency) + problem.stiffness.highest_frequency
        turning = np.minimum(
            abs(self.energy / mass), np.where(mass < targets.mass / 2, most, np.inf)
        )
        # Nor is it in a pulse, whose substeps have their error measured.
        turning[self._repeated([state.substeps is not None for state in states])] = 0
        dispersive = np.sqrt(modes.frequency_squared / modes.mass)
        self.phase_per_step = self.step_size * np.maximum(dispersive, turning)

        tails = np.array([axis.tail_mass for axis in modes.axes]) / modes.mass
        shoulders = np.array([axis.shoulder_mass for axis in modes.axes]) / modes.mass
        self.spectral_tail = np.max(tails, axis=0)
        # The share that lies beyond the grid, if the spectrum goes on falling as it does.
        self.beyond_grid = np.max(tails**2 / np.maximum(shoulders, tails + 1e-300), axis=0)

        at_edges = [points.axes[AXES.index(axis)].edge_mass for axis in localised]
        self.edge_mass = np.max([np.zeros_like(mass), *at_edges], axis=0) / mass
        self.localised, self.shift_by_images = localised, np.zeros_like(mass)
        if shift := frequency_shift(problem, localised):
            self.shift_by_images = shift * modes.uniform_mass / modes.mass

    def estimate_of(self, row: int) -> TimeError:
        return self._states[int(self._state_of_row[row])].time_error

    def columns(self) -> Columns:
        """In the order of the file. `peak_density` is this rank's alone."""
        mass, targets = self.mass, self._states[0].targets
        points, modes = self._results.measured.points, self._results.measured.modes
        centers, widths, momenta = {}, {}, {}
        for name, density, spectrum in zip(AXES, points.axes, modes.axes, strict=False):
            centers[f"center_{name}"] = center = density.first / mass
            widths[f"width_{name}"] = np.sqrt(np.maximum(density.second / mass - center**2, 0))
            momenta[momentum_column(name)] = mass * (spectrum.momentum / modes.mass)
        only_part = dict.fromkeys(self._problem.equation.energy_columns, points.local_energy)
        of_rotation = self._of_rotation()
        other_energy = points.local_energy + of_rotation.get(ROTATIONAL_ENERGY, 0)
        return {
            "step": self.step,
            "time": self.time,
            "mass": mass,
            "energy": self.energy,
            "mass_drift": targets.mass_drift(mass),
            "energy_drift": self.energy_drift,
            "step_size": self.step_size,
            **centers,
            **momenta,
            "peak_density": points.peak_density,
            "iterations": self._results.iterations.astype(int),
            "correction": self.correction,
            "phase_per_step": self.phase_per_step,
            "spectral_tail": self.spectral_tail,
            "edge_mass": self.edge_mass,
            "kinetic_energy": self.energy - other_energy,
            **(points.energy_parts or only_part),
            **of_rotation,
            **widths,
            **self._balances(),
            **({CUT_ERROR: self.cut_error} if self._problem.decomposition.strips else {}),
        }

    def _unpack_batches(self) -> None:
        states, table = self._states, ResultTable(self._states[0].result)
        counts = [1 if state.earlier is None else 1 + len(state.earlier) for state in states]
        self._state_of_row = np.repeat(np.arange(len(states)), counts)
        rows = self._repeated(table.rows([state.result for state in states]))
        self.step = self._repeated([state.clock.step for state in states])
        self.time = self._repeated([state.clock.time for state in states])
        for state, stop in zip(states, np.cumsum(counts).tolist(), strict=True):
            if state.earlier is not None:
                clock, places = state.clock, slice(stop - 1 - len(state.earlier), stop - 1)
                steps = range(clock.step - len(state.earlier), clock.step)
                rows[places], self.step[places] = state.earlier, np.arange(steps.start, steps.stop)
                self.time[places] = clock.origin.times_of(steps)
        self._results: Any = table.result(rows.T.copy())  # with an array for each number

    def _repeated(self, of_states: Any, axis: int = 0) -> Array:
        """For each step, from a value for each state."""
        return np.asarray(np.take(of_states, self._state_of_row, axis))

    def _time_error(self) -> RealArray:
        estimates = [state.time_error for state in self._states]
        since: Any = self.time - self._repeated([one.time for one in estimates])
        totals, rates = [one.total for one in estimates], [one.rate or Error() for one in estimates]
        total, rate = (
            Error(*self._repeated([*zip(*one, strict=True)], 1)) for one in (totals, rates)
        )
        return np.asarray(np.hypot(*total.plus(since, rate)))

    def _of_rotation(self) -> Columns:
        if not (rotation := self._problem.equation.rotation):
            return {}
        turning = self._results.measured.angular_momentum
        return {ROTATIONAL_ENERGY: -rotation.angular_velocity * turning, ANGULAR_MOMENTUM: turning}

    def _balances(self) -> Columns:
        if not self._states[-1].balance:
            return {}
        found = [state.imbalance for state in self._states]
        return {
            "mass_balance": np.array([one.mass for one in found]),
            "energy_balance": np.array([one.energy for one in found]),
        }


def momentum_column(axis: str) -> str:
    return f"momentum_{axis}"
