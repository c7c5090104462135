"""pdrlogse export"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import serial


def command(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default DIR/paraview.")
    ] = None,
) -> None:
    """Write density and phase as XDMF, for ParaView."""
    serial()
    from pdrlogse.analysis.xdmf import export

    print(export(run, out or (run.parent if run.is_file() else run) / "paraview"))
