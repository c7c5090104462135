"""Finding a case's ground state and writing it down."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import whole_argument, words_argument
from pdrlogse.diagnostics.trapping import find_escape
from pdrlogse.diagnostics.warnings import RunWarning, warning
from pdrlogse.errors import InputError
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, ArrayOrFunction, UserFields
from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.solver.problem import Problem
from pdrlogse.spectral.derivatives import angular_momentum
from pdrlogse.spectral.grid import Grid
from pdrlogse.spelling import option
from pdrlogse.stationary.goal import Goal
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.minimiser import Minima
from pdrlogse.stationary.search import Symmetry, find_lowest, has_sign_or_phase
from pdrlogse.storage.folder import GROUND_STATE, path_argument
from pdrlogse.workflows.simulation import warn_of
from pdrlogse.workflows.stationary.nearest import FAR
from pdrlogse.workflows.stationary.states import (
    Destination,
    StationaryState,
    Workspace,
    goal_argument,
    positive_argument,
    progress_bar,
)

SPLIT = 0.03  # the deviation from a round vortex's phase that gets a warning, if its core can split
ON_THE_CORE = 1e-6  # in grid spacings


class SearchOptions(NamedTuple):
    """What to look for, and for how long."""

    mass: float | None
    symmetry: Symmetry
    goal: Goal

    @classmethod
    def checked(
        cls, mass: Any, winding: Any, parity: Any, tolerance: Any, max_iterations: Any
    ) -> "SearchOptions":
        winding = None if winding is None else whole_argument("winding", winding)
        return cls(
            None if mass is None else positive_argument("mass", mass),
            Symmetry(winding, tuple(word.lower() for word in words_argument(parity))),
            goal_argument(tolerance, max_iterations),
        )


def ground_state(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    mass: float | None = None,
    winding: int | None = None,
    parity: str | Iterable[str] | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 2000,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = True,
) -> StationaryState:
    """Find the stationary state of lowest energy at a given mass.

    The search starts from the initial data and from several other guesses, and keeps the lowest
    minimum. It cannot prove that there is no lower one. The potential is taken at t = 0, without
    its imaginary part and the absorber.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        out: A folder for `ground-state.h5`. By default no file is written.
        mass: The mass of the state, by default that of the initial data.
        winding: The charge of a vortex on the z axis, in 2-D or 3-D. The box must be centered on
            that axis. It cannot be combined with `parity`.
        parity: `"odd"` or `"even"` in x, or one word for each axis, as in `"even,odd,none"`. Along
            those axes the box must be centered at 0 and the potential must be even.
        tolerance: The residual ‖Hφ − μφ‖/‖φ‖ to reach, relative to the state's characteristic
            frequency.
        max_iterations: The limit on the iterations of each energy minimization.
        initial: An array or a function to use as the initial guess, as for `Simulation`.
        potential: An array or a function that replaces the case's potential, as for `Simulation`.
        overwrite: If true, replace the file in `out` if it exists.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If false, show a progress bar.

    Returns:
        A `StationaryState`, which can be passed to `stability`, or to `run` as `initial`.

    Raises:
        InputError: If the input is invalid, or the trap cannot confine the field against
            `equation.rotation`.
        RunError: If the search does not converge, or the field collapses.
    """
    comm = world(comm)
    search = SearchOptions.checked(mass, winding, parity, tolerance, max_iterations)
    folder = None if out is None else path_argument(out, "out")
    given = UserFields(initial, potential)
    numbers = {"mass": search.mass, "symmetry": search.symmetry, **search.goal.settings}
    check_agreement(comm, case=case, out=folder, **given.forms, **numbers)
    loaded = on_root(comm, lambda: load_case(case))
    warn_of(notes_of(loaded), comm)
    destination = Destination(folder, GROUND_STATE, overwrite) if folder else None
    state = find_ground_state(loaded, search, comm, destination, quiet, given)
    warn_of(state._inputs.notes, comm)
    return state


def find_ground_state(
    case: Case,
    search: SearchOptions,
    comm: MPI.Intracomm,
    destination: Destination | None,
    quiet: bool,
    given: UserFields = NO_USER_FIELDS,
) -> StationaryState:
    """Collective."""
    case, symmetry, remarks = given.named_in(case), search.symmetry, []
    symmetry.check(case)
    if destination:
        destination.check(comm)
    with Workspace.of(case, comm, given) as workspace:
        problem, start = workspace.problem, workspace.start()
        hamiltonian = workspace.hamiltonian(search.mass or start.targets.mass)
        if problem.equation.rotation:
            _check_trap(problem, symmetry)
        elif symmetry == Symmetry() and has_sign_or_phase(hamiltonian, start.u):
            remarks.append(
                "Note: the search starts from |u|, without the initial field's sign or phase. For "
                f"a state with a node or a vortex, give {option('parity')} or {option('winding')}."
            )
        with progress_bar(comm, quiet) as report:
            goal = search.goal._replace(report=report)
            minima = find_lowest(problem, hamiltonian, start.u, symmetry, goal)
        state, turning, alarms = workspace.hold(minima.lowest.at.u), None, []
        if symmetry.winding:
            spectrum = workspace.fields.spectrum
            turning = angular_momentum(problem.space, state.u, spectrum) / hamiltonian.mass
            alarms = _of_the_phase(hamiltonian, minima.lowest.at.u, symmetry.winding)
            remarks += _on_the_core(case, problem.grid)
        remarks += _account(minima, problem.grid)
        mu = minima.lowest.chemical_potential(hamiltonian)
        found = workspace.result(state, minima.lowest, mu, remarks, destination, alarms, turning)
    return dataclasses.replace(found, other_minima=minima.others)


def _check_trap(problem: Problem, symmetry: Symmetry) -> None:
    """A vortex on the axis is no minimum anyway, so it needs none."""
    if not symmetry.winding and (escape := find_escape(problem)):
        raise InputError(
            f"With this equation.rotation there is no ground state, as {escape.cause}. "
            f"{escape.fix}, or give `stationary` a state to start from."
        )


def _of_the_phase(hamiltonian: Hamiltonian, u: Array, winding: int) -> list[RunWarning]:
    from pdrlogse.stationary.vortex import phase_deviation  # SciPy is slow to import

    deviation = phase_deviation(hamiltonian, u, winding)
    message = (
        f"The state differs by {deviation:.0%} from one with the phase of a round vortex of charge "
        f"{winding}. Its core may have split, or another state of the same energy may be mixed in. "
        f"Plot it with {option('phase', True)}."
    )
    limit = FAR if abs(winding) == 1 else SPLIT
    return [warning("distance", 0.0, message, "distance", deviation, 0.0)] * (deviation > limit)


def _on_the_core(case: Case, grid: Grid) -> Iterator[str]:
    """At a grid point on the core, the logarithm acts like a narrow well or barrier."""
    distances = (abs(grid.coordinates(axis)).min() / grid.bases[axis].spacing for axis in (0, 1))
    if case.equation.lambda_ and max(distances) < ON_THE_CORE:
        yield (
            "Note: a grid point lies on the vortex core, where the logarithm is singular. This can "
            "change the vortex's stability. To avoid it, add one to grid.points in x and y."
        )


def _account(minima: Minima, grid: Grid) -> Iterator[str]:
    lowest = minima.lowest
    saddles = f", after escaping {lowest.saddles} saddle point{'s' * (lowest.saddles > 1)}"
    yield f"Converged in {lowest.iterations} iterations{saddles * bool(lowest.saddles)}."
    if minima.starts > 1:
        yield (
            f"This is the lowest minimum found from {minima.starts} initial guesses. A search "
            "cannot prove that there is no lower one."
        )
    for other in minima.others:
        axes = zip(other.center, grid.bases, strict=True)
        place = ", ".join(f"{round(x / one.spacing, 2) * one.spacing + 0:.4g}" for x, one in axes)
        yield f"Another minimum has the energy {other.energy:.10g}, and its center at ({place})."
