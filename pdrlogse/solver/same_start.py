"""Whether a resumed run is offered the data that it began with. Collective."""

import contextlib

from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import fill_initial, sample_key
from pdrlogse.inputs.files import locate, read_stored
from pdrlogse.inputs.fingerprint import are_alike, fingerprint, points_of
from pdrlogse.inputs.user_fields import UserFields
from pdrlogse.runtime.parallel import on_root
from pdrlogse.solver.restoring import are_close
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.stepper import Stepper
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage import faults
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.header import read_header


def check_same_start(stepper: Stepper, inputs: Inputs, folder: RunFolder | None) -> Inputs:
    """Raises if initial.file holds other data. The run does not need the file, so it may be gone.

    The result has a note if the data could not be compared, and a fingerprint if one was found.
    """
    case, decomposition = stepper.problem.case, stepper.problem.decomposition
    if not (file := case.initial and case.initial.file):
        return inputs
    is_recorded = bool(inputs.fingerprint)
    if folder and not is_recorded:
        inputs = inputs._replace(fingerprint=_from_snapshot(stepper, folder))
    record = inputs.fingerprint
    note = f"Note: {file} could not be compared with the data that the run began with."
    not_compared = inputs._replace(readings=(*inputs.readings, note))
    is_there = on_root(decomposition.comm, lambda: faults.is_present(locate(file)[0]))
    if not (is_there and record and points_of(record) == case.grid.points):
        return not_compared
    try:
        fill_initial(case, None, decomposition, stepper.scratch)
    except InputError:
        if is_recorded:
            raise
        return not_compared  # an earlier release may have read it
    if not are_alike(record, fingerprint(decomposition, stepper.scratch)):
        raise InputError(
            f"The initial data differ: {file} does not hold the data that the run began with. "
            "Start a new run in another folder, or use `restart` to continue with the original "
            "data."
        )
    return inputs


def check_same_user_fields(stepper: Stepper, inputs: Inputs, given: UserFields) -> None:
    problem = stepper.problem
    case, decomposition = problem.case, problem.decomposition
    if given.potential is not None:
        values = sample_key(case, "potential", decomposition, given=given.potential)
        if not are_close(problem.comm, values, problem.equation.sampled["potential"]):
            raise _other_given("potential")
    if given.initial is not None:
        fill_initial(case, given.initial, decomposition, stepper.scratch)
        offered = fingerprint(decomposition, stepper.scratch)
        if not (inputs.fingerprint and are_alike(inputs.fingerprint, offered)):
            raise _other_given("initial")


def _other_given(name: str) -> InputError:
    return InputError(
        f"`{name}=` does not give the values that the run began with. Start a new run in another "
        "folder, or use `restart` to continue with the original values."
    )


def _from_snapshot(stepper: Stepper, folder: RunFolder) -> str:
    """Format 1 has no fingerprint, but a folder's first snapshot holds the data themselves."""
    problem = stepper.problem
    with contextlib.suppress(InputError):
        header = on_root(problem.comm, lambda: read_header(folder.snapshot(0)))
        if Grid.of(header.parsed_case) == problem.grid:
            read_stored(folder.snapshot(0), header, "u", problem.decomposition, stepper.scratch)
            return fingerprint(problem.decomposition, stepper.scratch)
    return ""
