"""`sweep`: plan the members, check them, run them on groups of ranks, and write the table.

All is collective. Whatever can be refused is refused before the folder is changed.
"""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from pdrlogse.case.durations import describe_duration
from pdrlogse.case.loading import Overrides, Source, case_maker
from pdrlogse.case.values import whole_argument
from pdrlogse.errors import Interrupted
from pdrlogse.runtime.parallel import all_arrive, check_agreement, on_root
from pdrlogse.spelling import call, option
from pdrlogse.storage import atomic
from pdrlogse.storage.folder import RUNS, make_fresh, name_for, path_argument
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.sweeps.folder import Manifest, SweepFolder
from pdrlogse.sweeps.plan import Member, Plan, count_groups, make_plan
from pdrlogse.sweeps.table import Table
from pdrlogse.sweeps.variations import Variation, listed, variations_argument
from pdrlogse.workflows.running.control import REASONS
from pdrlogse.workflows.running.job import Job, new_job
from pdrlogse.workflows.simulation import warn_of
from pdrlogse.workflows.sweeping.group import Group, Outcome
from pdrlogse.workflows.sweeping.progress import SweepProgress
from pdrlogse.workflows.sweeping.queue import Queue

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    case: Source,
    vary: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    *,
    ranks_per_run: int = 1,
    walltime: str | float | None = None,
    pass_signal: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> "xr.Dataset":
    """Run a case for every combination of the given values, as `pdrlogse sweep` does.

    Finished runs that `out` already holds are reused, so repeating the call resumes a stopped
    sweep, and adding values extends it. A run that fails raises no exception, so check `state` in
    the result.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        vary: A dict from dotted keys to their values, such as `{"parameters.k": [1, 2]}`. A string
            such as `"0:1:3"` (first:last:count) is read as on the command line.
        out: The sweep's folder, by default a new one under `runs/`.
        ranks_per_run: The number of MPI ranks for each run. The ranks form groups of this size, and
            each group takes the next run when it is free.
        walltime: The wall-time limit of the whole sweep, as a duration such as `"12h"` or a number
            of seconds.
        pass_signal: If true, a signal that stops the sweep is then passed on to your program, as
            for `run`.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing, and report failed runs in a Python warning.

    Returns:
        The `xarray.Dataset` that `open_sweep` gives, with one dimension for each varied key. Its
        variables are each run's `state`, `reason`, `warnings`, `folder` and `time_error`, and its
        last diagnostics and observables (`step`, `time`, `mass` and so on). Its attributes are the
        `state` and `folder` of the whole sweep.

    Raises:
        InputError: If any of the runs is invalid. All are checked before the first one starts.
        RunError: If the sweep is stopped during that check.
    """
    from pdrlogse.postprocess.reading import sweep_dataset

    path = None if out is None else path_argument(out, "out")
    variations, size = variations_argument(vary), whole_argument("ranks_per_run", ranks_per_run)
    with new_job(comm, walltime, quiet, pass_signal=pass_signal) as job:
        check_agreement(job.comm, case=case, vary=variations, ranks_per_run=size)
        table = run_sweep(job, case, {}, variations, job.comm.bcast(path), size)
    if quiet and (failures := table.failures()):
        warn_of(["\n".join(["These runs of the sweep failed:", *failures])], job.comm)
    return sweep_dataset(table)


