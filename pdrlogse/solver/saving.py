"""A solver's state into a snapshot or checkpoint, and back. Collective."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdrlogse.arrays import Real
from pdrlogse.case.loading import to_toml
from pdrlogse.case.schema import Case
from pdrlogse.equation.invariants import Invariants
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import potential_of
from pdrlogse.inputs.files import read_stored
from pdrlogse.parallel import together
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.solver import Solver
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.storage.fields import Field, read_field, write_fields
from pdrlogse.storage.header import UNKNOWN, Header

POTENTIAL = "restart/potential"


class Saver:
    def __init__(self, solver: Solver, case: Case | None = None) -> None:
        self._solver = solver
        self._case = to_toml(case or solver.case)

    def save(
        self,
        path: Path,
        checkpoint: bool = False,
        localised: str = UNKNOWN,
        warnings: str = "[]",
        notes: Mapping[str, float] | None = None,
    ) -> None:
        solver = self._solver
        state, clock, part = solver.state, solver.clock, solver.decomposition.physical
        header = Header(
            case=self._case,
            step=clock.step,
            time=clock.time,
            mass=state.invariants.mass,
            energy=state.invariants.energy,
            initial_mass=solver.targets.mass,
            initial_energy=solver.targets.energy,
            initial_energy_size=solver.targets.size,
            origin_step=clock.origin_step,
            origin_time=clock.origin_time,
            last_step=state.last_step,
            next_step=solver.adaptive.proposal if solver.adaptive else clock.tau,
            solved=state.solved,
            localised=localised,
            warnings=warnings,
        )
        fields = {"u": Field(part, state.u)}
        if checkpoint and solver.case.equation.potential_is_file:
            fields[POTENTIAL] = Field(part, solver.problem.equation.potential)
        if checkpoint and state.last_step:
            for name, values in zip(solver.method.memory_names, state.memory, strict=True):
                fields[f"restart/{name}"] = Field(solver.method.memory_part(), values)
        verify = checkpoint or solver.comm.size > 1
        write_fields(solver.comm, path, solver.grid, header, fields, notes, verify)


def restore(
    case: Case, comm: MPI.Intracomm, path: Path, header: Header, compare_potential: bool
) -> tuple[Solver, float]:
    """A solver that goes on from a file, and the mass lost if the case has fewer points.

    A potential from a file must be the stored one, unless the points change too. The file is not
    needed; but it is checked if it has a new name, or with `compare_potential`, if it can be read.
    """
    stored = header.parsed_case
    regridded = stored.grid.points != case.grid.points

    def potential(case: Case, decomposition: Decomposition) -> Real | None:
        renamed = case.equation.potential != stored.equation.potential
        if POTENTIAL not in header.checksums or (renamed and regridded):
            return potential_of(case, decomposition)
        values = np.empty(decomposition.physical.shape)
        read_stored(path, header, POTENTIAL, decomposition, values)
        if renamed or compare_potential:
            _compare_potential(case, decomposition, values, must_exist=renamed)
        return values

    solver = Solver(case, comm, potential)
    with solver.closed_on_refusal():
        state = solver.state
        mass = solver.grid.volume * read_stored(path, header, "u", solver.decomposition, state.u)
        _restore_clock(solver, header)
        if regridded:
            solver.take_targets()
            return solver, mass - solver.targets.mass
        solver.problem.measure(state)
        # A snapshot does not hold the potential, but its energy tells.
        if abs(state.invariants.energy - header.energy) > 1e-10 * state.invariants.size:
            raise _other_potential(case)
        solver.targets = Invariants(
            header.initial_mass, header.initial_energy, header.initial_energy_size
        )
        state.solved = bool(header.solved)
        names = [f"restart/{name}" for name in solver.method.memory_names]
        if all(name in header.checksums for name in names):
            state.last_step = header.last_step
            for name, values in zip(names, state.memory, strict=True):
                read_field(solver.comm, path, header, name, solver.method.memory_part(), values)
    return solver, 0.0


def _restore_clock(solver: Solver, header: Header) -> None:
    time = solver.case.time
    solver.clock = Clock(time.step, header.step, header.time)
    if time.step == header.parsed_case.time.step:
        solver.clock.set_origin(header.origin_step, header.origin_time)
        if solver.adaptive:
            solver.adaptive.proposal = header.next_step


def _compare_potential(
    case: Case, decomposition: Decomposition, stored: Real, must_exist: bool
) -> None:
    try:
        current = potential_of(case, decomposition)
    except InputError:
        if must_exist:
            raise
        return
    with together(decomposition.comm):
        if current is None or not np.allclose(current, stored, rtol=1e-13, atol=1e-13):
            raise _other_potential(case)


def _other_potential(case: Case) -> InputError:
    return InputError(
        f"equation.potential differs: {case.equation.potential} does not give the values that the "
        "run began with. A `restart` from a checkpoint has those; otherwise start a new run."
    )
