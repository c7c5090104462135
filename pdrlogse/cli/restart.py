"""pdrlogse restart"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import STARTED, Settings, Walltime
from pdrlogse.errors import STOPPED


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DIR|FILE",
            help="A run folder, which continues from its newest checkpoint, or a checkpoint or "
            "snapshot file. Without --out, a file in a run folder rewinds that run and moves "
            "its later output to superseded/.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Continue in this new folder and leave the original run unchanged. By default, "
            "the run continues in its own folder; a file outside a run folder gets a new "
            "folder under runs/.",
        ),
    ] = None,
    settings: Settings = None,
    walltime: Walltime = None,
) -> None:
    """Continue a run from a checkpoint or a snapshot.

    It needs no case file, prints its progress, and writes into the same run folder unless --out is
    given. --set may change the end time, the time step, the scheme and the output settings.
    Together with --out, it may also change grid.points.
    """
    from pdrlogse.case.loading import parse_settings
    from pdrlogse.workflows.running.job import new_job
    from pdrlogse.workflows.running.starting import restart_from

    with new_job(None, walltime, False, STARTED) as job:
        status = restart_from(job, source, parse_settings(settings or []), out)
    raise typer.Exit(STOPPED if status.state == "stopped" else 0)
