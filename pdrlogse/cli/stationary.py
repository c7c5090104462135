"""pdrlogse stationary"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import STARTED, CaseName, Mass, Settings, Tolerance, case_on_all_ranks
from pdrlogse.errors import EXIT_STATUSES, InputError


def command(
    case: CaseName,
    mass: Mass = None,
    chemical_potential: Annotated[
        float | None, typer.Option(metavar="MU", help="Fix this in the place of the mass.")
    ] = None,
    follow: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=END",
            help="Follow the state's branch as a real key, mass or chemical_potential changes.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the state or branch; by default new.")
    ] = None,
    tolerance: Tolerance = 1e-10,
    max_iterations: Annotated[
        int, typer.Option(min=0, metavar="N", help="Of the linear solver, before giving up.")
    ] = 10000,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier state or branch.")
    ] = False,
    settings: Settings = None,
    walltime: Annotated[
        str | None, typer.Option(metavar="D", help="Stop a branch within this time: 90s, 45m, 12h.")
    ] = None,
) -> None:
    """Find the stationary state nearest to the initial data, stable or not.

    With --follow, the same command goes on with a branch that was stopped.
    """
    from pdrlogse.case.values import number_argument
    from pdrlogse.runtime.parallel import world
    from pdrlogse.storage.folder import STATIONARY_STATE
    from pdrlogse.workflows.running.job import new_job
    from pdrlogse.workflows.stationary.branch import BranchRequest, follow_branch
    from pdrlogse.workflows.stationary.nearest import Constraint, find_stationary_state
    from pdrlogse.workflows.stationary.states import Destination, goal_argument

    comm = world()
    start = case_on_all_ranks(comm, case, settings)
    constraint = Constraint.checked(mass, chemical_potential)
    goal = goal_argument(tolerance, max_iterations)
    if follow is None:
        if walltime:
            raise InputError("--walltime is for a branch. Give --follow too, or leave it out.")
        destination = Destination(out, STATIONARY_STATE, overwrite)
        print(find_stationary_state(start, constraint, goal, comm, destination, quiet=False))
        return
    key, _, end = follow.partition("=")
    if not (key.strip() and end.strip()):
        raise InputError(f"--follow needs KEY=END, as in equation.lambda=-2, not {follow!r}.")
    request = BranchRequest(key, number_argument("follow", end), constraint, goal, overwrite)
    with new_job(comm, walltime, False, STARTED) as job:
        state = follow_branch(job, start, request, out).state
    raise typer.Exit(EXIT_STATUSES[state])
