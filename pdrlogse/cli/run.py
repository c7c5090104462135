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
        Path | None,
        typer.Option(
            metavar="DIR", help="The run folder. The default is a new folder, runs/CASE-DATE-TIME."
        ),
    ] = None,
    settings: Settings = None,
    walltime: Walltime = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Continue the run in the --out folder if there is one, and otherwise start it.",
        ),
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace an existing run in the --out folder. Only files that pdrlogse wrote are "
            "removed.",
        ),
    ] = False,
    signal_file: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Solve a case from its initial data to its end time.

    It prints the progress and a summary with any accuracy warnings. It writes snapshots,
    checkpoints, diagnostics.csv, status.json, run.log and a copy of the case into the run folder.
    """
    from pdrlogse.case.loading import parse_settings
    from pdrlogse.workflows.running.job import new_job
    from pdrlogse.workflows.running.starting import run_case

    with new_job(None, walltime, False, STARTED) as job:
        job.listen_to(signal_file)
        status = run_case(job, case, parse_settings(settings or []), out, resume, overwrite)
    raise typer.Exit(STOPPED if status.state == "stopped" else 0)
