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
            metavar="PATH",
            help="The folder of a run, a sweep or a branch, a snapshot file, or a file from "
            "`pdrlogse stability`. Give several run folders to compare them.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder to write into. The default is the subfolder plots of the first PATH "
            "or, if PATH is a file, of the folder that contains it.",
        ),
    ] = None,
    quantity: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The quantity to plot: density, modulus, real, imag or phase."
        ),
    ] = "density",
    log: Annotated[
        bool,
        typer.Option(
            "--log",
            help="Use logarithmic scales. The field is shown down to 1e-5 of its largest modulus, "
            "and diagnostics are shown as absolute values.",
        ),
    ] = False,
    window: Annotated[
        str | None,
        typer.Option(
            metavar="X0,X1[,Y0,Y1...]",
            help="The part of the box to show: one pair of bounds for all axes, a pair for each "
            "axis, or the word full. By default, the plot is cropped to where the field is "
            "not negligible.",
        ),
    ] = None,
    times: Annotated[
        str | None,
        typer.Option(
            metavar="TIME,TIME...",
            help="Show the snapshots nearest to these simulation times. The default is up to six "
            "snapshots, evenly spaced in time.",
        ),
    ] = None,
    through: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,Z",
            help="The point at which the three slices of a 3-D field intersect. By default, each "
            "slice is the plane with the most mass.",
        ),
    ] = None,
    phase: Annotated[
        bool, typer.Option("--phase", help="Also plot the phase of the field.")
    ] = False,
    spectrum: Annotated[
        bool,
        typer.Option(
            "--spectrum",
            help="Also plot how the mass is distributed over the wavenumbers of each axis.",
        ),
    ] = False,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,NAME...",
            help="Also plot these columns of diagnostics.csv against time. For a sweep, these are "
            "the columns of its table to plot; the default is its first six observables, or "
            "else peak_density and width_x.",
        ),
    ] = None,
    format: Annotated[
        str, typer.Option(metavar="png|pdf|svg", help="The file format of the figures.")
    ] = "png",
    movie: Annotated[
        str | None,
        typer.Option(
            metavar="gif|mp4",
            help="Also write a movie in this format. The format mp4 needs ffmpeg.",
        ),
    ] = None,
    mode: Annotated[
        str | None,
        typer.Option(
            metavar="N,N...",
            help="The numbers of the modes whose shapes are plotted, for a file from `pdrlogse "
            "stability`. The default is the first mode that does not come from a symmetry.",
        ),
    ] = None,
) -> None:
    """Plot a run, a sweep, a branch or a state's modes.

    For one run, it plots the field and the drifts of mass and energy. For several runs, it compares
    their drifts and the diagnostics named in --columns. It writes the figures into the output
    folder and prints their paths. It needs no display, and the run may still be in progress.
    """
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
