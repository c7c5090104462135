"""pdrlogse job"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Launcher, Settings, Walltime, serial


def command(
    case: CaseName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")],
    launcher: Launcher = "srun",
    settings: Settings = None,
    walltime: Walltime = None,
    requeue: Annotated[bool, typer.Option(help="Whether to go on in another allocation.")] = True,
) -> None:
    """In a batch script: launch the run, and requeue when time is up.

    The CASE - is read from standard input.
    """
    serial()
    from pdrlogse.batch.supervisor import Run, save_case, supervise

    if case == "-":
        case = str(save_case(sys.stdin.buffer, out))
    raise typer.Exit(supervise(Run(case, settings or [], walltime, out), launcher, requeue))
