"""pdrlogse run"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.case import DEFAULT_CASE
from pdrlogse.cli.common import STARTED, CaseName, Settings, Walltime
from pdrlogse.errors import STOPPED


def command(
    case: CaseName = DEFAULT_CASE,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; by default new, in runs/.")
    ] = None,
    settings: Settings = None,
    walltime: Walltime = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue DIR if it holds a run; start it if not.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
    signal_file: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a case."""
    from pdrlogse.case.loading import parse_settings
    from pdrlogse.workflows.running.job import new_job
    from pdrlogse.workflows.running.starting import run_case

    with new_job(None, walltime, False, STARTED) as job:
        job.listen_to(signal_file)
        status = run_case(job, case, parse_settings(settings or []), out, resume, overwrite)
    raise typer.Exit(STOPPED if status.state == "stopped" else 0)
