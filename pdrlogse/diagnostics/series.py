"""What was measured in a batch of steps, as arrays with one entry for each step."""

import operator
from collections.abc import Iterable, Sequence

import numpy as np

from pdrlogse.case.columns import CUT_ERROR
from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState

Columns = dict[str, Array]  # by their names in diagnostics.csv


def _array(values: Iterable[float]) -> RealArray:
    return np.fromiter(values, np.float64)


class Series:
    """The attributes are what the warnings judge. `localised` names the axes with watched edges."""

    def __init__(self, problem: Problem, states: Sequence[StepState], localised: str) -> None:
        self.states, self._problem, targets = states, problem, states[0].targets
        self._results = results = [state.result for state in states]
        self._points = [result.measured.points for result in results]
        self._modes = modes = [result.measured.modes for result in results]
        axes = range(len(problem.grid.points))
        self._spectral_moments = [[one.axes[axis] for one in modes] for axis in axes]
        self._density_moments = [[one.axes[axis] for one in self._points] for axis in axes]

        self.time = _array([state.clock.time for state in states])
        self.step_size = _array([state.tau for state in states])
        self.time_error = _array([one.time_error.size_at(one.clock.time) for one in states])
        self.correction = _array([result.correction for result in results])
        self.cut_error = _array([result.cut_error for result in results])
        self.stage_residual = _array([result.stage_residual for result in results])
        self.mass = mass = _array([one.mass for one in self._points])
        self.energy = _array([result.measured.invariants.energy for result in results])
        self.energy_drift = targets.energy_drift(self.energy)
        self._power = power = _array([one.mass for one in modes])

        # A field that has faded below ε keeps an energy, so there E/M is no frequency.
        most = abs(targets.mean_frequency) + problem.stiffness.highest_frequency
        turning = np.minimum(
            abs(self.energy / mass), np.where(mass < targets.mass / 2, most, np.inf)
        )
        # Nor is it in a pulse, whose substeps have their error measured.
        turning[[state.substeps is not None for state in states]] = 0
        dispersive = np.sqrt(_array([one.frequency_squared for one in modes]) / power)
        self.phase_per_step = self.step_size * np.maximum(dispersive, turning)

        tails = np.array([[one.tail_mass for one in axis] for axis in self._spectral_moments])
        shoulders = [[one.shoulder_mass for one in axis] for axis in self._spectral_moments]
        tails, shoulder_shares = tails / power, np.array(shoulders) / power
        self.spectral_tail = np.max(tails, axis=0)
        # The share that lies beyond the grid, if the spectrum goes on falling as it does.
        self.beyond_grid = np.max(tails**2 / np.maximum(shoulder_shares, tails + 1e-300), axis=0)

        self.edge_mass = self._largest_edge_mass(localised) / mass

    def columns(self) -> Columns:
        """In the order of the file. `peak_density` is this rank's alone."""
        mass, points, targets = self.mass, self._points, self.states[0].targets
        centers, widths, momenta = {}, {}, {}
        axes = zip(AXES, self._density_moments, self._spectral_moments, strict=False)
        for name, density, spectrum in axes:
            centers[f"center_{name}"] = center = _array([one.first for one in density]) / mass
            variance = _array([one.second for one in density]) / mass - center**2
            widths[f"width_{name}"] = np.sqrt(np.maximum(variance, 0))
            momentum = _array([one.momentum for one in spectrum])
            momenta[momentum_column(name)] = mass * momentum / self._power
        local_energy = _array([one.local_energy for one in points])
        return {
            "step": np.array([state.clock.step for state in self.states]),
            "time": self.time,
            "mass": mass,
            "energy": self.energy,
            "mass_drift": targets.mass_drift(mass),
            "energy_drift": self.energy_drift,
            "step_size": self.step_size,
            **centers,
            **momenta,
            "peak_density": _array([one.peak_density for one in points]),
            "iterations": np.array([result.iterations for result in self._results]),
            "correction": self.correction,
            "phase_per_step": self.phase_per_step,
            "spectral_tail": self.spectral_tail,
            "edge_mass": self.edge_mass,
            "kinetic_energy": self.energy - local_energy,
            **self._energy_parts(local_energy),
            **widths,
            **self._balances(),
            **({CUT_ERROR: self.cut_error} if self._problem.decomposition.strips else {}),
        }

    def _largest_edge_mass(self, axes: str) -> RealArray:
        watched = (self._density_moments[AXES.index(axis)] for axis in axes)
        masses = [_array([one.edge_mass for one in moments]) for moments in watched]
        return np.asarray(np.max([np.zeros_like(self.mass), *masses], axis=0))

    def _energy_parts(self, local_energy: RealArray) -> Columns:
        columns = self._problem.equation.energy_columns
        if not (parts := [one.energy_parts for one in self._points if one.energy_parts]):
            return dict.fromkeys(columns, local_energy)  # there is only one
        return {column: _array(map(operator.itemgetter(column), parts)) for column in columns}

    def _balances(self) -> Columns:
        if not self.states[-1].balance:
            return {}
        found = [state.imbalance for state in self.states]
        return {
            "mass_balance": _array([one.mass for one in found]),
            "energy_balance": _array([one.energy for one in found]),
        }


def momentum_column(axis: str) -> str:
    return f"momentum_{axis}"
