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
    str,
    typer.Argument(
        metavar="CASE",
        help="The case: the path of a TOML file, or a built-in name from `pdrlogse cases`.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the case, as in time.end=10. This option may be repeated.",
    ),
]
Variations = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="KEY=VALUES",
        help="Vary this key of the case in a sweep. VALUES is a list a,b,c, or an evenly spaced "
        "range first:last:count that includes both ends. Repeat the option to vary several "
        "keys.",
    ),
]
RanksPerRun = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="RANKS",
        help="The number of MPI ranks for each run of a sweep. It must divide the total number of "
        "ranks. The default is 1.",
    ),
]
Walltime = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION",
        help="Stop with a checkpoint before this much wall-clock time has passed. Write it as "
        "90s, 45m, 12h or 1-12:00:00; a bare number means minutes. By default, only the time "
        "limit of a SLURM job applies.",
    ),
]
Mass = Annotated[
    float | None,
    typer.Option(
        metavar="MASS",
        help="The mass of the state, which is the integral of its density. The default is the "
        "mass of the initial data.",
    ),
]
Tolerance = Annotated[
    float,
    typer.Option(
        metavar="RESIDUAL",
        help="The residual of the stationary equation at which the search stops. It is relative "
        "to the state's characteristic frequency, so it does not depend on your units.",
    ),
]
Launcher = Annotated[
    str,
    typer.Option(
        metavar="COMMAND",
        help="The command that starts the MPI ranks: srun, mpirun or a script that calls one of "
        "them, with any options.",
    ),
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
