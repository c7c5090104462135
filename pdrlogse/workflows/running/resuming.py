"""Going on from a file that has been read, in place or in a new folder."""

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
    before, after = stored.output.observables or {}, wanted.output.observables or {}
    for name in sorted(before.keys() & after.keys()):
        if "".join(before[name].lower().split()) != "".join(after[name].lower().split()):
            raise InputError(
                f"output.observables.{name} is {after[name]!r}, but the run's column holds "
                f"{before[name]!r}. Give the new one another name."
            )


def _announce(job: Job, found: Resumption) -> None:
    for remark in found.remarks:
        job.reporter.say(remark)
    job.reporter.say(f"Going on from {found.path}, at t = {found.header.time:g}.")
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
    return f"The run is at t = {header.time:g} and time.end is {end:g}. To go on, raise time.end."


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
