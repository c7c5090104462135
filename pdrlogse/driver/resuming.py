"""Going on from the newest sound checkpoint, in place or in a new folder."""

import dataclasses
import functools
import gc
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pdrlogse.case.schema import Case
from pdrlogse.case.values import split_array_name
from pdrlogse.driver.folder_run import FolderRun, note_progress
from pdrlogse.driver.job import Job
from pdrlogse.errors import InputError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.simulation import inspection
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.restoring import Restored, restore
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.simulation.warnings import merged
from pdrlogse.storage.header import UNKNOWN, DamagedFile, Header, read_header
from pdrlogse.storage.sharing import check_same_file
from pdrlogse.storage.status import Status

ADJUSTABLE = {"time", "scheme", "output"}


class Resumption(NamedTuple):
    restored: Restored
    path: Path
    header: Header
    damaged: dict[Path, str]  # the newer files that were passed over, and why

    @property
    def stepper(self) -> Stepper:
        return self.restored.stepper

    @property
    def names_another_initial_file(self) -> bool:
        """`check_same_problem` leaves only its folder free to differ."""
        return self.stepper.case.initial != self.header.parsed_case.initial

    def diagnostics(self) -> Diagnostics:
        """Those of the run so far."""
        stepper, localised = self.stepper, self.header.localised
        if localised == UNKNOWN:
            return Diagnostics.starting(stepper)
        found = inspection.of_the_potentials(stepper) if self.restored.regridded else []
        return Diagnostics(stepper, localised, merged(json.loads(self.header.warnings), found))


def restore_newest(
    job: Job,
    files: list[Path],
    case_from: Callable[[Case], Case],
    *,
    may_regrid: bool,
    compare_files: bool,
) -> Resumption:
    """Try the files from last to first, changing nothing. `case_from` gets the stored case."""
    damaged: dict[Path, str] = {}
    for path in reversed(files):
        try:
            header = on_root(job.comm, functools.partial(read_header, path))
            stored = header.parsed_case
            case = on_root(job.comm, functools.partial(case_from, stored))
            check_same_problem(stored, case, may_regrid)
            check_same_file(job.comm, path)
            restored = restore(case, job.comm, path, header, compare_files)
        except DamagedFile as error:
            damaged[path] = str(error)
        else:
            return Resumption(restored, path, header, damaged)
        gc.collect()  # the error's traceback may hold a whole stepper
    raise InputError(
        f"There is no sound checkpoint, and nothing was changed. {' '.join(damaged.values())} "
        "Restart from a file in snapshots/, or start again with --overwrite."
    )


def check_same_problem(stored: Case, wanted: Case, may_regrid: bool) -> None:
    before, after = _problem(stored), _problem(wanted)
    changed = [key for key in before if before[key] != after[key]]
    if changed == ["grid.points"] and may_regrid:
        return
    if changed:
        changes = "; ".join(
            "the initial data differ"
            if key == "initial"
            else f"{key} is {_shown(after[key])}, but the run has {_shown(before[key])}"
            for key in changed
        )
        mend = "Start a new run; initial.file takes a snapshot of this one."
        if changed == ["grid.points"]:
            mend = "To go on with other points, use `restart` with --out NEW."
        raise InputError(f"The run cannot go on as another problem: {changes}. {mend}")


def _check_same_observables(stored: Case, wanted: Case) -> None:
    before, after = stored.output.observables or {}, wanted.output.observables or {}
    for name in sorted(before.keys() & after.keys()):
        if "".join(before[name].lower().split()) != "".join(after[name].lower().split()):
            raise InputError(
                f"output.observables.{name} is {after[name]!r}, but the run's column holds "
                f"{before[name]!r}. Give the new one another name."
            )


def _problem(case: Case) -> dict[str, Any]:
    """What a restart may not change: every key outside the `ADJUSTABLE` sections."""
    tables = case.model_dump(mode="json", by_alias=True, exclude=ADJUSTABLE)
    # Files may have moved, so their folders do not count.
    initial = tables.pop("initial") or {}
    keys = {}
    for section, table in tables.items():
        for key, value in table.items():
            if isinstance(value, str):
                value = "an array file" if split_array_name(value) else "".join(value.split())
            keys[f"{section}.{key}"] = value
    return keys | {"initial": Path(initial["file"]).name if initial.get("file") else initial}


def _settings(case: Case) -> dict[str, Any]:
    tables = case.model_dump(mode="json", include=ADJUSTABLE)
    return {f"{name}.{key}": value for name in tables for key, value in tables[name].items()}


def _shown(value: Any) -> str:
    return "none" if value is None else str(value)


def _announce(job: Job, found: Resumption) -> None:
    for message in found.damaged.values():
        job.reporter.say(f"Warning: {message} An older checkpoint is used.")
    job.reporter.say(f"Going on from {found.path}, at t = {found.header.time:g}.")
    before, after = (_settings(case) for case in (found.header.parsed_case, found.stepper.case))
    if changed := [f"{key} = {_shown(after[key])}" for key in after if after[key] != before[key]]:
        job.reporter.say(f"Changed since that file was written: {', '.join(changed)}.")


def resume_in_place(job: Job, found: Resumption, rewind: bool = False) -> Status:
    """Continue the job's own folder. `rewind` says that the user chose an earlier file."""
    stepper, header, folder = found.stepper, found.header, job.folder
    end = stepper.case.time.end
    if stepper.now.clock.reached(end):
        if rewind:
            raise InputError(_nothing_left(header, end))
        return _already_there(job, found)
    stepper.limit.check()
    _check_same_observables(header.parsed_case, stepper.case)
    _announce(job, found)
    if aside := job.write(lambda: folder.set_aside_after(header.step, list(found.damaged))):
        job.reporter.say(f"Output from after that point was moved to {aside}.")
    return FolderRun(job, stepper, found.diagnostics()).run(resumed=True)


def branch(job: Job, found: Resumption, claim_folder: Callable[[], None]) -> Status:
    """Continue in a new folder."""
    stepper, header = found.stepper, found.header
    if stepper.now.clock.reached(stepper.case.time.end):
        raise InputError(_nothing_left(header, stepper.case.time.end))
    stepper.limit.check()
    claim_folder()
    _announce(job, found)
    if found.restored.regridded:
        before, after = header.parsed_case.grid.points, stepper.case.grid.points
        text = f"Resampled from {list(before)} to {list(after)} points, with new invariants."
        dropped = found.restored.dropped_mass
        if any(new < old for new, old in zip(after, before, strict=True)):
            share = dropped / (stepper.targets.mass + dropped)
            text += f" Coarsening dropped the mass {dropped:.3e} ({share:.1e} of it)."
        job.reporter.say(text)
    return FolderRun(job, stepper, found.diagnostics()).run(resumed=False)


def _nothing_left(header: Header, end: float) -> str:
    return f"The run is at t = {header.time:g} and time.end is {end:g}. To go on, raise time.end."


def _already_there(job: Job, found: Resumption) -> Status:
    stepper, header, folder = found.stepper, found.header, job.folder
    job.reporter.say(f"Nothing to do. {_nothing_left(header, stepper.case.time.end)}")
    status = on_root(job.comm, folder.status) or Status(folder=folder.path, end=header.time)
    if status.state != "finished":
        warnings = json.loads(header.warnings)
        at_end = header.time >= status.end - stepper.now.clock.slack(status.end)
        status = dataclasses.replace(status, state="finished", reason="end", warnings=warnings)
        note_progress(status, stepper)
        if at_end:  # it was killed between its last checkpoint and saying so
            job.write(lambda: status.write(folder.status_file))
    return status
