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
    energy_shift: float | None  # of the energy that is kept, if the strips are others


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
        if problem.decomposition.strips:
            state = state._replace(result=state.result._replace(cut_error=header.cut_error))
        else:
            state = state._replace(past_cut_error=header.cut_error)
        shift = None if regridded else _energy_shift(problem, state, header)
        stepper.resume(state if regridded else _with_history(problem, state, path, header, shift))
    dropped_mass = mass - state.targets.mass if regridded else 0.0
    return Restored(stepper, regridded, dropped_mass, readings, shift)


def _energy_shift(problem: Problem, state: StepState, header: Header) -> float | None:
    """Other strips give the same field another energy, by what the grid fails to resolve."""
    strips = problem.decomposition.strips
    halo = strips.halo if strips else 0
    if (problem.case.grid.strips, halo) == (header.parsed_case.grid.strips, header.halo):
        return None
    shift = state.measured.invariants.energy - header.energy
    if state.balance and header.balance:  # a driven potential may jump just now
        ours, theirs = state.balance.recent[-1], Balance.from_json(header.balance).recent[-1]
        shift -= ours.driven_energy - theirs.driven_energy
    return shift


def _with_history(
    problem: Problem, state: StepState, path: Path, header: Header, energy_shift: float | None
) -> StepState:
    """What was made from u alone is replaced by what the run had."""
    balance = Balance.from_json(header.balance) if header.balance else None
    slack = 0.0 if energy_shift is None else _unresolved_energy(problem, state)
    if problem.case.equation.file_keys and not _has_same_potential(state, header, balance, slack):
        raise _other_values(problem.case, "potential")
    energy = header.initial_energy + (energy_shift or 0.0)
    targets = Invariants(header.initial_mass, energy, header.initial_energy_size)
    result = state.result._replace(solved=bool(header.solved))
    carried = carried_datasets(problem.decomposition, result.fields)
    if carried.keys() <= header.checksums.keys():
        read_fields(problem.comm, path, header, carried)
        result = result._replace(last_tau=header.last_step)
    return state._replace(result=result, targets=targets, balance=balance)


def _unresolved_energy(problem: Problem, state: StepState) -> float:
    """More than the cuts can make of the energy."""
    along_x = state.measured.modes.axes[0]
    return 4 * problem.highest_mode * (along_x.tail_mass + along_x.shoulder_mass)


def _has_same_potential(
    state: StepState, header: Header, balance: Balance | None, slack: float
) -> bool:
    """A snapshot does not hold it, but the energy tells, and the rate at which the mass changes."""
    found = state.measured.invariants
    ours, theirs = (one.recent[-1].mass if one else 0 for one in (state.balance, balance))
    has_same_energy = abs(found.energy - header.energy) <= 1e-10 * found.energy_scale + slack
    return has_same_energy and math.isclose(ours, theirs, abs_tol=1e-10 * found.mass)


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
        "run began with. Use `restart` from a checkpoint, which stores the original values, or "
        "start a new run."
    )
