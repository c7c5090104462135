"""Keller's pseudo-arclength continuation of a stationary state u in a value p. Collective.

A step goes along the tangent, and Newton's method returns to the branch at right angles to it.
Each Newton step takes two solves with the symmetric Jacobian J, for the residual G and for ∂G/∂p:

    δu = a + δp b,    J a = −G,    J b = −∂G/∂p

The arclength is ds² = ‖du‖²/‖u‖² + (dp/unit)², so it does not depend on the user's units.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
from mpi4py import MPI

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.sums import inner_product
from pdrlogse.stationary.goal import Goal
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate
from pdrlogse.stationary.minres import minres
from pdrlogse.stationary.tails import NewtonsTails, with_tails_closed

# Gives the equation at a value of p. Raises InputError if there is none.
Family = Callable[[float], contextlib.AbstractContextManager[Hamiltonian]]

UNITS_IN_RANGE = 4  # of p
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.05, 0.2, 1e-5
LONGEST_TURN = 0.25  # radians, of the tangent in one step
CORRECTIONS = 12
LINEAR_TOLERANCE = 1e-6
NUDGE = 1e-7  # of the range of p, for ∂G/∂p
FOLD_PRECISION, CUBIC_ERROR = 1e-2, 1e-2  # of a step


class Point(NamedTuple):
    """Of the branch, or a direction along it."""

    u: Array
    value: float


class Foothold(NamedTuple):
    """A point and its unit tangent."""

    point: Point
    tangent: Point


class Step(NamedTuple):
    foothold: Foothold
    length: float  # along the earlier tangent
    next_length: float


class Stalled(Exception):
    """No step is short enough."""


@dataclasses.dataclass(frozen=True)
class Continuation:
    """Between the values `first` and `last`, on which a step that would pass them lands."""

    family: Family
    comm: MPI.Intracomm
    first: float
    last: float
    goal: Goal  # the limit is for one solve

    def foothold(self, point: Point, sign: float) -> Foothold:
        """Facing the way in which p changes with this sign."""
        nudged = self._nudged(point)
        with self.family(point.value) as hamiltonian:
            at = hamiltonian.evaluate(point.u)
            slope = Point(self._slope(hamiltonian, at, point.value, nudged), 1.0)
        scale = math.copysign(1 / math.sqrt(self._inner(point, slope, slope)), sign)
        return Foothold(point, Point(scale * slope.u, scale))

    def step(self, start: Foothold, length: float) -> Step:
        """Of at most this length."""
        while length >= SHORTEST_STEP:
            if point := self._within_range(start, length):
                end = self.foothold(point, 1)
                overlap = self._inner(start.point, start.tangent, end.tangent)
                if overlap < 0:
                    end = Foothold(point, Point(-end.tangent.u, -end.tangent.value))
                size = math.sqrt(self._inner(start.point, end.tangent, end.tangent))
                turn = math.acos(min(abs(overlap) / size, 1))
                if turn <= LONGEST_TURN:
                    growth = min(0.6 * LONGEST_TURN / max(turn, 1e-9), 1.5)
                    return Step(
                        end, self.distance(start, point), min(growth * length, LONGEST_STEP)
                    )
            length /= 2
        raise Stalled

    def distance(self, start: Foothold, point: Point) -> float:
        """Along the tangent."""
        return self._inner(start.point, start.tangent, _difference(point, start.point))

    def between(self, start: Foothold, step: Step, distance: float) -> Point | None:
        """The point of the branch that lies so far along the tangent, if it is found.

        Another branch may be near, so the guess is Hermite's cubic, and is corrected only a little.
        """
        (first, tangent), (last, last_tangent) = start, step.foothold
        s, overlap = distance / step.length, self._inner(first, tangent, last_tangent)
        terms = (
            (1 - s * s * (3 - 2 * s), first),
            (s * s * (3 - 2 * s), last),
            (distance * (1 - s) ** 2, tangent),
            (distance * s * (s - 1) / overlap, last_tangent),
        )
        u = np.asarray(sum(weight * one.u for weight, one in terms))
        guess = Point(u, sum(weight * one.value for weight, one in terms))
        return self._corrected(start, guess, tangent, CUBIC_ERROR * step.length)

    def separation(self, a: Point, b: Point) -> float:
        gap = _difference(a, b)
        return math.sqrt(self._inner(a, gap, gap))

    def fold(self, start: Foothold, step: Step) -> Point | None:
        """Where p has its extreme, within a step over which the tangent has turned back."""
        found: dict[float, Point] = {}
        length = step.length

        def retreat(distance: float) -> float:
            point = self.between(start, step, distance) or start.point
            behind = (start.point.value - point.value) * math.copysign(1, start.tangent.value)
            found[behind] = point
            return behind / abs(self.last - self.first)

        options = {"xatol": FOLD_PRECISION * length}
        scipy.optimize.minimize_scalar(retreat, bounds=(0, length), options=options)
        return found[min(found)] if min(found) < 0 else None

    def _within_range(self, start: Foothold, length: float) -> Point | None:
        low, high = sorted((self.first, self.last))
        point: Point | None = _ahead(start, length)
        if point and low < point.value < high:
            point = self._corrected(start, point, start.tangent, length / 2)
        if not point or low < point.value < high:
            return point
        bound = low if point.value <= low else high
        if bound == start.point.value:
            return None
        share = (bound - start.point.value) / (point.value - start.point.value)
        guess = Point(start.point.u + share * (point.u - start.point.u), bound)
        return self._corrected(start, guess, None, length / 2)

    def _corrected(
        self, start: Foothold, guess: Point, normal: Point | None, radius: float
    ) -> Point | None:
        """At right angles to `normal`, or without one, at the guess's own value of p."""
        point, tails = guess, NewtonsTails()
        for _ in range(CORRECTIONS):
            try:
                nudged = self._nudged(point) if normal else None
                with self.family(point.value) as hamiltonian:
                    at = hamiltonian.evaluate(point.u)
                    if hamiltonian.error(at) <= hamiltonian.reachable(at, self.goal.tolerance):
                        return Point(at.u, point.value)
                    closed = tails.closed(hamiltonian, at)
                    change = self._solved(hamiltonian, closed, closed.residual, LINEAR_TOLERANCE)
                    point = Point(at.u - change, point.value)
                    if normal and nudged:
                        slope = Point(self._slope(hamiltonian, at, point.value, nudged), 1.0)
                        miss = self._inner(start.point, normal, _difference(point, guess))
                        shift = -miss / self._inner(start.point, normal, slope)
                        point = Point(point.u + shift * slope.u, point.value + shift)
            except InputError:  # the equation has no such value
                return None
            away = _difference(point, guess)
            # Farther away, it may be on its way to another branch.
            if not self._inner(start.point, away, away) < radius**2 + SHORTEST_STEP**2:
                return None
        return None

    def _nudged(self, point: Point) -> tuple[float, Iterate]:
        """At a value a little nearer to the middle of the range."""
        size = max(NUDGE * abs(self.last - self.first), 1e-9 * abs(point.value))
        value = point.value + math.copysign(size, (self.first + self.last) / 2 - point.value)
        with self.family(value) as hamiltonian:
            return value, hamiltonian.evaluate(point.u)

    def _slope(
        self, hamiltonian: Hamiltonian, at: Iterate, value: float, nudged: tuple[float, Iterate]
    ) -> Array:
        """du/dp. Scaling u to the mass is a part of it, if that or the cells' size depends on p."""
        other_value, other = nudged
        closed = with_tails_closed(hamiltonian, at, keeps_leak=True)
        # Solving for the difference's round-off would send the state along its symmetries.
        difference, noise = other.residual - at.residual, 10 * hamiltonian.reachable(at, 0)
        tolerance = max(LINEAR_TOLERANCE, noise / max(hamiltonian.error(at, difference), noise))
        change = other.u - at.u - self._solved(hamiltonian, closed, difference, tolerance)
        return np.asarray(change / (other_value - value))

    def _solved(
        self, hamiltonian: Hamiltonian, at: Iterate, right_side: Array, tolerance: float
    ) -> Array:
        solution = minres(
            hamiltonian.inner,
            hamiltonian.jacobian(at),
            hamiltonian.preconditioner(at),
            hamiltonian.tangent(at.u, right_side),
            tolerance=tolerance,
            limit=self.goal.limit,
        )
        return hamiltonian.tangent(at.u, solution.x)

    def _inner(self, at: Point, a: Point, b: Point) -> float:
        of_fields = inner_product(self.comm, a.u, b.u) / inner_product(self.comm, at.u, at.u)
        unit = (self.last - self.first) / UNITS_IN_RANGE
        return of_fields + (a.value / unit) * (b.value / unit)


def _ahead(start: Foothold, length: float) -> Point:
    point, tangent = start
    return Point(point.u + length * tangent.u, point.value + length * tangent.value)


def _difference(a: Point, b: Point) -> Point:
    return Point(a.u - b.u, a.value - b.value)
