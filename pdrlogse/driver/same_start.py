"""Whether the file that a resumed case names holds the data that its run began with. Collective."""

import contextlib
import os

from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import fill_initial
from pdrlogse.inputs.files import locate, read_stored
from pdrlogse.inputs.fingerprint import are_alike, fingerprint, points_of
from pdrlogse.runtime.parallel import on_root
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


def _from_snapshot(stepper: Stepper, folder: RunFolder) -> str:
    """Format 1 has no fingerprint, but a folder's first snapshot holds the data themselves."""
    with contextlib.suppress(InputError):
        header = on_root(stepper.comm, lambda: read_header(folder.snapshot(0)))
        if header.parsed_case.grid == stepper.case.grid:
            read_stored(folder.snapshot(0), header, "u", stepper.decomposition, stepper.scratch)
            return fingerprint(stepper.decomposition, stepper.scratch)
    return ""
