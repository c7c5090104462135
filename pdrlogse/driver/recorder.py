"""The rows of diagnostics.csv. They are kept raw and reduced in batches, so a row costs little."""

import numpy as np
from mpi4py import MPI

from pdrlogse.arrays import Array
from pdrlogse.case.expressions import AXES
from pdrlogse.equation.moments import (
    FIRST,
    FOURTH,
    MOMENTS,
    PEAK,
    RIM,
    TOTAL,
    add_moments,
    by_axis,
    physical_weights,
)
from pdrlogse.solver.solver import Solver
from pdrlogse.storage.header import UNKNOWN

BATCH = 1024
LOCALISED = 1e-6  # the most mass near the edge of an axis along which a field counts as localised

Columns = dict[str, Array]


class Recorder:
    """`localised` names the axes whose edges the field started clear of, once that is known."""

    def __init__(self, solver: Solver, localised: str = UNKNOWN) -> None:
        self.localised = localised
        self._solver = solver
        self._weights = physical_weights(solver.decomposition)
        self._moments = np.zeros((BATCH, 2, MOMENTS))
        self._scalars: list[tuple[float, ...]] = []

    def record(self) -> bool:
        """Note the present state, without communication. Returns whether the batch is full."""
        solver, row = self._solver, len(self._scalars)
        state, clock = solver.state, solver.clock
        add_moments(state.u[None], 0, self._weights, self._moments[row, 0])
        self._moments[row, 1] = state.moments
        mass, energy, _ = state.invariants
        self._scalars.append(
            (clock.step, clock.time, mass, energy, solver.tau, state.iterations, state.correction)
        )
        return row + 1 == BATCH

    def take(self) -> Columns:
        """The rows noted since the last call, on every rank; empty if none. Collective."""
        if not self._scalars:
            return {}
        comm, dimensions = self._solver.comm, len(self._solver.grid.points)
        step, time, mass, energy, tau, iterations, correction = np.array(self._scalars).T
        moments = self._moments[: len(step)]
        self._scalars.clear()
        peak = moments[:, 0, PEAK].copy()
        comm.Allreduce(MPI.IN_PLACE, peak, MPI.MAX)
        comm.Allreduce(MPI.IN_PLACE, moments)
        space, spectrum = np.moveaxis(moments / moments[:, :, TOTAL, None], 1, 0)

        edge = by_axis(space, RIM, dimensions, spectral=False)
        axes = AXES[:dimensions]
        if self.localised == UNKNOWN:
            self.localised = "".join(np.array(axes)[edge[0] < LOCALISED])
        centers = by_axis(space, FIRST, dimensions, spectral=False).T
        momenta = mass * by_axis(spectrum, FIRST, dimensions, spectral=True).T
        frequency = np.maximum(np.sqrt(spectrum[:, FOURTH]), np.abs(energy / mass))
        mass_drift, energy_drift = self._solver.targets.drift(mass, energy)
        return {
            "step": step.astype(int),
            "time": time,
            "mass": mass,
            "energy": energy,
            "mass_drift": mass_drift,
            "energy_drift": energy_drift,
            "step_size": tau,
            **{f"center_{axis}": values for axis, values in zip(axes, centers, strict=True)},
            **{f"momentum_{axis}": values for axis, values in zip(axes, momenta, strict=True)},
            "peak_density": peak,
            "iterations": iterations.astype(int),
            "correction": correction,
            "phase_per_step": tau * frequency,
            "spectral_tail": by_axis(spectrum, RIM, dimensions, spectral=True).max(axis=1),
            "edge_mass": edge[:, [axis in self.localised for axis in axes]].max(axis=1, initial=0),
        }
