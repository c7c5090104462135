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
    """Follow a branch of stationary states as one parameter changes, also around folds.

    The branch starts at the state that `stationary_state` finds. The stability of each point is
    computed, and folds and changes of stability get points of their own. With `out`, repeating the
    call resumes a stopped branch, or extends it to a farther `end`. A branch that fails after its
    first state is found raises no exception, so check the attribute `state`.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        key: The parameter to vary: `"mass"`, `"chemical_potential"`, or a real-valued key of the
            case such as `"equation.lambda"` or `"parameters.w"`.
        end: The value of that parameter at which to stop.
        out: A folder for `branch.csv`, `branch.json` and the state at each point. By default no
            files are written.
        mass: The fixed mass, or its first value if it is varied. By default it is that of the
            initial data.
        chemical_potential: The chemical potential μ to fix instead of the mass, or its first value
            if it is varied.
        tolerance: The residual ‖Hφ − μφ‖/‖φ‖ to reach, relative to the state's characteristic
            frequency.
        max_iterations: The limit on the iterations for one state, as for `stationary_state`.
        initial: An array or a function to use as the initial guess, as for `Simulation`.
        potential: An array or a function that replaces the case's potential, as for `Simulation`.
        overwrite: If true, replace the branch in `out` instead of resuming it.
        walltime: The wall-time limit, as a duration such as `"12h"` or a number of seconds.
        pass_signal: If true, a signal that stops the branch is then passed on to your program, as
            for `run`.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing, and report a failed branch in a Python warning.

    Returns:
        An `xarray.Dataset` over the dimension `point`. Its variables are the columns of
        `branch.csv`, namely the parameter's `value`, `mass`, `energy`, `chemical_potential`,
        `growth_rate`, `growing_modes`, `event` (`"fold"`, `"stability change"` or empty),
        `warnings`, `spectral_tail`, `edge_mass`, `nonlinearity`, and with `out`, `file`. The
        attributes `state` (`"finished"`, `"stopped"` or `"failed"`) and `reason` say how the branch
        ended. The other attributes are `key`, `messages` (the warnings as text), and with `out`,
        `folder`.

    Raises:
        InputError: If the input is invalid, the potential is complex or depends on t, or `out`
            holds a different branch.
        RunError: If the first state is not found.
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
            "can be resumed only with the same settings, and the same end value or a farther one. "
            f"Choose another {option('out')}, or give {option('overwrite', True)}."
        )
    return dataclasses.replace(found, end=wanted.end)


def _summary(record: Branch, folder: BranchFolder | None) -> Iterator[str]:
    yield from record.events()
    yield from record.warning_lines()
    if record.state != "stopped":
        yield record.reason
    elif folder:
        yield (
            f"Stopped ({record.reason}). To resume, repeat the command with "
            f"{option('out', str(folder.path))}."
        )
    else:
        yield f"Stopped ({record.reason})."
    if folder:
        yield f"The table is {folder.table_file}; plot it with {call('plot', folder.path)}."
