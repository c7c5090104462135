"""pdrlogse verify"""

from typing import Annotated

import typer

from pdrlogse.cli.common import Settings, case_on_all_ranks, print_notes_on_files
from pdrlogse.errors import InputError


def command(
    source: Annotated[
        str,
        typer.Argument(metavar="DIR|CASE", help="A run folder, a TOML file or a built-in case."),
    ],
    settings: Settings = None,
) -> None:
    """Measure a run's errors, and say what limits its accuracy.

    It reruns with half the step, on finer points and in a wider box, and writes nothing.
    """
    from pdrlogse.runtime.parallel import on_root, world
    from pdrlogse.workflows.accuracy.verification import Verification
    from pdrlogse.workflows.accuracy.verification_report import folder_of, publish

    comm = world()
    folder = on_root(comm, lambda: folder_of(source))
    if folder and settings:
        raise InputError(
            f"--set cannot change a run that is made. Give {folder.case_file} instead."
        )
    case = case_on_all_ranks(comm, str(folder.case_file) if folder else source, settings)
    if not folder:
        print_notes_on_files(comm, case)
    publish(Verification(case, comm, folder), comm)
