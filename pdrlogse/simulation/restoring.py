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
from pdrlogse.simulation.balance import Balance
from pdrlogse.simulation.clock import Clock, Origin
from pdrlogse.simulation.saving import carried_datasets
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.simulation.time_error import TimeError
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.storage.fields import read_fields
from pdrlogse.storage.header import Header


class Restored(NamedTuple):
    stepper: Stepper
    regridded: bool
    dropped_mass: float  # by a coarser grid


def restore(
    case: Case, comm: MPI.Intracomm, path: Path, header: Header, compare_files: bool
) -> Restored:
    """A stepper that goes on from a file.

    A potential from a file must be the stored one, unless the points change too. The file is not
    needed; but it is checked if it has a new name, or with `compare_files`, if it can be read.
    """
    stored = header.parsed_case
    regridded = stored.grid.points != case.grid.points

    def sample(case: Case, key: str, decomposition: Decomposition) -> Array:
        renamed = getattr(case.equation, key) != getattr(stored.equation, key)
        if f"restart/{key}" not in header.checksums or (renamed and regridded):
            return sample_key(case, key, decomposition)
        values = np.empty(decomposition.point_part.shape, np.complex128)
        read_stored(path, header, f"restart/{key}", decomposition, values)
        if renamed or compare_files:
            _compare(case, key, decomposition, values, must_exist=renamed)
        return values

    stepper = Stepper(case, comm, sample)
    with stepper.closed_on_refusal():
        u = stepper.first_fields.u
        mass = stepper.grid.volume * read_stored(path, header, "u", stepper.decomposition, u)
        clock = Clock.starting(case.time.step, header.step, header.time)
        same_step = case.time.step == stored.time.step
        if same_step:
            origin = Origin(header.origin_step, header.origin_time, clock.tau)
            clock = clock._replace(origin=origin)
        stepper.begin_at(clock)
        if same_step:
            stepper.now = stepper.now._replace(next_tau=header.next_step)
        time_error = TimeError.from_json(header.time_error_samples)
        if not same_step or (case.scheme, case.time.tolerance) != (
            stored.scheme,
            stored.time.tolerance,
        ):
            time_error = time_error.closed_at(header.step, header.time)
        stepper.now = stepper.now._replace(time_error=time_error)
        stepper.initial_fingerprint = header.initial_fingerprint
        if regridded:
            return Restored(stepper, True, mass - stepper.targets.mass)
        _restore_history(stepper, path, header)
    return Restored(stepper, False, 0.0)


def _restore_history(stepper: Stepper, path: Path, header: Header) -> None:
    """Replace what was made from u alone by what the run had."""
    state = stepper.now.state
    balance = Balance.from_json(header.balance) if header.balance else None
    if stepper.case.equation.file_keys and not _has_same_potential(stepper, header, balance):
        raise _other_values(stepper.case, "potential")
    stepper.targets = Invariants(
        header.initial_mass, header.initial_energy, header.initial_energy_size
    )
    state = state._replace(solved=bool(header.solved))
    carried = carried_datasets(stepper, state.fields)
    if carried.keys() <= header.checksums.keys():
        read_fields(stepper.comm, path, header, carried)
        state = state._replace(last_tau=header.last_step)
    stepper.now = stepper.now._replace(state=state, balance=balance)


def _has_same_potential(stepper: Stepper, header: Header, balance: Balance | None) -> bool:
    """A snapshot does not hold it, but the energy tells, and the rate at which the mass changes."""
    found = stepper.now.state.measured.invariants
    ours, theirs = (one.recent[-1].mass if one else 0 for one in (stepper.now.balance, balance))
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
