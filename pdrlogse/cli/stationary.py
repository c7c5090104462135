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
        float | None,
        typer.Option(
            metavar="MU",
            help="Fix the chemical potential at this value instead of fixing the mass. This "
            "cannot be combined with --mass.",
        ),
    ] = None,
    follow: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=END",
            help="Follow the branch of states as KEY changes from its starting value to END, as "
            "in equation.lambda=-2. KEY is mass, chemical_potential or a real-valued key of "
            "the case.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the state or the branch. The default is a new folder under runs/.",
        ),
    ] = None,
    tolerance: Tolerance = 1e-10,
    max_iterations: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="The largest number of iterations of the linear solver."
        ),
    ] = 10000,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite", help="Replace an existing state or branch in the output folder."
        ),
    ] = False,
    settings: Settings = None,
    walltime: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="With --follow, stop the branch before this much wall-clock time has passed. "
            "Write it as 90s, 45m, 12h or 1-12:00:00; a bare number means minutes. By "
            "default, only the time limit of a SLURM job applies.",
        ),
    ] = None,
) -> None:
    """Find the stationary state nearest to the initial data.

    It uses Newton's method, so it also finds excited and unstable states. It prints the state's
    mass, energy, chemical potential and residual, and writes stationary-state.h5 into the output
    folder.

    With --follow, it follows a branch of states instead, and writes branch.csv, branch.json and one
    file for each state in states/. To resume a stopped branch, repeat the command with the same
    --out.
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
