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
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")],
    launcher: Launcher = "srun",
    settings: Settings = None,
    vary: Variations = None,
    ranks_per_run: RanksPerRun = None,
    walltime: Walltime = None,
    requeue: Annotated[bool, typer.Option(help="Whether to go on in another allocation.")] = True,
) -> None:
    """In a batch script: launch the run or the sweep, and requeue when time is up.

    The CASE - is read from standard input.
    """
    serial()
    from pdrlogse.batch.supervisor import Work, save_case, supervise

    size = group_size(ranks_per_run, vary)
    if case == "-":
        case = str(save_case(sys.stdin.buffer, out))
    work = Work(case, settings or [], walltime, out, vary or [], size)
    raise typer.Exit(supervise(work, launcher, requeue))
