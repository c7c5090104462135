"""Going on from the newest sound checkpoint, in place or in a new folder."""

import dataclasses
import functools
import gc
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pdrlogse.case.schema import Case
from pdrlogse.driver.job import Job
from pdrlogse.driver.loop import Loop
from pdrlogse.errors import InputError
from pdrlogse.parallel import on_root
from pdrlogse.solver.saving import restore
from pdrlogse.solver.solver import Solver
from pdrlogse.storage.header import DamagedFile, Header, read_header
from pdrlogse.storage.status import Status


class Restored(NamedTuple):
    solver: Solver
    path: Path
    header: Header
    dropped_mass: float
    damaged: dict[Path, str]

    @property
    def regridded(self) -> bool:
        return self.solver.case.grid.points != self.header.parsed_case.grid.points


def restore_newest(
    job: Job,
    files: list[Path],
    case_from: Callable[[Case], Case],
    may_regrid: bool,
    compare_potential: bool,
) -> Restored:
    """Try the files from last to first, changing nothing. `case_from` gets the stored case."""
    damaged: dict[Path, str] = {}
    for path in reversed(files):
        try:
            header = on_root(job.comm, functools.partial(read_header, path))
            stored = header.parsed_case
            case = on_root(job.comm, functools.partial(case_from, stored))
            check_same_problem(stored, case, may_regrid)
            solver, dropped = restore(case, job.comm, path, header, compare_potential)
        except DamagedFile as error:
            damaged[path] = str(error)
        else:
            return Restored(solver, path, header, dropped, damaged)
        gc.collect()  # the error's traceback may hold a whole solver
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


def _problem(case: Case) -> dict[str, Any]:
    """What a restart may not change. Files may have moved, so their folders do not count."""
    tables, equation = case.to_dict(), case.equation
    initial = tables.get("initial", {})
    potential = equation.potential and "".join(equation.potential.split())
    return {
        "equation.lambda": equation.lambda_,
        "equation.epsilon": equation.epsilon,
        "equation.regularization": equation.regularization,
        "equation.potential": "an array file" if equation.potential_is_file else potential,
        "grid.bounds": tables["grid"]["bounds"],
        "grid.points": tables["grid"]["points"],
        "initial": Path(initial["file"]).name if "file" in initial else initial,
    }


def _shown(value: Any) -> str:
    return "none" if value is None else str(value)


def _announce(job: Job, restored: Restored) -> None:
    for message in restored.damaged.values():
        job.reporter.say(f"Warning: {message} An older checkpoint is used.")
    job.reporter.say(f"Going on from {restored.path}, at t = {restored.header.time:g}.")


def resume_in_place(job: Job, restored: Restored, rewind: bool = False) -> Status:
    """Continue the job's own folder. `rewind` says that the user chose an earlier file."""
    solver, header, folder = restored.solver, restored.header, job.folder
    end = solver.case.time.end
    if solver.clock.reached(end):
        if rewind:
            raise InputError(_nothing_left(header, end))
        return _already_there(job, restored)
    solver.stiffness.check()
    _announce(job, restored)
    if aside := job.write(lambda: folder.set_aside_after(header.step, list(restored.damaged))):
        job.reporter.say(f"Output from after that point was moved to {aside}.")
    return Loop(job, solver, header.localised, json.loads(header.warnings)).run(resumed=True)


def branch(job: Job, restored: Restored, claim_folder: Callable[[], None]) -> Status:
    """Continue in a new folder."""
    solver, header = restored.solver, restored.header
    if solver.clock.reached(solver.case.time.end):
        raise InputError(_nothing_left(header, solver.case.time.end))
    solver.stiffness.check()
    claim_folder()
    _announce(job, restored)
    warnings = json.loads(header.warnings)
    if restored.regridded:
        warnings = [warning for warning in warnings if warning["kind"] != "resolution"]
        before, after = header.parsed_case.grid.points, solver.case.grid.points
        text = f"Resampled from {list(before)} to {list(after)} points, with new invariants."
        if any(new < old for new, old in zip(after, before, strict=True)):
            share = restored.dropped_mass / (solver.targets.mass + restored.dropped_mass)
            text += f" Coarsening dropped the mass {restored.dropped_mass:.3e} ({share:.1e} of it)."
        job.reporter.say(text)
    return Loop(job, solver, header.localised, warnings).run(resumed=False)


def _nothing_left(header: Header, end: float) -> str:
    return f"The run is at t = {header.time:g} and time.end is {end:g}. To go on, raise time.end."


def _already_there(job: Job, restored: Restored) -> Status:
    solver, header, folder = restored.solver, restored.header, job.folder
    job.reporter.say(f"Nothing to do. {_nothing_left(header, solver.case.time.end)}")
    status = on_root(job.comm, folder.status) or Status(folder=folder.path, end=header.time)
    if status.state != "finished":
        warnings = json.loads(header.warnings)
        at_end = header.time >= status.end - solver.clock.slack(status.end)
        status = dataclasses.replace(
            status,
            state="finished",
            reason="end",
            step=header.step,
            time=header.time,
            warnings=warnings,
        )
        status.mass_drift, status.energy_drift = solver.targets.drift(*solver.state.invariants[:2])
        if at_end:  # it was killed between its last checkpoint and saying so
            job.write(lambda: status.write(folder.status_file))
    return status
