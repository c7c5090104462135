"""A descent of the energy at fixed mass, by preconditioned nonlinear conjugate gradients.

Each iteration turns u along a great circle of the sphere of fixed mass. The line search goes by the
energy's slope: its differences would drown in round-off with the field still 1e-8 away. Collective.
"""

import math

import numpy as np

from pdrlogse.runtime.arrays import Array
from pdrlogse.stationary.goal import Goal, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate, LinearMap

LONGEST_TURN = 0.3  # radians
LINE_SEARCH_STEPS = 12


def descend(hamiltonian: Hamiltonian, start: Array, goal: Goal, project: LinearMap) -> Stationary:
    """Among the fields that `project` keeps. The error is that of the projected residual."""
    current = hamiltonian.evaluate(project(start))
    direction = preconditioned = np.zeros_like(current.u)
    alignment, length, iterations = math.inf, 1 / hamiltonian.frequency_unit(current), 0
    while True:
        residual = project(current.residual)
        goal.note(error := hamiltonian.error(current, residual))
        has_converged = error <= hamiltonian.reachable(current, goal.tolerance)
        if has_converged or iterations >= goal.limit:
            break
        earlier = preconditioned
        preconditioned = project(hamiltonian.preconditioner(current)(residual))
        polak_ribiere = hamiltonian.inner(residual, preconditioned - earlier) / alignment
        alignment = hamiltonian.inner(residual, preconditioned)
        direction = max(polak_ribiere, 0.0) * direction - preconditioned
        if hamiltonian.inner(direction, residual) >= 0:
            direction = -preconditioned
        direction = hamiltonian.tangent(current.u, direction)
        size = hamiltonian.norm(direction)
        if not size > 0 or not alignment > 0:
            break
        current, angle = _search(hamiltonian, current, direction / size, length * size)
        length = angle / size
        iterations += 1
    return Stationary(current, error, has_converged, iterations)


def _search(
    hamiltonian: Hamiltonian, current: Iterate, direction: Array, guess: float
) -> tuple[Iterate, float]:
    """Turn towards `direction` until the energy has nearly stopped falling."""
    operators = hamiltonian.operators
    dispersed, turned = operators.dispersed(direction), operators.turned(direction)
    first_slope = hamiltonian.inner(current.residual, direction)
    low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
    angle = min(guess, LONGEST_TURN)
    for _ in range(LINE_SEARCH_STEPS):
        cos, sin = math.cos(angle), math.sin(angle)
        u = cos * current.u + sin * direction
        trial = hamiltonian.completed(
            u, cos * current.dispersed + sin * dispersed, cos * current.turned + sin * turned
        )
        slope = hamiltonian.inner(trial.residual, cos * direction - sin * current.u)
        if abs(slope) <= 0.1 * abs(first_slope) or (slope < 0 and angle == LONGEST_TURN):
            break
        if slope < 0:
            low, low_slope = angle, slope
        else:
            high, high_slope = angle, slope
        if high == math.inf:
            angle = min(2 * angle, LONGEST_TURN)
        else:
            share = low_slope / (low_slope - high_slope) if low_slope < 0 else 0.0
            angle = low + (high - low) * min(max(share, 0.1), 0.9)
    return hamiltonian.evaluate(u), angle
