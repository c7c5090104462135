"""`run` and `restart`: which folder, and from which state. All is collective.

Whatever can be refused is refused before the folder is changed.
"""

import os
from pathlib import Path

from mpi4py import MPI

from pdrlogse.case.loading import Overrides, Source, load_case
from pdrlogse.case.schema import Case
from pdrlogse.driver.folder_run import FolderRun
from pdrlogse.driver.job import Job, new_job
from pdrlogse.driver.resuming import branch, restore_newest, resume_in_place
from pdrlogse.driver.same_start import check_same_start
from pdrlogse.errors import InputError
from pdrlogse.inputs.files import locate
from pdrlogse.runtime import signals
from pdrlogse.runtime.parallel import on_root
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.storage.faults import looking_at
from pdrlogse.storage.folder import RUNS, RunFolder, make_fresh, name_for, step_of
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.storage.status import Status


def run(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    walltime: str | float | None = None,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> Status:
    """Run a case into the folder `out`, by default a fresh one under runs/, as `pdrlogse run` does.

    `walltime` is a duration such as "12h", or seconds. The result has `folder`, `state`
    ("finished" or "stopped"), `reason`, `step`, `time` and `warnings`. Raises InputError for bad
    input and RunError for a failure, on all ranks.
    """
    with new_job(comm, walltime, quiet, None) as job:
        return run_case(
            job, case, {}, None if out is None else Path(out).expanduser(), resume, overwrite
        )


def run_case(
    job: Job, source: Source, overrides: Overrides, out: Path | None, resume: bool, overwrite: bool
) -> Status:
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other. Give one of them.")
    if out is None and resume:
        raise InputError("--resume needs the run's folder. Give it with --out.")
    case = on_root(job.comm, lambda: load_case(source, overrides))
    if out is not None and resume and on_root(job.comm, RunFolder(out).holds_run):
        job.hold(out)
        return _continue(job, case, compare_files=True)
    if out is not None:
        on_root(job.comm, lambda: _check_free(RunFolder(out), case, overwrite))
    with Stepper.started(case, job.comm) as stepper:
        _claim(job, out, name_for(source), case, overwrite)
        return FolderRun(job, stepper).run(resumed=False)


def restart(job: Job, source: Path, overrides: Overrides, out: Path | None) -> Status:
    with looking_at(source):
        is_file = on_root(job.comm, source.is_file)
        home = on_root(job.comm, lambda: (_home_of if is_file else RunFolder.existing)(source))
    in_place = home is not None and (
        out is None or on_root(job.comm, lambda: out.resolve() == home.path.resolve())
    )
    # The folder's case.toml has the settings of the last restart, which older files lack.
    latest = on_root(job.comm, home.case) if home else None

    def case_from(stored: Case) -> Case:
        return load_case(latest or stored, overrides)

    if home and in_place:
        job.hold(home.path)
        if not is_file and latest:
            return _continue(job, on_root(job.comm, lambda: case_from(latest)), compare_files=False)
    files = [source] if is_file or not home else on_root(job.comm, home.checkpoints)
    found = restore_newest(job, files, case_from, may_regrid=not in_place, compare_files=False)
    last = on_root(job.comm, home.checkpoints)[-1:] if home else []
    is_last = [path.name for path in last] == [found.path.name]
    with found.stepper as stepper:
        if found.names_another_initial_file:
            check_same_start(stepper, home)
        if in_place:
            return resume_in_place(job, found, rewind=not is_last)
        return branch(
            job, found, lambda: _claim(job, out, "restart", stepper.case, overwrite=False)
        )


def _continue(job: Job, case: Case, compare_files: bool) -> Status:
    """Go on with the run in the job's folder."""
    folder = job.folder
    if files := on_root(job.comm, folder.checkpoints):
        found = restore_newest(
            job, files, lambda _: case, may_regrid=False, compare_files=compare_files
        )
        with found.stepper as stepper:
            if compare_files or found.names_another_initial_file:
                check_same_start(stepper, folder)
            return resume_in_place(job, found)
    status = on_root(job.comm, folder.status)
    if (status and status.step) or any(map(step_of, on_root(job.comm, folder.snapshots))):
        raise InputError(
            f"{folder.path} has no checkpoint. Restart from a file in its snapshots/, "
            "or start again with --overwrite."
        )
    with Stepper.started(case, job.comm) as stepper:  # it was killed before its first checkpoint
        job.write(lambda: folder.set_aside_after(-1, []))
        return FolderRun(job, stepper).run(resumed=False)


def _home_of(file: Path) -> RunFolder | None:
    """The run that a checkpoint or snapshot is part of."""
    folder = RunFolder(Path(os.path.normpath(file.parent / "..")))
    members = [*folder.checkpoints(), *folder.snapshots()]
    is_member = any(path.name == file.name and path.samefile(file) for path in members)
    return folder if is_member and folder.status() else None


def _claim(job: Job, out: Path | None, name: str, case: Case, overwrite: bool) -> None:
    """Hold a folder that has no run in it, or no longer has."""
    if out is None:
        check_shared_folder(job.comm, RUNS)
    path = out or on_root(job.comm, lambda: make_fresh(name))
    on_root(job.comm, lambda: _check_free(RunFolder(path), case, overwrite))
    job.hold(path)
    job.write(lambda: _check_free(job.folder, case, overwrite))  # again, now that none can intrude
    if overwrite:
        if job.comm.allreduce(bool(signals.received - {"SIGUSR1"}), MPI.LOR):
            raise InputError(f"Interrupted before the run began. {path} is as it was.")
        job.write(job.folder.clear)


def _check_free(folder: RunFolder, case: Case, overwrite: bool) -> None:
    folder.check_usable()
    if not folder.holds_run():
        return
    if not overwrite:
        raise InputError(
            f"{folder.path} already holds a run. Choose another --out, or with `run`, "
            "give --resume to continue it or --overwrite to replace it."
        )
    for source in filter(
        None, (case.initial.file if case.initial else None, *case.equation.sources.values())
    ):
        file = locate(source)[0].resolve()
        if file.is_relative_to(folder.path.resolve()) and file.name.startswith("step-"):
            raise InputError(
                f"--overwrite would remove {file}, which the case reads. Copy it first."
            )
