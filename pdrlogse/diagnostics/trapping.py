"""Whether the potential holds a field against the centrifugal force of a rotating frame.

At the distance r from the axis, a wave has at least the energy V − max_k (|Ω| r k − α k^(2s)),
which for s = 1 is V − Ω²r²/(4α). It is held if that is lower inside the box than on its edges in x
and y. For s ≤ ½ the maximum is infinite at large r, so no trap holds it. Collective.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrlogse.equation.dispersion import Dispersion
from pdrlogse.equation.rotation import PLANE
from pdrlogse.inputs.fields import sample_key
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.runtime.parallel import largest
from pdrlogse.solver.problem import Problem

ROUND_OFF = 1e-12  # of the potential


class Escape(NamedTuple):
    """Why the field is not held."""

    has_trap: bool
    cause: str
    fix: str


def find_escape(problem: Problem) -> Escape | None:
    """By the potential at t = 0."""
    assert problem.equation.rotation
    grid, part = problem.grid, problem.decomposition.subdomain
    potential = problem.equation.sampled.get("potential", np.zeros(()))
    if problem.drive:
        potential = sample_key(problem.case, "potential", problem.decomposition, time=0.0)
    mesh, is_on_edge = grid.mesh(part.box), np.zeros(part.shape, bool)
    for axis in PLANE:
        is_on_edge |= np.isin(mesh[axis], grid.bases[axis].coordinates()[[0, -1]])
    radius = np.hypot(*(mesh[axis] for axis in PLANE))

    def holds(angular_velocity: float) -> bool:
        energy = potential.real - _centrifugal(
            problem.equation.dispersion, angular_velocity * radius
        )
        energy = energy - ROUND_OFF * is_on_edge * abs(potential.real)
        on_edge, inside = (
            -largest(problem.comm, -energy[where].min(initial=math.inf))
            for where in (is_on_edge, ~is_on_edge)
        )
        return inside < on_edge

    low, high = 0.0, abs(problem.equation.rotation.angular_velocity)
    if holds(high):
        return None
    if not holds(0):
        cause = "nothing in equation.potential outweighs the centrifugal force"
        return Escape(False, cause, "Add a trap")
    if problem.equation.dispersion.order <= 0.5:
        cause = "no trap can hold a rotating field if equation.fractional_order is ½ or less"
        return Escape(True, cause, "Raise equation.fractional_order")
    for _ in range(20):
        low, high = (middle, high) if holds(middle := (low + high) / 2) else (low, middle)
    cause = f"in this box the trap outweighs the centrifugal force only up to |Ω| = {low:.3g}"
    return Escape(True, cause, "Lower equation.rotation or steepen equation.potential")


def _centrifugal(dispersion: Dispersion, speed: RealArray) -> RealArray:
    """max_k (speed k − α k^(2s))."""
    if dispersion.order <= 0.5:
        return np.where(speed > 0, math.inf, 0.0)
    return (1 - 0.5 / dispersion.order) * speed * dispersion.wavenumber_moving_at(speed)
