"""Finding the stationary state that is nearest to a case's initial data."""

import dataclasses
import os
from typing import Any, NamedTuple

from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import number_argument
from pdrlogse.diagnostics.warnings import RunWarning, warning
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, ArrayOrFunction, UserFields
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.spelling import option
from pdrlogse.stationary.goal import Goal
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.nearest import Nearest, find_nearest
from pdrlogse.storage.folder import STATIONARY_STATE, path_argument
from pdrlogse.workflows.simulation import warn_of
from pdrlogse.workflows.stationary.states import (
    Destination,
    StationaryState,
    Workspace,
    goal_argument,
    positive_argument,
    progress_bar,
)

FAR = 0.3  # the relative distance from the start that gets a warning


class Constraint(NamedTuple):
    """At most one is given. With neither, the mass is that of the initial data."""

    mass: float | None
    chemical_potential: float | None

    @classmethod
    def checked(cls, mass: Any, chemical_potential: Any) -> "Constraint":
        if chemical_potential is None:
            return cls(None if mass is None else positive_argument("mass", mass), None)
        if mass is not None:
            raise InputError(
                f"{option('mass')} and {option('chemical_potential')} exclude each other, as each "
                "fixes the other. Give one of them."
            )
        return cls(None, number_argument("chemical_potential", chemical_potential))


def stationary_state(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    mass: float | None = None,
    chemical_potential: float | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 10000,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = True,
) -> StationaryState:
    """Find the stationary state nearest to the initial data, by Newton's method.

    It also finds excited and unstable states, but needs an initial guess that resembles the state.
    If the two differ by more than 30%, the result gets the warning `distance`. The potential is
    taken at t = 0, without its imaginary part and the absorber.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        out: A folder for `stationary-state.h5`. By default no file is written.
        mass: The mass of the state, by default that of the initial data.
        chemical_potential: The chemical potential μ, to fix instead of the mass.
        tolerance: The residual ‖Hφ − μφ‖/‖φ‖ to reach, relative to the state's characteristic
            frequency.
        max_iterations: The limit on the linear solver's iterations, summed over all Newton steps.
        initial: An array or a function to use as the initial guess, as for `Simulation`.
        potential: An array or a function that replaces the case's potential, as for `Simulation`.
        overwrite: If true, replace the file in `out` if it exists.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If false, show a progress bar.

    Returns:
        A `StationaryState`, whose `distance` says how far it is from the initial data.

    Raises:
        InputError: If the input is invalid, or both `mass` and `chemical_potential` are given.
        RunError: If Newton's method does not converge.
    """
    comm, constraint = world(comm), Constraint.checked(mass, chemical_potential)
    goal, given = goal_argument(tolerance, max_iterations), UserFields(initial, potential)
    folder = None if out is None else path_argument(out, "out")
    numbers = {**constraint._asdict(), **goal.settings}
    check_agreement(comm, case=case, out=folder, **given.forms, **numbers)
    loaded = on_root(comm, lambda: load_case(case))
    warn_of(notes_of(loaded), comm)
    destination = Destination(folder, STATIONARY_STATE, overwrite) if folder else None
    state = find_stationary_state(loaded, constraint, goal, comm, destination, quiet, given)
    warn_of(state._inputs.notes, comm)
    return state


def find_stationary_state(
    case: Case,
    constraint: Constraint,
    goal: Goal,
    comm: MPI.Intracomm,
    destination: Destination | None,
    quiet: bool,
    given: UserFields = NO_USER_FIELDS,
) -> StationaryState:
    """Collective."""
    if destination:
        destination.check(comm)
    with Workspace.of(given.named_in(case), comm, given) as workspace:
        start = workspace.start()
        mass = constraint.mass or start.targets.mass
        hamiltonian = workspace.hamiltonian(mass, constraint.chemical_potential)
        with progress_bar(comm, quiet) as report:
            nearest = converged_from_start(workspace, hamiltonian, goal._replace(report=report))
        found, distance = nearest
        remark = (
            f"Converged in {found.iterations} iterations, at a relative L² distance of "
            f"{distance:.2g} from the initial data."
        )
        state, mu = workspace.hold(found.at.u), found.chemical_potential(hamiltonian)
        result = workspace.result(state, found, mu, [remark], destination, of_the_distance(nearest))
    return dataclasses.replace(result, distance=distance)


def converged_from_start(workspace: Workspace, hamiltonian: Hamiltonian, goal: Goal) -> Nearest:
    """From the field that the workspace holds."""
    nearest = find_nearest(hamiltonian, workspace.fields.u, goal)
    if not (found := nearest.stationary).has_converged:
        fix = "Use initial data closer to a stationary state, such as a ground state"
        if hamiltonian.fixed_mu is not None:
            fix = (
                "There may be none with this chemical potential. If there is one, use initial data "
                "closer to it"
            )
        if found.iterations >= goal.limit:
            fix += f", or raise {option('max_iterations')}"
        raise RunError(
            f"Newton's method found no stationary state: {found.shortfall(goal)}. {fix}."
        )
    return nearest


def of_the_distance(nearest: Nearest) -> list[RunWarning]:
    message = (
        f"The state is far from the initial data: their shapes differ by {nearest.distance:.0%} in "
        "the L² norm. Plot it to check that it is the state you want. If not, use initial data "
        "closer to that state."
    )
    found = warning("distance", 0.0, message, "distance", nearest.distance, 0.0)
    return [found] * (nearest.distance > FAR)