def run_sweep(
    job: Job,
    source: Source,
    overrides: Overrides,
    variations: list[Variation],
    out: Path | None,
    ranks_per_run: int,
) -> Table:
    comm, groups = job.comm, count_groups(job.comm.size, ranks_per_run)

    def plan_on_root() -> tuple[Plan, list[Member]]:
        """With the members that no earlier command has checked."""
        existing, checked = [], []
        if out is not None:
            (earlier := SweepFolder(out)).check_usable()
            existing = earlier.member_names()
            checked = manifest.members if (manifest := earlier.manifest()) else []
        plan, known = make_plan(case_maker(source), overrides, variations, existing), set(checked)
        return plan, [one for one in plan.distinct_members() if one.folder_name not in known]

    plan, unchecked = on_root(comm, plan_on_root)
    check_shared_folder(comm, out or RUNS)
    own_ranks = MPI.Intracomm(comm.Split(comm.rank // ranks_per_run, comm.rank))
    try:
        group = Group(job, own_ranks, plan)
        job.reporter.say(_introduction(plan, groups, ranks_per_run))
        share = unchecked[comm.rank // ranks_per_run :: groups]
        if stop := _gathered(comm, group.check(share)).stop:
            raise Interrupted(
                f"Stopped ({stop}) while the runs were being checked. No run was started."
            )
        job.hold(out or on_root(comm, lambda: make_fresh(f"sweep-{name_for(source)}")))
        return _run_members(job, group, plan, SweepFolder(job.folder.path))
    finally:
        own_ranks.Free()


def _run_members(job: Job, group: Group, plan: Plan, folder: SweepFolder) -> Table:
    comm, members = job.comm, plan.distinct_members()
    varied = {variation.key: variation.labels for variation in plan.variations}
    manifest = Manifest(varied, [member.folder_name for member in plan.members])

    def begin() -> Queue:
        folder.check_usable()  # again, now that none can intrude
        table = _published(Table.of(folder, manifest, {}))
        finished = {row.folder.name for row in table.rows if row.state == "finished"}
        job.reporter.say(_about_the_folder(folder, manifest, len(finished)))
        return Queue(folder.path, [one for one in members if one.folder_name not in finished])

    queue = job.write(begin)
    progress = SweepProgress(folder, queue, len(members), job.reporter.display())
    on_report = progress.update if comm.rank == 0 else lambda: None
    try:
        outcome = _gathered(comm, group.work(folder, queue, on_report), on_report)
    finally:
        if comm.rank == 0:
            progress.close()

    def end() -> Table:
        queue.remove()
        manifest.failures, manifest.has_progressed = outcome.failures, outcome.has_progressed
        manifest.state = "failed" if outcome.failures else "finished"
        finished = {name for name, result in outcome.results.items() if result.state == "finished"}
        # A group may also be told to stop when there is nothing left to do.
        if outcome.stop and len(finished | outcome.failures.keys()) < len(queue.members):
            manifest.state, manifest.reason = "stopped", outcome.stop
        if outcome.stop == "stop-file":
            atomic.discard(folder.stop_file)
        return _published(Table.of(folder, manifest, outcome.results))

    table = job.write(end)
    job.reporter.say(_summary(table, job))
    return table


def _published(table: Table) -> Table:
    table.folder.write(table.manifest)
    table.write_csv()
    return table


def _gathered(
    comm: MPI.Intracomm, own: Outcome, while_waiting: Callable[[], None] = lambda: None
) -> Outcome:
    """Of all groups. The ranks that are done first sleep, and leave their cores to the others."""
    all_arrive(comm, math.inf, while_waiting)
    outcomes: list[Outcome] = comm.allgather(own)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise errors[0]
    return Outcome(
        stop=max((outcome.stop for outcome in outcomes), key=REASONS.index),
        has_progressed=any(outcome.has_progressed for outcome in outcomes),
        failures={name: why for outcome in outcomes for name, why in outcome.failures.items()},
        results={name: one for outcome in outcomes for name, one in outcome.results.items()},
    )


def _introduction(plan: Plan, groups: int, ranks_per_run: int) -> str:
    count, ranks = len(plan.members), f"{ranks_per_run} rank{'s' * (ranks_per_run > 1)}"
    lines = [f"A sweep of {count} run{'s' * (count > 1)}, {groups} at a time, each on {ranks}:"]
    lines += [f"  {listed(one.key, one.labels)}" for one in plan.variations]
    if groups > count:
        lines.append(
            f"Note: {(groups - count) * ranks_per_run} ranks will be idle. Start fewer ranks, or "
            f"raise {option('ranks_per_run')}."
        )
    return "\n".join([*lines, *plan.notes])


def _about_the_folder(folder: SweepFolder, manifest: Manifest, finished: int) -> str:
    text = f"The runs are written to {folder.path}"
    text += f", where {finished} of them have already finished." if finished else "."
    if others := len(set(folder.member_names()) - set(manifest.members)):
        text += (
            f"\nNote: the folder also holds {others} run{'s' * (others > 1)} with other values, "
            "settings or input files. Such runs are kept, but the table lists only the runs of "
            "this command."
        )
    return text


def _summary(table: Table, job: Job) -> str:
    manifest, folder, seconds = table.manifest, table.folder, time.monotonic() - job.started
    counts = ", ".join(f"{count} {state}" for state, count in table.counts().items())
    verb = f"Stopped ({manifest.reason})" if manifest.state == "stopped" else "The sweep ended"
    follow = f"; plot it with {call('plot', folder.path)}"
    if manifest.state == "stopped":
        out = option("out", str(folder.path))
        follow = "" if job.is_supervised else f"; to resume, repeat the sweep with {out}"
    return "\n".join(
        [
            f"{verb} after {describe_duration(seconds)}: {counts}.",
            *(f"Warning: {line}" for line in table.warnings()),
            *(f"Failed: {line}" for line in table.failures()),
            f"The table is {folder.table_file}{follow}.",
        ]
    )
