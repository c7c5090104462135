"""A stepper from a snapshot or checkpoint. Collective."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.equation.invariants import Invariants
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import real_if_it_is, sample_key
from pdrlogse.inputs.files import read_stored
from pdrlogse.runtime.arrays import Array
from pdrlogse.solver.balance import Balance
from pdrlogse.solver.clock import Clock, Origin
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.saving import carried_datasets
from pdrlogse.solver.state import StepState
from pdrlogse.solver.stepper import Stepper
from pdrlogse.solver.time_error import TimeError
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.storage.fields import read_fields
from pdrlogse.storage.header import Header


class Restored(NamedTuple):
    stepper: Stepper
    regridded: bool
    dropped_mass: float  # by a coarser grid
    readings: list[str]  # what was read from which file, if the checkpoint's potential would not do


def restore(
    case: Case, comm: MPI.Intracomm, path: Path, header: Header, compare_files: bool
) -> Restored:
    """A stepper that goes on from a file.

    A potential from a file must be the stored one, unless the points change too. The file is not
    needed; but it is checked if it has a new name, or with `compare_files`, if it can be read.
    """
    stored = header.parsed_case
    regridded, readings = stored.grid.points != case.grid.points, list[str]()

    def sample(case: Case, key: str, decomposition: Decomposition) -> Array:
        renamed = getattr(case.equation, key) != getattr(stored.equation, key)
        if f"restart/{key}" not in header.checksums or (renamed and regridded):
            return sample_key(case, key, decomposition, readings.append)
        values = np.empty(decomposition.subdomain.shape, np.complex128)
        read_stored(path, header, f"restart/{key}", decomposition, values)
        if renamed or compare_files:
            _compare(case, key, decomposition, values, must_exist=renamed)
        return values

    problem = Problem.build(case, comm, sampler=sample)
    with problem.closed_on_refusal():
        u = problem.space.new_field()
        mass = problem.grid.volume * read_stored(path, header, "u", problem.decomposition, u)
        clock = Clock.starting(case.time.step, header.step, header.time)
        if same_step := case.time.step == stored.time.step:
            origin = Origin(header.origin_step, header.origin_time, clock.tau)
            clock = clock._replace(origin=origin)
        stepper = Stepper(problem, u, clock)
        time_error = TimeError.from_json(header.time_error_samples)
        same_method = case.scheme == stored.scheme and case.time.tolerance == stored.time.tolerance
        if not (same_step and same_method):
            time_error = time_error.closed_at(header.step, header.time)
        next_tau = header.next_step if same_step else clock.tau
        state = stepper.now._replace(next_tau=next_tau, time_error=time_error)
        stepper.resume(state if regridded else _with_history(problem, state, path, header))
    return Restored(stepper, regridded, mass - state.targets.mass if regridded else 0.0, readings)


def _with_history(problem: Problem, state: StepState, path: Path, header: Header) -> StepState:
    """What was made from u alone is replaced by what the run had."""
    balance = Balance.from_json(header.balance) if header.balance else None
    if problem.case.equation.file_keys and not _has_same_potential(state, header, balance):
        raise _other_values(problem.case, "potential")
    targets = Invariants(header.initial_mass, header.initial_energy, header.initial_energy_size)
    result = state.result._replace(solved=bool(header.solved))
    carried = carried_datasets(problem.decomposition, result.fields)
    if carried.keys() <= header.checksums.keys():
        read_fields(problem.comm, path, header, carried)
        result = result._replace(last_tau=header.last_step)
    return state._replace(result=result, targets=targets, balance=balance)


def _has_same_potential(state: StepState, header: Header, balance: Balance | None) -> bool:
    """A snapshot does not hold it, but the energy tells, and the rate at which the mass changes."""
    found = state.measured.invariants
    ours, theirs = (one.recent[-1].mass if one else 0 for one in (state.balance, balance))
    return abs(found.energy - header.energy) <= 1e-10 * found.energy_scale and math.isclose(
        ours, theirs, abs_tol=1e-10 * found.mass
    )


def _compare(
    case: Case, key: str, decomposition: Decomposition, stored: Array, must_exist: bool
) -> None:
    try:
        current = sample_key(case, key, decomposition)
    except InputError:
        if must_exist:
            raise
        return
    if not are_close(decomposition.comm, current, stored):
        raise _other_values(case, key)


def are_close(comm: MPI.Intracomm, values: Array, stored: Array) -> bool:
    """To round-off, and but for an imaginary part that was dropped as such."""
    is_close = np.allclose(real_if_it_is(comm, values), stored, rtol=1e-13, atol=1e-13)
    return bool(comm.allreduce(is_close, MPI.LAND))


def _other_values(case: Case, key: str) -> InputError:
    return InputError(
        f"equation.{key} differs: {getattr(case.equation, key)} does not give the values that the "
        "run began with. A `restart` from a checkpoint has those; otherwise start a new run."
    )
