"""From a problem's initial field to the ground state, or the lowest of a symmetry. Collective."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import Case
from pdrlogse.equation.rotation import PLANE
from pdrlogse.errors import InputError, RunError
from pdrlogse.runtime.arrays import Array
from pdrlogse.solver.collapse import peak_density
from pdrlogse.solver.problem import Problem
from pdrlogse.spelling import option
from pdrlogse.stationary.goal import Goal, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.minimiser import Minima, Restriction, minimise, minimise_in_rotation
from pdrlogse.stationary.parity import with_parity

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
                f"{parity} takes odd, even or none for each axis of this {len(points)}-D case, "
                f"starting with x, as in odd,even. It cannot take {','.join(self.parities)[:40]!r}."
            )
        if self.winding and len(points) == 1:
            raise InputError(
                f"{winding} needs a 2-D or 3-D case. In 1-D, try {option('parity', 'odd')}."
            )
        if self.winding and 8 * abs(self.winding) > min(points[:2]):
            raise InputError(
                f"{option('winding', self.winding)} needs more grid.points: at least 8 per unit of "
                "charge along x and y."
            )
        if case.equation.rotation and set(self.signs) & set(PLANE):
            raise InputError(
                f"{parity} in x or y cannot be combined with equation.rotation, because a "
                "reflection reverses the rotation. Give none for both axes, as in none,none,odd, "
                f"or leave {parity} out."
            )
        for axis in (0, 1) if self.winding else self.signs:
            if abs(sum(bounds[axis])) > 1e-12 * abs(bounds[axis][1]):
                raise InputError(
                    f"{winding if self.winding else parity} needs a box centered at {AXES[axis]} = "
                    f"0, but grid.bounds is {list(bounds[axis])} along that axis."
                )


def find_lowest(
    problem: Problem, hamiltonian: Hamiltonian, start: Array, symmetry: Symmetry, goal: Goal
) -> Minima:
    """Raises RunError if there is no state to be found."""
    if symmetry.winding:
        from pdrlogse.stationary.vortex import find_vortex  # SciPy is slow to import

        vortex = find_vortex(hamiltonian, symmetry.winding, goal)
        _check(problem, hamiltonian, vortex, goal, fix="widen the box")
        return Minima(vortex, others=[], starts=1)
    restriction = with_parity(hamiltonian, symmetry.signs) if symmetry.signs else Restriction()
    start = start.copy() if problem.equation.rotation else np.abs(start)
    if not hamiltonian.norm(restriction.prepare(start)) > 0:
        raise InputError(
            "The initial field has no part of that parity on the grid. Use wider initial data."
        )
    has_collapsed = functools.partial(_has_collapsed, problem, hamiltonian)
    search, fix = minimise, "use initial data closer to the ground state"
    if problem.equation.rotation:
        search, fix = minimise_in_rotation, "use a wider box and more grid points"
    found = search(hamiltonian, start, goal, restriction, has_collapsed)
    _check(problem, hamiltonian, found.lowest, goal, fix)
    return found


def has_sign_or_phase(hamiltonian: Hamiltonian, u: Array) -> bool:
    """Whether u differs from |u| by more than a constant phase."""
    modulus = np.abs(u)
    overlap = math.hypot(hamiltonian.inner(modulus, u), hamiltonian.inner(1j * modulus, u))
    return overlap < (1 - LEAST_DROPPED) * hamiltonian.inner(u, u)


def _has_collapsed(problem: Problem, hamiltonian: Hamiltonian, u: Array) -> bool:
    if not (problem.collapse and problem.collapse.is_possible(hamiltonian.mass)):
        return False
    measured = hamiltonian.operators.measure(u)
    return problem.collapse.has_reached_the_grid(measured, peak_density(problem.comm, measured))


def _check(
    problem: Problem, hamiltonian: Hamiltonian, found: Stationary, goal: Goal, fix: str
) -> None:
    if problem.collapse and _has_collapsed(problem, hamiltonian, found.at.u):
        raise RunError(
            f"The state collapses to the size of a grid cell. {problem.collapse.cause()}. Lower "
            "the mass, or add a higher power with a positive coefficient."
        )
    if not found.has_converged:
        limit = f"{option('max_iterations')} or " * (found.iterations >= goal.limit)
        raise RunError(
            f"The ground state did not converge: {found.shortfall(goal)}. Raise "
            f"{limit}{option('tolerance')}, or {fix}."
        )
