"""Arguments that several commands share, and how commands without ranks behave."""

import time
from typing import Annotated

import typer

from pdrlogse.runtime import launcher, libraries

STARTED = time.monotonic()

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A TOML file, or a name from `pdrlogse cases`.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case, as in time.end=10."),
]
Walltime = Annotated[
    str | None,
    typer.Option(
        metavar="D", help="Stop with a checkpoint within this time: 90s, 45m, 12h, 1-12:00:00."
    ),
]
Launcher = Annotated[
    str, typer.Option(metavar="COMMAND", help="srun or mpirun, with any options of its own.")
]


def serial() -> None:
    """Begin a command that needs no MPI. Under a launcher, only rank 0 does the work."""
    if launcher.rank():
        raise typer.Exit
    libraries.without_starting_mpi()
