"""Newton's method for a stationary state, which also finds saddles of the energy. Collective.

MINRES solves for each step within a trust region. That keeps the iteration near its start, and
bounds the step along a direction in which the Jacobian is nearly singular, such as a translation.
"""

import math

from pdrlogse.runtime.arrays import Array
from pdrlogse.stationary.goal import Goal, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate, LinearMap
from pdrlogse.stationary.minres import minres
from pdrlogse.stationary.tails import NewtonsTails

LINEAR_TOLERANCE = 1e-6  # by which each step's equation reduces its residual
LONGEST_STEP, SHORTEST_STEP = 0.3, 1e-8  # the trust region's radius, relative to u
# A step along a curved valley raises a small residual at first. Up to this error, it may.
BASIN = 1e-3
MOST_RISES = 20


def newton(hamiltonian: Hamiltonian, start: Array, goal: Goal) -> Stationary:
    """The goal's limit counts the iterations of MINRES."""
    current, radius, iterations, rises = hamiltonian.evaluate(start), LONGEST_STEP, 0, 0
    tails = NewtonsTails()
    while True:
        goal.note(error := hamiltonian.error(current))
        has_converged = error <= (wanted := hamiltonian.reachable(current, goal.tolerance))
        is_stuck = radius < SHORTEST_STEP or not math.isfinite(error)
        if has_converged or is_stuck or iterations >= goal.limit:
            return Stationary(current, error, has_converged, iterations)
        closed = tails.closed(hamiltonian, current)
        precondition, size = hamiltonian.preconditioner(closed), hamiltonian.norm(current.u)
        step = minres(
            hamiltonian.inner,
            hamiltonian.jacobian(closed),
            precondition,
            closed.residual,
            tolerance=max(LINEAR_TOLERANCE, 0.1 * wanted / error),
            limit=goal.limit - iterations,
            radius=radius * size,
        )
        iterations += max(step.iterations, 1)
        trial = hamiltonian.evaluate(current.u - hamiltonian.tangent(current.u, step.x))
        before, after = (_merit(hamiltonian, one, precondition) for one in (current, trial))
        if after < before:
            current, radius = trial, min(2 * radius, LONGEST_STEP)
        elif hamiltonian.error(trial) < BASIN and rises < MOST_RISES:
            current, rises = trial, rises + 1
        else:
            radius = min(radius, hamiltonian.norm(step.x) / size) / 3


def _merit(hamiltonian: Hamiltonian, at: Iterate, precondition: LinearMap) -> float:
    """What MINRES minimises. It is relative to u, or the zero field would attract the iteration."""
    return hamiltonian.inner(at.residual, precondition(at.residual)) / hamiltonian.inner(at.u, at.u)
