"""pdrlogse ground-state"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Mass, Settings, Tolerance, case_on_all_ranks


def command(
    case: CaseName,
    mass: Mass = None,
    winding: Annotated[
        int | None, typer.Option(metavar="M", help="The charge of a vortex on the z axis.")
    ] = None,
    parity: Annotated[
        str | None,
        typer.Option(metavar="odd|even", help="In x; or for each axis in turn, as in odd,none."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For ground-state.h5; by default new.")
    ] = None,
    tolerance: Tolerance = 1e-10,
    max_iterations: Annotated[
        int, typer.Option(min=0, metavar="N", help="When to give up.")
    ] = 2000,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier ground-state.h5.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Search for the stationary state of least energy at a given mass."""
    from pdrlogse.runtime.parallel import world
    from pdrlogse.storage.folder import GROUND_STATE
    from pdrlogse.workflows.stationary.ground_state import SearchOptions, find_ground_state
    from pdrlogse.workflows.stationary.states import Destination

    comm = world()
    start = case_on_all_ranks(comm, case, settings)
    search = SearchOptions.checked(mass, winding, parity, tolerance, max_iterations)
    destination = Destination(out, GROUND_STATE, overwrite)
    print(find_ground_state(start, search, comm, destination, quiet=False))
