"""pdrlogse export"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import serial


def command(
    run: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The run folder to export, or a single snapshot file."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder to write into. The default is the subfolder paraview of the run "
            "folder, or of the folder that contains the snapshot.",
        ),
    ] = None,
) -> None:
    """Export a run's density and phase for ParaView.

    It writes run.xdmf and one single-precision HDF5 file for each snapshot into the output folder,
    and prints the path of run.xdmf. Open that file with ParaView's XDMF Reader.
    """
    serial()
    from pdrlogse.postprocess.xdmf import export
    from pdrlogse.storage.faults import is_regular_file

    print(export(run, out or (run.parent if is_regular_file(run) else run) / "paraview"))
