"""Whether a resumed run is offered the data that it began with. Collective."""

import contextlib
import os

from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import fill_initial, sample_key
from pdrlogse.inputs.files import locate, read_stored
from pdrlogse.inputs.fingerprint import are_alike, fingerprint, points_of
from pdrlogse.inputs.given import Given
from pdrlogse.runtime.parallel import on_root
from pdrlogse.simulation.restoring import are_close
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.header import read_header


def check_same_start(stepper: Stepper, folder: RunFolder | None) -> None:
    """Raises if it holds others. The run does not need the file, so it may be gone."""
    case, decomposition = stepper.case, stepper.decomposition
    if not (file := case.initial and case.initial.file):
        return
    is_recorded = bool(stepper.initial_fingerprint)
    if folder and not is_recorded:
        stepper.initial_fingerprint = _from_snapshot(stepper, folder)
    record = stepper.initial_fingerprint
    not_compared = f"Note: {file} could not be compared with the data that the run began with."
    is_there = on_root(stepper.comm, lambda: os.path.exists(locate(file)[0]))
    if not (is_there and record and points_of(record) == case.grid.points):
        stepper.readings.append(not_compared)
        return
    try:
        fill_initial(case, None, decomposition, stepper.scratch)
    except InputError:
        if is_recorded:
            raise
        stepper.readings.append(not_compared)  # an earlier release may have read it
        return
    if not are_alike(record, fingerprint(decomposition, stepper.scratch)):
        raise InputError(
            f"The initial data differ: {file} does not hold those that the run began with. Start "
            "a new run in another folder, or go on with the old data by `restart`."
        )


def check_same_given(stepper: Stepper, given: Given) -> None:
    case, decomposition = stepper.case, stepper.decomposition
    if given.potential is not None:
        values = sample_key(case, "potential", decomposition, given=given.potential)
        if not are_close(stepper.comm, values, stepper.problem.equation.sampled["potential"]):
            raise _other_given("potential")
    if given.initial is not None:
        fill_initial(case, given.initial, decomposition, stepper.scratch)
        record, offered = stepper.initial_fingerprint, fingerprint(decomposition, stepper.scratch)
        if not (record and are_alike(record, offered)):
            raise _other_given("initial")


def _other_given(name: str) -> InputError:
    return InputError(
        f"`{name}=` does not give the values that the run began with. Start a new run in another "
        "folder, or go on with the old values by `restart`."
    )


def _from_snapshot(stepper: Stepper, folder: RunFolder) -> str:
    """Format 1 has no fingerprint, but a folder's first snapshot holds the data themselves."""
    with contextlib.suppress(InputError):
        header = on_root(stepper.comm, lambda: read_header(folder.snapshot(0)))
        if header.parsed_case.grid == stepper.case.grid:
            read_stored(folder.snapshot(0), header, "u", stepper.decomposition, stepper.scratch)
            return fingerprint(stepper.decomposition, stepper.scratch)
    return ""
