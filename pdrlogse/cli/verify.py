"""pdrlogse verify"""

from typing import Annotated

import typer

from pdrlogse.cli.common import Settings, case_on_all_ranks, print_notes_on_files
from pdrlogse.errors import InputError


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="DIR|CASE",
            help="A run folder, a TOML case file or the name of a built-in case. --set cannot be "
            "used with a run folder.",
        ),
    ],
    settings: Settings = None,
) -> None:
    """Measure a run's errors and find what limits its accuracy.

    It repeats the run with half the time step, with a finer grid and in a wider box, which costs
    about 7 times as much as the run (10 times in 3-D). It prints the relative L² error from each
    source and says what to change. It writes no files.
    """
    from pdrlogse.runtime.parallel import on_root, world
    from pdrlogse.workflows.accuracy.verification import Verification
    from pdrlogse.workflows.accuracy.verification_report import folder_of, publish

    comm = world()
    folder = on_root(comm, lambda: folder_of(source))
    if folder and settings:
        raise InputError(
            "--set cannot change an existing run. To verify it with other settings, give "
            f"{folder.case_file} instead of the folder."
        )
    case = case_on_all_ranks(comm, str(folder.case_file) if folder else source, settings)
    if not folder:
        print_notes_on_files(comm, case)
    publish(Verification(case, comm, folder), comm)
