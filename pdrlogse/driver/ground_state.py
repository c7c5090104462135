"""Finding a case's ground state and writing it down."""

import os
from pathlib import Path

from mpi4py import MPI

from pdrlogse.case.loading import load_case
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.simulation import inspection, warnings
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.edges import examine_edges
from pdrlogse.simulation.saving import Saver
from pdrlogse.simulation.stationary.search import NO_SYMMETRY, Symmetry, find_stationary
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.storage import faults
from pdrlogse.storage.folder import RUNS, check_folder, make_fresh
from pdrlogse.storage.sharing import check_shared_folder

FILE_NAME = "ground-state.h5"


def find_ground_state(
    case: Case,
    comm: MPI.Intracomm,
    out: Path | None,
    mass: float | None,
    tolerance: float,
    limit: int,
    overwrite: bool,
    symmetry: Symmetry = NO_SYMMETRY,
) -> str:
    """Returns what to tell the user. Collective."""
    for flag, value in (("--mass", mass), ("--tolerance", tolerance)):
        if value is not None and not 1e-100 < value < 1e100:
            raise InputError(f"{flag} must be a positive, finite number, not {value:g}.")
    symmetry.check(case)
    on_root(comm, lambda: check_folder(out))
    if out and not overwrite and on_root(comm, lambda: os.path.exists(out / FILE_NAME)):
        raise InputError(f"{out / FILE_NAME} exists. Choose another --out, or give --overwrite.")
    check_shared_folder(comm, out or RUNS)
    # No step is taken, so the scheme with the least memory will do.
    with Stepper(
        load_case(case, {"scheme.name": "strang", "time.tolerance": None}), comm
    ) as stepper:
        stepper.start()
        localised = examine_edges(stepper).localised
        found = find_stationary(stepper, symmetry, mass or stepper.targets.mass, tolerance, limit)
        diagnostics = _diagnostics(stepper, localised)
        folder = out or on_root(comm, lambda: make_fresh("ground-state"))
        with faults.writing(folder):
            on_root(comm, lambda: folder.mkdir(parents=True, exist_ok=True))
        state, turning = found.state, found.angular_momentum
        notes = {"chemical_potential": state.chemical_potential, "residual": state.residual}
        notes |= {} if turning is None else {"angular_momentum": turning}
        Saver(stepper, diagnostics, case).save(folder / FILE_NAME, notes=notes)
    saddles = f", leaving {state.saddles} saddle point{'s' * (state.saddles > 1)} on the way"
    return "\n".join(
        [
            *stepper.readings,
            *found.notes,
            f"Converged in {state.iterations} iterations{saddles * bool(state.saddles)}.",
            f"mass                {stepper.targets.mass:.15g}",
            f"energy              {stepper.targets.energy:.15g}",
            f"chemical potential  {state.chemical_potential:.15g}",
            *([] if turning is None else [f"L_z / mass          {turning:.15g}"]),
            f"residual            {state.residual:.1e}",
            *(f"Warning ({one['kind']}): {one['message']}" for one in diagnostics.given),
            f"It is in {folder / FILE_NAME}, which initial.file takes.",
        ]
    )


def _diagnostics(stepper: Stepper, localised_at_first: str) -> Diagnostics:
    """With the warnings about the terms, the grid and the box that a run would give."""
    localised = "".join(sorted({*localised_at_first, *examine_edges(stepper).localised}))
    diagnostics = Diagnostics(stepper, localised)
    of_the_grid = warnings.of_the_grid(stepper, diagnostics.columns([stepper.now]))
    of_the_terms = [*inspection.of_the_potentials(stepper), *inspection.of_the_powers(stepper)]
    diagnostics.given = warnings.merged([], [*of_the_terms, *of_the_grid])
    return diagnostics
