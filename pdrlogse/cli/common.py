"""Arguments that several commands share, and how commands without ranks behave."""

import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from pdrlogse.errors import InputError
from pdrlogse.runtime import launcher, libraries

if TYPE_CHECKING:
    from mpi4py import MPI

    from pdrlogse.case.schema import Case

STARTED = time.monotonic()

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A TOML file, or a name from `pdrlogse cases`.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case, as in time.end=10."),
]
Variations = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="KEY=VALUES",
        help="A key to vary, with values a,b,c or a range first:last:count; may be repeated.",
    ),
]
RanksPerRun = Annotated[
    int | None,
    typer.Option(min=1, metavar="P", help="The ranks of each run of a sweep; by default 1."),
]
Walltime = Annotated[
    str | None,
    typer.Option(
        metavar="D", help="Stop with a checkpoint within this time: 90s, 45m, 12h, 1-12:00:00."
    ),
]
Mass = Annotated[
    float | None, typer.Option(metavar="M", help="By default that of the initial data.")
]
Tolerance = Annotated[
    float,
    typer.Option(metavar="R", help="The residual to reach, relative to the state's own frequency."),
]
Launcher = Annotated[
    str, typer.Option(metavar="COMMAND", help="srun or mpirun, with any options of its own.")
]


def case_on_all_ranks(comm: "MPI.Intracomm", name: str, settings: list[str] | None) -> "Case":
    """Read by rank 0, with its notes printed."""
    from pdrlogse.case.loading import load_case, parse_settings
    from pdrlogse.runtime.parallel import on_root

    case = on_root(comm, lambda: load_case(name, parse_settings(settings or [])))
    print_notes(case)
    return case


def print_notes(case: "Case") -> None:
    from pdrlogse.case.notes import notes_of

    for note in notes_of(case):
        print(note, file=sys.stderr)


def print_notes_on_files(comm: "MPI.Intracomm", case: "Case") -> None:
    """For a command that does not say what it read."""
    from pdrlogse.inputs.files import inspect_files
    from pdrlogse.runtime.parallel import on_root

    for note in on_root(comm, lambda: inspect_files(case)):
        print(note, file=sys.stderr)


def group_size(ranks_per_run: int | None, vary: list[str] | None) -> int:
    if ranks_per_run and not vary:
        raise InputError("--ranks-per-run is for a sweep. Give --vary too, or leave it out.")
    return ranks_per_run or 1


def serial() -> None:
    """Begin a command that needs no MPI. Under a launcher, only rank 0 does the work."""
    if launcher.rank():
        raise typer.Exit
    libraries.without_starting_mpi()
