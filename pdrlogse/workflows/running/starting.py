"""`run` and `restart`: which folder, and from which state. All is collective.

Whatever can be refused is refused before the folder is changed.
"""

import os
from pathlib import Path

from mpi4py import MPI

from pdrlogse.case.loading import Overrides, Source, load_case
from pdrlogse.case.schema import Case
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import fill_unperturbed
from pdrlogse.inputs.files import locate
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, ArrayOrFunction, UserFields
from pdrlogse.runtime import signals
from pdrlogse.runtime.parallel import check_agreement, on_root
from pdrlogse.solver.reopening import reopen, restore_newest
from pdrlogse.solver.same_start import check_same_start, check_same_user_fields
from pdrlogse.solver.saving import Saver
from pdrlogse.solver.starting import Start, started
from pdrlogse.solver.state import StepState, first_state
from pdrlogse.solver.stepper import Stepper
from pdrlogse.spelling import option
from pdrlogse.storage.folder import RUNS, RunFolder, make_fresh, name_for, path_argument, step_of
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.storage.status import Status
from pdrlogse.workflows.running.folder_run import FolderRun
from pdrlogse.workflows.running.job import Job, new_job
from pdrlogse.workflows.running.resuming import branch, resume_in_place
from pdrlogse.workflows.simulation import Observers


