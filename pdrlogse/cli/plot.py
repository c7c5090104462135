"""pdrlogse plot"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import serial


def command(
    runs: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A run; or several, to compare drifts.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default DIR/plots.")
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="X0,X1[,Y0,Y1...]", help="The part of the box to show.")
    ] = None,
    times: Annotated[
        str | None, typer.Option(metavar="T,T...", help="Show the snapshots nearest to these.")
    ] = None,
    phase: Annotated[bool, typer.Option("--phase", help="Draw the phase too.")] = False,
    movie: Annotated[
        str | None, typer.Option(metavar="gif|mp4", help="Make a movie too; mp4 needs ffmpeg.")
    ] = None,
) -> None:
    """Draw a run's field and the drift of its invariants."""
    serial()
    from pdrlogse.analysis.plotting import plot
    from pdrlogse.case.values import numbers_argument

    wanted = numbers_argument("window", window), numbers_argument("times", times)
    for path in plot(runs, out, *wanted, phase, movie):
        print(path)
