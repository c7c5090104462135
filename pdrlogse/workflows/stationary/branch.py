"""`branch`: follow a stationary state as one number changes. Collective."""

import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import number_argument
from pdrlogse.errors import InputError
from pdrlogse.inputs.fingerprint import are_alike
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, ArrayOrFunction, UserFields
from pdrlogse.runtime.parallel import check_agreement, on_root
from pdrlogse.spelling import call, option
from pdrlogse.stationary.continuation import Point
from pdrlogse.stationary.goal import Goal
from pdrlogse.stationary.stability import refuse_unless_conservative
from pdrlogse.storage.branches import Branch, BranchFolder
from pdrlogse.storage.folder import RUNS, make_fresh, path_argument
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.workflows.running.job import Job, new_job
from pdrlogse.workflows.simulation import warn_of
from pdrlogse.workflows.stationary.family import Family
from pdrlogse.workflows.stationary.following import Follower
from pdrlogse.workflows.stationary.nearest import Constraint, converged_from_start, of_the_distance
from pdrlogse.workflows.stationary.states import goal_argument

if TYPE_CHECKING:
    import xarray as xr


class BranchRequest(NamedTuple):
    key: str
    end: float
    constraint: Constraint
    goal: Goal
    overwrite: bool


def branch(
    case: Source,
    key: str,
    end: float,
    out: str | os.PathLike[str] | None = None,
    *,
    mass: float | None = None,
    chemical_potential: float | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 10000,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    overwrite: bool = False,
    walltime: str | float | None = None,
    pass_signal: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> "xr.Dataset":
    """Follow the state that `stationary_state` finds, around folds, as a `key` changes to `end`.

    The key is a real one of the case, "mass" or "chemical_potential". With a folder `out`, every
    state is kept, and the same call goes on with a branch that was stopped. `walltime` and
    `pass_signal` are as for `run`.

    The Dataset has `value`, `mass`, `energy`, `chemical_potential`, `growth_rate` and `event` over
    `point`. Its attributes `state` and `reason` say how the branch ended.
    """
    from pdrlogse.postprocess.branches import branch_dataset

    folder, given = (
        None if out is None else path_argument(out, "out"),
        UserFields(initial, potential),
    )
    if not isinstance(key, str):
        raise InputError(f'`key=` needs a name such as "equation.lambda", not {repr(key)[:40]}.')
    constraint = Constraint.checked(mass, chemical_potential)
    goal = goal_argument(tolerance, max_iterations)
    request = BranchRequest(key, number_argument("end", end), constraint, goal, overwrite)
    with new_job(comm, walltime, quiet, pass_signal=pass_signal) as job:
        numbers = {"key": key, "end": request.end, **constraint._asdict(), **goal.settings}
        check_agreement(job.comm, case=case, out=folder, **given.forms, **numbers)
        loaded = on_root(job.comm, lambda: load_case(case))
        warn_of(notes_of(loaded), job.comm)
        found = follow_branch(job, loaded, request, folder, writes=bool(folder), given=given)
    if quiet and found.state == "failed":
        warn_of([found.reason], job.comm)
    return branch_dataset(found, folder)


def follow_branch(
    job: Job,
    case: Case,
    request: BranchRequest,
    out: Path | None,
    writes: bool = True,
    given: UserFields = NO_USER_FIELDS,
) -> Branch:
    """If it `writes`, then by default into a fresh folder."""
    comm, case = job.comm, given.named_in(case)
    family, mu = Family(case, request.key, comm, given), request.constraint.chemical_potential
    if writes:
        check_shared_folder(comm, out or RUNS)
    with family.workspace() as workspace:
        refuse_unless_conservative(workspace.problem, "A branch")
        start = workspace.start()
        family.constraint = Constraint(request.constraint.mass or start.targets.mass, mu)
        family.check_end(request.end)
        record = Branch(family.key, family.first, request.end, _settings(case, request))
        record.fingerprint, record.localised = workspace.inputs.fingerprint, workspace.localised
        for reading in workspace.inputs.readings:
            job.reporter.say(reading)
        if out:
            on_root(comm, BranchFolder(out).check_usable)
        if earlier := on_root(comm, lambda: None if request.overwrite else _earlier(out, record)):
            record, point = earlier, None
        else:
            hamiltonian = family.hamiltonian_in(workspace, record.first)
            nearest = converged_from_start(workspace, hamiltonian, request.goal)
            point = Point(nearest.stationary.at.u, record.first)
            record.add_warnings(of_the_distance(nearest))
    folder = None
    if writes:
        job.hold(out or on_root(comm, lambda: make_fresh("branch")))
        folder = BranchFolder(job.folder.path)
        if point:
            job.write(folder.clear)
    Follower(job, family, record, folder, request.goal).follow(point)
    job.reporter.say("\n".join(_summary(record, folder)))
    return record


def _settings(case: Case, request: BranchRequest) -> str:
    """All that the points depend on, but for the end."""
    tables = case.model_dump(
        mode="json", exclude={"time", "scheme", "output"}, exclude_defaults=True
    )
    asked = {**request.constraint._asdict(), "tolerance": request.goal.tolerance}
    return json.dumps({**tables, **asked}, sort_keys=True)


def _earlier(out: Path | None, wanted: Branch) -> Branch | None:
    """The branch to go on with. Its end may move further out."""
    if not (out and (found := BranchFolder(out).read()) and found.rows):
        return None
    is_same = (found.key, found.settings) == (wanted.key, wanted.settings)
    if is_same and found.fingerprint:
        is_same = are_alike(found.fingerprint, wanted.fingerprint)
    if not is_same or (wanted.end - found.first) / (found.end - found.first) < 1:
        raise InputError(
            f"{out} holds another branch, of {found.key} from {found.first:g} to {found.end:g}. It "
            f"can go on only with the same settings, and the same end or a farther one. Choose "
            f"another {option('out')}, or give {option('overwrite', True)}."
        )
    return dataclasses.replace(found, end=wanted.end)


def _summary(record: Branch, folder: BranchFolder | None) -> Iterator[str]:
    yield from record.events()
    yield from record.warning_lines()
    if record.state != "stopped":
        yield record.reason
    elif folder:
        yield f"Stopped ({record.reason}). With {option('out', str(folder.path))}, it goes on."
    else:
        yield f"Stopped ({record.reason})."
    if folder:
        yield f"The table is {folder.table_file}; {call('plot', folder.path)} draws it."
