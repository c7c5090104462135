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
    """The stationary state nearest to the initial data, stable or not, by Newton's method.

    It has the given `mass` or `chemical_potential`, or else the mass of the initial data. The other
    arguments and the result are those of `ground_state`. The result's `distance` is the relative L²
    distance between its shape and the start's.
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
        remark = f"Converged in {found.iterations} iterations, at {distance:.2g} from the start."
        state, mu = workspace.hold(found.at.u), found.chemical_potential(hamiltonian)
        result = workspace.result(state, found, mu, [remark], destination, of_the_distance(nearest))
    return dataclasses.replace(result, distance=distance)


def converged_from_start(workspace: Workspace, hamiltonian: Hamiltonian, goal: Goal) -> Nearest:
    """From the field that the workspace holds."""
    nearest = find_nearest(hamiltonian, workspace.fields.u, goal)
    if not (found := nearest.stationary).has_converged:
        fix = "Start nearer to one, as from a ground state"
        if hamiltonian.fixed_mu is not None:
            fix = "There may be none with this chemical potential. Otherwise start nearer to it"
        if found.iterations >= goal.limit:
            fix += f", or raise {option('max_iterations')}"
        raise RunError(
            f"Newton's method found no stationary state: {found.shortfall(goal)}. {fix}."
        )
    return nearest


def of_the_distance(nearest: Nearest) -> list[RunWarning]:
    message = (
        f"The state is far from the initial data: their shapes differ by {nearest.distance:.0%} in "
        "the L² norm. It may not be the one that you meant, so plot it, or start nearer to that."
    )
    found = warning("distance", 0.0, message, "distance", nearest.distance, 0.0)
    return [found] * (nearest.distance > FAR)
