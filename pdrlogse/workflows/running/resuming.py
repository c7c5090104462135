"""Resuming from a file that has been read, in place or in a new folder."""

import dataclasses
import json
from collections.abc import Callable

from pdrlogse.case.schema import Case
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.errors import InputError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.solver.reopening import Resumption
from pdrlogse.storage.header import Header
from pdrlogse.storage.status import Status
from pdrlogse.workflows.running.folder_run import FolderRun, note_progress
from pdrlogse.workflows.running.job import Job


def _check_same_observables(stored: Case, wanted: Case) -> None:
    """A column of diagnostics.csv must mean the same in all its rows."""
    before, after, dimensions = stored.output, wanted.output, len(stored.grid.points)
    old_names = before.observable_columns(dimensions)
    for column, name in after.observable_columns(dimensions).items():
        if not (old_name := old_names.get(column, name if name in old_names.values() else None)):
            continue
        old, new = before.integrand(old_name, dimensions), after.integrand(name, dimensions)
        if "".join(old.text.lower().split()) != "".join(new.text.lower().split()):
            raise InputError(
                f"output.observables.{name} is {new.text!r}, but the run's column holds "
                f"{old.text!r}. Give the new observable another name."
            )
        for parameter, value in old.parameters.items():
            if new.parameters[parameter] != value:
                raise InputError(
                    f"parameters.{parameter} is {new.parameters[parameter]}, but the run's column "
                    f"{column} was measured with {value}. Give the changed observable another name."
                )


def _announce(job: Job, found: Resumption) -> None:
    for remark in found.remarks:
        job.reporter.say(remark)
    job.reporter.say(f"Resuming from {found.path}, at t = {found.header.time:g}.")
    if changed := found.changed_settings:
        job.reporter.say(f"Changed since that file was written: {', '.join(changed)}.")


def resume_in_place(job: Job, found: Resumption, rewind: bool = False) -> Status:
    """Continue the job's own folder. `rewind` says that the user chose an earlier file."""
    stepper, header, folder = found.stepper, found.header, job.folder
    end = found.inputs.case.time.end
    if stepper.now.clock.reached(end):
        if rewind:
            raise InputError(_nothing_left(header, end))
        return _already_there(job, found)
    stepper.limit.check()
    _check_same_observables(header.parsed_case, found.inputs.case)
    _announce(job, found)
    if aside := job.write(lambda: folder.set_aside_after(header.step, list(found.damaged))):
        job.reporter.say(f"Output from after that point was moved to {aside}.")
    return FolderRun(job, stepper, found.inputs, Diagnostics.resuming(found)).run(resumed=True)


def branch(job: Job, found: Resumption, claim_folder: Callable[[], Case]) -> Status:
    """Continue in a new folder. `claim_folder` returns the case that is to be stored there."""
    stepper, header = found.stepper, found.header
    if stepper.now.clock.reached(found.inputs.case.time.end):
        raise InputError(_nothing_left(header, found.inputs.case.time.end))
    stepper.limit.check()
    inputs = found.inputs._replace(case=claim_folder())
    _announce(job, found)
    return FolderRun(job, stepper, inputs, Diagnostics.resuming(found)).run(resumed=False)


def _nothing_left(header: Header, end: float) -> str:
    return (
        f"The run is at t = {header.time:g} and time.end is {end:g}. To continue, raise time.end."
    )


def _already_there(job: Job, found: Resumption) -> Status:
    stepper, header, folder = found.stepper, found.header, job.folder
    job.reporter.say(f"Nothing to do. {_nothing_left(header, found.inputs.case.time.end)}")
    status = on_root(job.comm, folder.status) or Status(folder=folder.path, end=header.time)
    if status.state != "finished":
        warnings = json.loads(header.warnings)
        at_end = header.time >= status.end - stepper.now.clock.slack(status.end)
        status = dataclasses.replace(status, state="finished", reason="end", warnings=warnings)
        note_progress(status, stepper.now)
        if at_end:  # it was killed between its last checkpoint and saying so
            job.write(lambda: status.write(folder.status_file))
    return status
