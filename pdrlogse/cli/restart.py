"""pdrlogse restart"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import STARTED, Settings, Walltime
from pdrlogse.errors import STOPPED


def command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR|FILE", help="A run folder, a checkpoint or a snapshot.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Go on in a new folder, and leave the old.")
    ] = None,
    settings: Settings = None,
    walltime: Walltime = None,
) -> None:
    """Continue a run from a checkpoint.

    --set may change the end, the step, the scheme and the output, and with --out, grid.points.
    """
    from pdrlogse.case.loading import parse_settings
    from pdrlogse.workflows.running.job import new_job
    from pdrlogse.workflows.running.starting import restart_from

    with new_job(None, walltime, False, STARTED) as job:
        status = restart_from(job, source, parse_settings(settings or []), out)
    raise typer.Exit(STOPPED if status.state == "stopped" else 0)
