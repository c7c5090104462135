"""pdrlogse ground-state"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Mass, Settings, Tolerance, case_on_all_ranks


def command(
    case: CaseName,
    mass: Mass = None,
    winding: Annotated[
        int | None,
        typer.Option(
            metavar="CHARGE",
            help="Search for a state with a vortex of this charge on the z axis, in 2-D or 3-D. "
            "This cannot be combined with --parity. By default, no vortex is imposed.",
        ),
    ] = None,
    parity: Annotated[
        str | None,
        typer.Option(
            metavar="odd|even",
            help="Search only among states that are odd or even in x. A list such as "
            "even,odd,none gives the parity along each axis. By default, no parity is "
            "imposed.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for ground-state.h5. The default is a new folder, "
            "runs/ground-state-DATE-TIME.",
        ),
    ] = None,
    tolerance: Tolerance = 1e-10,
    max_iterations: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="The largest number of iterations from each starting guess."
        ),
    ] = 2000,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite", help="Replace an existing ground-state.h5 in the output folder."
        ),
    ] = False,
    settings: Settings = None,
) -> None:
    """Find the state of lowest energy at a given mass.

    It minimizes the energy from several starting guesses and keeps the lowest minimum. It prints
    the state's mass, energy, chemical potential and residual, and writes ground-state.h5 into the
    output folder. To start a run from the state, give that file as initial.file.
    """
    from pdrlogse.runtime.parallel import world
    from pdrlogse.storage.folder import GROUND_STATE
    from pdrlogse.workflows.stationary.ground_state import SearchOptions, find_ground_state
    from pdrlogse.workflows.stationary.states import Destination

    comm = world()
    start = case_on_all_ranks(comm, case, settings)
    search = SearchOptions.checked(mass, winding, parity, tolerance, max_iterations)
    destination = Destination(out, GROUND_STATE, overwrite)
    print(find_ground_state(start, search, comm, destination, quiet=False))
