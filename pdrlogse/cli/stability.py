"""pdrlogse stability"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    state: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A file from `pdrlogse ground-state` or `pdrlogse stationary`, or the folder "
            "that contains it.",
        ),
    ],
    modes: Annotated[
        int,
        typer.Option(
            metavar="N",
            help="The number of lowest non-growing modes to compute. Growing modes and symmetry "
            "modes are always computed in addition.",
        ),
    ] = 12,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The file for the modes. For a state in NAME.h5, the default is NAME-modes.h5 in "
            "the same folder.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the output file if it exists.")
    ] = False,
) -> None:
    """Analyze the linear stability of a stationary state.

    It computes the Bogoliubov–de Gennes modes of the state: those that come from symmetries, every
    growing mode, and the lowest of the others. It prints their frequencies and growth rates, says
    whether the state is stable, and writes the modes into an HDF5 file that `pdrlogse plot` can
    read.
    """
    from pdrlogse.runtime.parallel import world
    from pdrlogse.workflows.stationary.stability import find_stability, state_file

    comm = world()
    file = state_file(comm, state)
    out = out or file.with_name(f"{file.stem}-modes.h5")
    find_stability(file, out, modes, overwrite, comm, quiet=False)
