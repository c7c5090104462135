"""From a problem's initial field to the stationary state that is asked for. Collective."""

import math
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import Case, is_driven
from pdrlogse.equation.term import Conserved
from pdrlogse.errors import InputError, RunError
from pdrlogse.schemes.base import Fields
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.collapse import peak_density
from pdrlogse.solver.memory import Footprint
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState, first_state
from pdrlogse.spectral.derivatives import angular_momentum
from pdrlogse.spectral.sums import grid_sum
from pdrlogse.spelling import option
from pdrlogse.stationary.functional import EnergyFunctional
from pdrlogse.stationary.minimiser import Stationary, minimise
from pdrlogse.stationary.parity import minimise_with_parity

SIGNS = {"even": 1, "odd": -1, "none": 0}
LEAST_DROPPED = 1e-6  # of the start's overlap with its modulus, that gets a note


class Symmetry(NamedTuple):
    """At most one of the two is given."""

    winding: int | None = None
    parities: tuple[str, ...] = ()  # keys of SIGNS, from x on

    @property
    def signs(self) -> dict[int, int]:
        return {axis: SIGNS[word] for axis, word in enumerate(self.parities) if SIGNS[word]}

    def check(self, case: Case) -> None:
        points, bounds = case.grid.points, case.grid.bounds
        winding, parity = option("winding"), option("parity")
        if self.winding is not None and self.parities:
            raise InputError(f"{winding} and {parity} exclude each other. Give one of them.")
        if not set(self.parities) <= set(SIGNS) or len(self.parities) > len(points):
            raise InputError(
                f"{parity} takes odd, even or none for x, and may go on for the other axes of this "
                f"{len(points)}-D case, as in odd,even; not {','.join(self.parities)[:40]!r}."
            )
        if self.winding and len(points) == 1:
            raise InputError(
                f"{winding} needs a 2-D or 3-D case. In 1-D, try {option('parity', 'odd')}."
            )
        if self.winding and 8 * abs(self.winding) > min(points[:2]):
            raise InputError(
                f"{option('winding', self.winding)} needs more grid.points, 8 for each turn."
            )
        for axis in (0, 1) if self.winding else self.signs:
            if abs(sum(bounds[axis])) > 1e-12 * abs(bounds[axis][1]):
                raise InputError(
                    f"{winding if self.winding else parity} needs a box whose middle is at "
                    f"{AXES[axis]} = 0, but grid.bounds has {list(bounds[axis])} there."
                )


NO_SYMMETRY = Symmetry()


# The transforms take one field at a time, and the search holds a few more than u and û.
FOOTPRINT = Footprint(transform_buffers=1, array_bytes=64)


class Found(NamedTuple):
    stationary: Stationary
    state: StepState  # the same field, as a run would start from it
    notes: list[str]
    angular_momentum: float | None = None  # L_z over the mass, of a vortex


def state_of(problem: Problem, fields: Fields) -> StepState:
    """At t = 0, from the u of these fields. Their spectrum is filled in."""
    problem.discretization.transform(fields.u, fields.spectrum)
    return first_state(problem, fields, fields.spectrum, Clock.starting(problem.case.time.step))


def find_stationary(
    problem: Problem,
    start: StepState,
    symmetry: Symmetry,
    mass: float,
    tolerance: float,
    limit: int,
) -> Found:
    """It overwrites the fields of `start`. Raises RunError if there is no state to be found."""
    fields, u, notes = start.result.fields, start.u, _left_out(problem)
    modulus = np.abs(u)
    overlap = abs(grid_sum(problem.comm, u * modulus)) * problem.grid.cell_volume
    if symmetry == NO_SYMMETRY and overlap < (1 - LEAST_DROPPED) * start.targets.mass:
        notes.append(
            "Note: the search starts from |u|, without the initial field's sign or phase. For a "
            f"state with a node or a vortex, give {option('parity')} or {option('winding')}."
        )
    functional = EnergyFunctional(problem.discretization, mass, work=u)
    if symmetry.winding:
        from pdrlogse.stationary.vortex import find_vortex  # SciPy is slow to import

        found = find_vortex(functional, symmetry.winding, tolerance, limit)
    elif symmetry.signs:
        found = minimise_with_parity(functional, modulus, symmetry.signs, tolerance, limit)
    else:
        found = minimise(functional, modulus, tolerance, limit)
    fix = "widen the box" if symmetry.winding else "start nearer to it"
    u[...] = found.u
    state = state_of(problem, fields) if math.isfinite(found.residual) else start
    _check(problem, state, found, mass, tolerance, fix)
    if not symmetry.winding:
        return Found(found, state, notes)
    return Found(found, state, notes, angular_momentum(problem.space, u, fields.spectrum) / mass)


def _left_out(problem: Problem) -> list[str]:
    notes = []
    if is_driven(problem.case):
        notes.append("Note: equation.potential is taken at t = 0.")
    if Conserved.MASS not in problem.equation.invariants:
        notes.append("Note: the state is that of the equation without its loss or gain.")
    return notes


def _check(
    problem: Problem, state: StepState, found: Stationary, mass: float, tolerance: float, fix: str
) -> None:
    if (collapse := problem.collapse) and collapse.is_possible(mass):
        measured = state.measured
        if collapse.has_reached_the_grid(measured, peak_density(problem.comm, measured)):
            raise RunError(
                f"The search collapses to the size of the grid's cells. {collapse.cause()}. "
                "Lower the mass, or add a higher power with a positive coefficient."
            )
    if not found.residual <= tolerance:
        raise RunError(
            f"The ground state did not converge: the residual is {found.residual:.1e} after "
            f"{found.iterations} iterations, and {tolerance:g} is asked for. Raise "
            f"{option('max_iterations')} or {option('tolerance')}, or {fix}."
        )
