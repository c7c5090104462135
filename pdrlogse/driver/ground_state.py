"""Finding a case's ground state and writing it down."""

import os
from pathlib import Path

from mpi4py import MPI

from pdrlogse.case.loading import load_case
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError, RunError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.simulation import inspection, warnings
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.edges import examine_edges
from pdrlogse.simulation.minimiser import minimise
from pdrlogse.simulation.saving import Saver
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
) -> str:
    """Returns what to tell the user. Collective."""
    for flag, value in (("--mass", mass), ("--tolerance", tolerance)):
        if value is not None and not 1e-100 < value < 1e100:
            raise InputError(f"{flag} must be a positive, finite number, not {value:g}.")
    on_root(comm, lambda: check_folder(out))
    if out and not overwrite and on_root(comm, lambda: os.path.exists(out / FILE_NAME)):
        raise InputError(f"{out / FILE_NAME} exists. Choose another --out, or give --overwrite.")
    check_shared_folder(comm, out or RUNS)
    # No step is taken, so the scheme with the least memory will do.
    with Stepper(
        load_case(case, {"scheme.name": "strang", "time.tolerance": None}), comm
    ) as stepper:
        stepper.start()
        u, localised = stepper.first_fields.u, examine_edges(stepper).localised
        found = minimise(stepper.problem, u, mass or stepper.targets.mass, tolerance, limit)
        if not found.residual <= tolerance:
            advice = "Raise --max-iterations or --tolerance, or start nearer to it."
            raise RunError(
                f"The ground state did not converge: the residual is {found.residual:.1e} after "
                f"{found.iterations} iterations, and {tolerance:g} is asked for. {advice}"
            )
        u[...] = found.u
        stepper.begin_at(stepper.now.clock)
        diagnostics = _diagnostics(stepper, localised)
        folder = out or on_root(comm, lambda: make_fresh("ground-state"))
        with faults.writing(folder):
            on_root(comm, lambda: folder.mkdir(parents=True, exist_ok=True))
        notes = {"chemical_potential": found.chemical_potential, "residual": found.residual}
        Saver(stepper, diagnostics, case).save(folder / FILE_NAME, notes=notes)
    saddles = f", leaving {found.saddles} saddle point{'s' * (found.saddles > 1)} on the way"
    warned = "".join(f"Warning ({one['kind']}): {one['message']}\n" for one in diagnostics.given)
    return "".join(f"{reading}\n" for reading in stepper.readings) + (
        f"Converged in {found.iterations} iterations{saddles * bool(found.saddles)}.\n"
        f"mass                {stepper.targets.mass:.15g}\n"
        f"energy              {stepper.targets.energy:.15g}\n"
        f"chemical potential  {found.chemical_potential:.15g}\n"
        f"residual            {found.residual:.1e}\n"
        f"{warned}It is in {folder / FILE_NAME}, which initial.file takes."
    )


def _diagnostics(stepper: Stepper, localised_at_first: str) -> Diagnostics:
    """With the warnings about the grid and the box that a run would give."""
    localised = "".join(sorted({*localised_at_first, *examine_edges(stepper).localised}))
    diagnostics = Diagnostics(stepper, localised)
    of_the_grid = warnings.of_the_grid(stepper, diagnostics.columns([stepper.now]))
    diagnostics.given = warnings.merged([], [*inspection.of_the_potentials(stepper), *of_the_grid])
    return diagnostics
