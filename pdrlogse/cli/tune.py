"""pdrlogse tune"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Settings, case_on_all_ranks, print_notes_on_files


def command(
    case: CaseName,
    error: Annotated[
        str,
        typer.Option(
            metavar="ERROR",
            help="The target relative L² error at the end time, as in 1e-5. It must be between "
            "1e-13 and 0.1.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The file for the tuned case. The default is NAME-tuned.toml in the current "
            "folder, where NAME is the name of the case.",
        ),
    ] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,NAME...",
            help="The settings to leave unchanged: any of scheme, step, points and box. By "
            "default, all four may change.",
        ),
    ] = None,
    settings: Settings = None,
    walltime: Annotated[
        str,
        typer.Option(
            metavar="DURATION",
            help="The wall-clock time limit of the search. When it is reached, the cheapest case "
            "confirmed so far is written. Write it as 90s, 45m, 12h or 1-12:00:00; a bare "
            "number means minutes.",
        ),
    ] = "30m",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the output file if it exists.")
    ] = False,
) -> None:
    """Find cheap numerical settings that reach a target error.

    It varies the scheme, the time step, the grid resolution and the box, and confirms the error as
    `pdrlogse verify` does. It prints the changes and the measured error, and writes the tuned case
    as a TOML file. If it cannot reach the target, it writes no file and exits with status 1.
    """
    from pdrlogse.case.values import words_argument
    from pdrlogse.runtime.parallel import world
    from pdrlogse.storage.folder import name_for
    from pdrlogse.workflows.tuning.tune import tune_case

    comm, file = world(), out or Path(f"{name_for(case)}-tuned.toml")
    loaded = case_on_all_ranks(comm, case, settings)
    print_notes_on_files(comm, loaded)
    tune_case(loaded, error, file, words_argument(hold), walltime, overwrite, comm, quiet=False)
