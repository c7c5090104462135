"""pdrlogse sweep"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import STARTED, CaseName, RanksPerRun, Settings, Variations, Walltime
from pdrlogse.errors import EXIT_STATUSES


def command(
    case: CaseName,
    vary: Variations,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The sweep folder. The default is a new folder, runs/sweep-CASE-DATE-TIME.",
        ),
    ] = None,
    ranks_per_run: RanksPerRun = None,
    settings: Settings = None,
    walltime: Walltime = None,
    _resume: Annotated[bool, typer.Option("--resume", hidden=True)] = True,  # as for `run`
    signal_file: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a case for every combination of parameter values.

    Give the keys and their values with --vary. It prints the progress, and writes the table
    sweep.csv and one run folder for each combination, in members/, into the sweep folder.

    To resume a stopped sweep, repeat the command with the same --out. If you add values, only the
    new combinations are run.
    """
    from pdrlogse.case.loading import parse_settings
    from pdrlogse.sweeps.variations import parse_variations
    from pdrlogse.workflows.running.job import new_job
    from pdrlogse.workflows.sweeping.sweep import run_sweep

    with new_job(None, walltime, False, STARTED) as job:
        job.listen_to(signal_file)
        overrides, variations = parse_settings(settings or []), parse_variations(vary or [])
        state = run_sweep(job, case, overrides, variations, out, ranks_per_run or 1).manifest.state
    raise typer.Exit(EXIT_STATUSES[state])
