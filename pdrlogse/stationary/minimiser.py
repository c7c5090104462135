"""The minimiser of the energy at fixed mass, by preconditioned nonlinear conjugate gradients.

Each iteration turns u along a great circle of the sphere of fixed mass. The line search goes by the
energy's slope: its differences would drown in round-off with the field still 1e-8 away.

A descent keeps the symmetries of its start, and so can end on a saddle. Its result is therefore
disturbed, and descended from again, until that no longer lowers the energy.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.stationary.functional import EnergyFunctional, Iterate

LONGEST_TURN = 0.3  # radians
LINE_SEARCH_STEPS = 12
DISTURBANCE = 0.3  # of u
WAVES = 12  # in a random disturbance
ROUGH_TOLERANCE = 1e-6  # of the residual, at which the energy is good to its square
LOWER = 1e-9  # of the energy's scale
MOST_SADDLES = 20

Projection = Callable[[Array], Array]  # onto the fields of some symmetry


class Stationary(NamedTuple):
    u: Array
    chemical_potential: float
    residual: float  # ‖Hu − μu‖ / ‖u‖
    iterations: int  # of the descents that led here
    saddles: int = 0  # that were left on the way


def minimise(
    functional: EnergyFunctional,
    start: RealArray,
    tolerance: float,
    limit: int,
    project: Projection = np.asarray,
) -> Stationary:
    """Among the fields that `project` keeps, with `limit` iterations a descent. Collective."""
    best = descend(functional, start, tolerance, limit, project)
    while best.residual <= tolerance and best.saddles < MOST_SADDLES:
        here = functional.invariants(best.u)
        trials = (
            descend(functional, best.u * factor, max(tolerance, ROUGH_TOLERANCE), limit, project)
            for factor in _disturbances(functional, seed=best.saddles)
        )
        bar = here.energy - LOWER * here.energy_scale
        lower = next((one for one in trials if functional.invariants(one.u).energy < bar), None)
        if not lower:
            break
        polished = descend(functional, lower.u, tolerance, limit, project)
        iterations = best.iterations + lower.iterations + polished.iterations
        best = polished._replace(iterations=iterations, saddles=best.saddles + 1)
    return best


def _disturbances(functional: EnergyFunctional, seed: int) -> Iterator[RealArray]:
    """Smooth, periodic factors: first one that favours the box's middle, then one at random."""
    axes = zip(functional.mesh, functional.grid.bases, strict=True)
    angles = [2 * math.pi * (x - basis.low) / basis.length for x, basis in axes]
    yield np.exp(-DISTURBANCE * sum(map(np.cos, angles)))
    random = np.random.default_rng(seed)
    waves = (
        np.cos(sum(random.integers(-m, m + 1) * angle for angle in angles) + random.uniform(0, 7))
        for m in range(1, WAVES + 1)
    )
    yield np.exp(DISTURBANCE * sum(waves) / math.sqrt(WAVES))


def descend(
    functional: EnergyFunctional, start: Array, tolerance: float, limit: int, project: Projection
) -> Stationary:
    """The residual that it reports is the projected one."""
    current = functional.evaluate(project(start))
    direction = preconditioned = np.zeros_like(current.u)
    alignment, length, iterations = math.inf, 1.0, 0
    while iterations < limit and functional.norm(residual := project(current.residual)) > tolerance:
        earlier, preconditioned = (
            preconditioned,
            project(functional.preconditioner(current)(residual)),
        )
        polak_ribiere = functional.inner(residual, preconditioned - earlier) / alignment
        alignment = functional.inner(residual, preconditioned)
        direction = max(polak_ribiere, 0.0) * direction - preconditioned
        if functional.inner(direction, residual) >= 0:
            direction = -preconditioned
        direction = functional.tangent(current.u, direction)
        size = functional.norm(direction)
        if not size > 0 or not alignment > 0:
            break
        current, angle = _search(functional, current, direction / size, length * size)
        length = angle / size
        iterations += 1
    return Stationary(current.u, current.mu, functional.norm(project(current.residual)), iterations)


def _search(
    functional: EnergyFunctional, current: Iterate, direction: Array, guess: float
) -> tuple[Iterate, float]:
    """Turn towards `direction` until the energy has nearly stopped falling."""
    dispersed_direction = functional.dispersed(direction)
    first_slope = functional.inner(current.residual, direction)
    low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
    angle = min(guess, LONGEST_TURN)
    for _ in range(LINE_SEARCH_STEPS):
        cos, sin = math.cos(angle), math.sin(angle)
        u = cos * current.u + sin * direction
        trial = functional.evaluate(u, cos * current.dispersed + sin * dispersed_direction)
        slope = functional.inner(trial.residual, cos * direction - sin * current.u)
        if abs(slope) <= 0.1 * abs(first_slope) or (slope < 0 and angle == LONGEST_TURN):
            break
        if slope < 0:
            low, low_slope = angle, slope
        else:
            high, high_slope = angle, slope
        if high == math.inf:
            angle = min(2 * angle, LONGEST_TURN)
        else:
            share = low_slope / (low_slope - high_slope)
            angle = low + (high - low) * min(max(share, 0.1), 0.9)
    return functional.evaluate(u), angle
