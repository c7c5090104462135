"""pdrlogse tune"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Settings, case_on_all_ranks, print_notes_on_files


def command(
    case: CaseName,
    error: Annotated[
        str, typer.Option(metavar="E", help="The wanted relative L² error at the end, as in 1e-5.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The tuned case; by default NAME-tuned.toml."),
    ] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,NAME...", help="Leave these alone: scheme, step, points, box."),
    ] = None,
    settings: Settings = None,
    walltime: Annotated[
        str, typer.Option(metavar="D", help="The longest that it may search: 90s, 45m, 12h.")
    ] = "30m",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Find a cheap scheme, step, number of points and box that reach an error.

    It confirms the error as `verify` would, and writes the case.
    """
    from pdrlogse.case.values import words_argument
    from pdrlogse.runtime.parallel import world
    from pdrlogse.storage.folder import name_for
    from pdrlogse.workflows.tuning.tune import tune_case

    comm, file = world(), out or Path(f"{name_for(case)}-tuned.toml")
    loaded = case_on_all_ranks(comm, case, settings)
    print_notes_on_files(comm, loaded)
    tune_case(loaded, error, file, words_argument(hold), walltime, overwrite, comm, quiet=False)
