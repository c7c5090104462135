"""pdrlogse plot"""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import serial


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...",
            help="A run, a snapshot, a sweep, a branch or a file of modes; or runs to compare.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default DIR/plots.")
    ] = None,
    quantity: Annotated[
        str, typer.Option(metavar="NAME", help="density, modulus, real, imag or phase.")
    ] = "density",
    log: Annotated[bool, typer.Option("--log", help="Use logarithmic scales.")] = False,
    window: Annotated[
        str | None,
        typer.Option(
            metavar="X0,X1[,Y0,Y1...]",
            help="The part of the box to show, or full; by default where the field is.",
        ),
    ] = None,
    times: Annotated[
        str | None, typer.Option(metavar="T,T...", help="Show the snapshots nearest to these.")
    ] = None,
    through: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="Where 3-D slices meet; by default in the mass."),
    ] = None,
    phase: Annotated[bool, typer.Option("--phase", help="Draw the phase too.")] = False,
    spectrum: Annotated[bool, typer.Option("--spectrum", help="Draw the spectrum too.")] = False,
    columns: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,NAME...", help="Draw these diagnostics too."),
    ] = None,
    format: Annotated[str, typer.Option(metavar="png|pdf|svg", help="Of the pictures.")] = "png",
    movie: Annotated[
        str | None, typer.Option(metavar="gif|mp4", help="Make a movie too; mp4 needs ffmpeg.")
    ] = None,
    mode: Annotated[
        str | None, typer.Option(metavar="N,N...", help="Of a file of modes, the shapes to draw.")
    ] = None,
) -> None:
    """Draw a run's field, its spectrum and its diagnostics, or the result of a study."""
    serial()
    from pdrlogse.postprocess.pictures.plotting import plot

    with warnings.catch_warnings(record=True) as notes:
        pictures = plot(
            runs,
            out,
            quantity=quantity,
            log=log,
            window=window or None,
            times=times or None,
            through=through,
            phase=phase,
            spectrum=spectrum,
            columns=columns,
            format=format,
            movie=movie,
            mode=mode,
        )
    for note in notes:
        print(note.message, file=sys.stderr)
    print(*pictures.files, sep="\n")