def run(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    observers: Observers = (),
    resume: bool = False,
    overwrite: bool = False,
    walltime: str | float | None = None,
    pass_signal: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> Status:
    """Run a case and write its output to a folder, as `pdrlogse run` does.

    Ctrl-C, SIGTERM, SIGUSR1, a file named `STOP` in the folder, or the wall-time limit stops the
    run with a checkpoint. The result then has `state == "stopped"`. The folder keeps the values of
    `initial` and `potential`, so `restart` does not need them again.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        out: The run folder, by default a new one under `runs/`.
        initial: An array or a function that replaces the case's initial data, as for `Simulation`.
        potential: An array or a function that replaces the case's potential, as for `Simulation`.
        observers: An `Observer`, a function of the simulation to call after every step, or a list
            of these.
        resume: If true, continue the run in `out`, or start it if the folder holds none.
        overwrite: If true, replace the run in `out`. Only files that pdrlogse wrote are removed.
        walltime: The wall-time limit, as a duration such as `"12h"` or a number of seconds.
        pass_signal: If true, a signal that stops the run is passed on to your program after the
            checkpoint, Ctrl-C as `KeyboardInterrupt`. Use it to stop a whole loop of runs.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing. `run.log` is still written.

    Returns:
        A `Status` with the run's `folder` and the keys of its `status.json`.

    Raises:
        InputError: If the input is invalid, or `out` already holds a run and neither `resume` nor
            `overwrite` is set.
        RunError: If the run fails. After a failed step, the last good state is saved.
    """
    folder = None if out is None else path_argument(out, "out")
    with new_job(comm, walltime, quiet, observers=observers, pass_signal=pass_signal) as job:
        given = UserFields(initial, potential)
        check_agreement(
            job.comm, case=case, resume=bool(resume), overwrite=bool(overwrite), **given.forms
        )
        # Without own fields it is one run whatever its name, which may hold each rank's time.
        check_agreement(job.comm, out=folder if given else None)
        return run_case(job, case, {}, job.comm.bcast(folder), resume, overwrite, given)


def restart(
    run: str | os.PathLike[str],
    overrides: Overrides | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    observers: Observers = (),
    walltime: str | float | None = None,
    pass_signal: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> Status:
    """Continue a run from a checkpoint or a snapshot, as `pdrlogse restart` does.

    It needs no case file, initial data or potential. A finished run is left unchanged, unless
    `overrides` raises `time.end`.

    Args:
        run: A run folder or the result of `run`, which continues from its newest intact checkpoint,
            or a checkpoint or snapshot file. Without `out`, a file in a run folder rewinds that
            run, and any other file continues in a new folder under `runs/`.
        overrides: New values by dotted key, for `time.*`, `scheme.*`, `output.*`, `grid.unbounded`,
            `grid.strips` and `grid.halo`. With a new `out`, `grid.points` may change too.
        out: A new folder to continue in, which leaves the original run unchanged.
        observers: An `Observer`, a function of the simulation to call after every step, or a list
            of these.
        walltime: The wall-time limit, as a duration such as `"12h"` or a number of seconds.
        pass_signal: If true, a signal that stops the run is then passed on to your program, as for
            `run`.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing. `run.log` is still written.

    Returns:
        A `Status`, as for `run`.

    Raises:
        InputError: If the run cannot be read, or an override is not allowed.
        RunError: If the run fails.
    """
    source, folder = path_argument(run, "run"), None if out is None else path_argument(out, "out")
    with new_job(comm, walltime, quiet, observers=observers, pass_signal=pass_signal) as job:
        check_agreement(job.comm, run=source, overrides=overrides, out=folder)
        return restart_from(job, source, overrides or {}, folder)


def run_case(
    job: Job,
    source: Source,
    overrides: Overrides,
    out: Path | None,
    resume: bool,
    overwrite: bool,
    given: UserFields = NO_USER_FIELDS,
) -> Status:
    resuming = option("resume", True)
    if resume and overwrite:
        raise InputError(
            f"{resuming} and {option('overwrite', True)} exclude each other. Give one of them."
        )
    if out is None and resume:
        raise InputError(f"{resuming} needs the run's folder. Give it with {option('out')}.")
    case = given.named_in(on_root(job.comm, lambda: load_case(source, overrides)))
    if out is not None and resume and on_root(job.comm, RunFolder(out).holds_run):
        job.hold(out)
        return _continue(job, _with_start_file(job, case, given), given, compare_files=True)
    if out is not None:
        on_root(job.comm, lambda: _check_free(RunFolder(out), case, overwrite))
    start = started(case, job.comm, given)
    with start.stepper.problem:
        _claim(job, out, name_for(source), case, overwrite)
        return _begin(job, start)


def restart_from(job: Job, source: Path, overrides: Overrides, out: Path | None) -> Status:
    home = on_root(job.comm, lambda: RunFolder.home_of(source))
    in_place = home is not None and (
        out is None or on_root(job.comm, lambda: out.resolve() == home.path.resolve())
    )
    if home and in_place:
        latest = on_root(job.comm, home.case)
        job.hold(home.path)
        if home.path == source and latest:
            case = on_root(job.comm, lambda: load_case(latest, overrides))
            return _continue(job, case, NO_USER_FIELDS, compare_files=False)
    found = reopen(job.comm, source, home, overrides, may_regrid=not in_place)
    with found.stepper.problem:
        if home and in_place:
            last = [path.name for path in on_root(job.comm, home.checkpoints)[-1:]]
            return resume_in_place(job, found, rewind=last != [found.path.name])

        def claim() -> Case:
            case = found.inputs.case
            _claim(job, out, "restart", case, overwrite=False)
            return job.write(lambda: job.folder.copy_start(home, case)) if home else case

        return branch(job, found, claim)


def _with_start_file(job: Job, case: Case, given: UserFields) -> Case:
    return given.named_in(case, job.comm.bcast(os.path.abspath(job.folder.start_file)))


def _begin(job: Job, start: Start) -> Status:
    """From t = 0. What was given is saved first, so that the folder's case never lacks it."""
    stepper, inputs = start
    if given := stepper.problem.user_fields:
        inputs = inputs._replace(case=_with_start_file(job, inputs.case, given))
        job.write(lambda: job.folder.start_file.parent.mkdir(exist_ok=True))
        Saver(stepper.problem, inputs).save(
            job.folder.start_file, _as_given(stepper), checkpoint=True
        )
    return FolderRun(job, stepper, inputs, Diagnostics.starting(stepper, inputs)).run(resumed=False)


def _as_given(stepper: Stepper) -> StepState:
    """Without initial.perturbation, which the folder's case adds to its start file again."""
    problem, now = stepper.problem, stepper.now
    if not (problem.case.initial and problem.case.initial.perturbation):
        return now
    given, fields = problem.user_fields.initial, now.result.fields._replace(u=stepper.scratch)
    fill_unperturbed(problem.case, given, problem.decomposition, fields.u)
    return first_state(problem, fields, now.result.fields.spectrum, now.clock)


def _continue(job: Job, case: Case, given: UserFields, compare_files: bool) -> Status:
    """Go on with the run in the job's folder."""
    folder = job.folder
    if files := on_root(job.comm, folder.checkpoints):
        found = restore_newest(
            job.comm, files, lambda _: case, may_regrid=False, compare_files=compare_files
        )
        stepper, inputs = found.stepper, found.inputs
        with stepper.problem:
            if given.initial is None and (compare_files or found.names_another_initial_file):
                inputs = check_same_start(stepper, inputs, folder)
            check_same_user_fields(stepper, inputs, given)
            return resume_in_place(job, found._replace(inputs=inputs))
    status = on_root(job.comm, folder.status)
    if (status and status.step) or any(map(step_of, on_root(job.comm, folder.snapshots))):
        raise InputError(
            f"{folder.path} has no checkpoint. Restart from a file in its snapshots/, "
            f"or start again with {option('overwrite', True)}."
        )
    start = started(case, job.comm, given)  # it was killed before its first checkpoint
    with start.stepper.problem:
        job.write(lambda: folder.set_aside_after(-1, []))
        return _begin(job, start)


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
            raise InputError(f"Interrupted before the run began. {path} is unchanged.")
        job.write(job.folder.clear)


def _check_free(folder: RunFolder, case: Case, overwrite: bool) -> None:
    folder.check_usable()
    if not folder.holds_run():
        return
    replacing = option("overwrite", True)
    if not overwrite:
        raise InputError(
            f"{folder.path} already holds a run. Choose another {option('out')}, or with `run`, "
            f"give {option('resume', True)} to continue it or {replacing} to replace it."
        )
    for source in filter(
        None, (case.initial.file if case.initial else None, *case.equation.sources.values())
    ):
        file = locate(source)[0].resolve()
        if file.is_relative_to(folder.path.resolve()) and file.name.startswith("step-"):
            raise InputError(
                f"{replacing} would remove {file}, which the case reads. Copy it first."
            )
