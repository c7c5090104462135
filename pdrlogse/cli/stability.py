"""pdrlogse stability"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    state: Annotated[
        Path, typer.Argument(metavar="FILE", help="A stationary state, or the folder that has it.")
    ],
    modes: Annotated[
        int, typer.Option(metavar="N", help="How many of the lowest modes that do not grow.")
    ] = 12,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For the modes; by default NAME-modes.h5, beside NAME.h5."
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier modes.")] = False,
) -> None:
    """Find the lowest modes of a stationary state, and every mode that grows."""
    from pdrlogse.runtime.parallel import world
    from pdrlogse.workflows.stationary.stability import find_stability, state_file

    comm = world()
    file = state_file(comm, state)
    out = out or file.with_name(f"{file.stem}-modes.h5")
    find_stability(file, out, modes, overwrite, comm, quiet=False)
