"""pdrlogse job"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import (
    CaseName,
    Launcher,
    RanksPerRun,
    Settings,
    Variations,
    Walltime,
    group_size,
    serial,
)


def command(
    case: CaseName,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="The folder of the run or sweep. If it already contains one, that is resumed.",
        ),
    ],
    launcher: Launcher = "srun",
    settings: Settings = None,
    vary: Variations = None,
    ranks_per_run: RanksPerRun = None,
    walltime: Walltime = None,
    requeue: Annotated[
        bool,
        typer.Option(
            help="Requeue the job, so that an unfinished run continues in a new allocation. With "
            "--no-requeue, submit the job again to continue."
        ),
    ] = True,
) -> None:
    """Launch a run or a sweep inside a SLURM batch script.

    It starts or resumes the run under the MPI launcher, and requeues the job when its time limit is
    near or it is preempted. With --vary, it runs a sweep. The results go into the output folder,
    and the progress goes to the job's log. If CASE is a single hyphen, the case is read from
    standard input. The scripts that `pdrlogse submit` writes call this command.
    """
    serial()
    from pdrlogse.batch.supervisor import Work, save_case, supervise

    size = group_size(ranks_per_run, vary)
    if case == "-":
        case = str(save_case(sys.stdin.buffer, out))
    work = Work(case, settings or [], walltime, out, vary or [], size)
    raise typer.Exit(supervise(work, launcher, requeue))
