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
    from pdrlogse.postprocess.xdmf import export
    from pdrlogse.storage.faults import is_regular_file

    print(export(run, out or (run.parent if is_regular_file(run) else run) / "paraview"))
