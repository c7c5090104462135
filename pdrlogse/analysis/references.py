"""What a convergence study measures against, and how wrong that is itself. Collective.

A fine run is refined again and again. Its distance from the one before bounds its error, as long
as each refinement at least halves that.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

from pdrlogse.analysis.solutions import Norm, Solution
from pdrlogse.case.schema import Case
from pdrlogse.errors import PdrlogseError
from pdrlogse.inputs.given import Given
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.simulation import Loop
from pdrlogse.simulation.stepper import Stepper

NEGLIGIBLE = 0.01  # of a row's error: the bound at which a reference is good enough
AMPLE = 0.001  # and that at which no other scheme is tried, not even for less round-off
ROUND_OFF = 1e-13  # of the field's norm; refining gains nothing below it


class Reference(NamedTuple):
    case: Case | None  # None for the exact solution
    solution: Callable[[Solution], Solution]  # to compare with the given one
    error: float  # a bound

    def distance_from(self, norm: Norm, other: Solution) -> float:
        return norm.distance(other, self.solution(other))

    def is_good_for(self, norm: Norm, best_rows: list[Solution]) -> bool:
        return all(
            self.error <= max(NEGLIGIBLE * self.distance_from(norm, row), ROUND_OFF * norm.of(row))
            for row in best_rows
        )


class Rung(NamedTuple):
    """A case, and the arrays or functions that it cannot hold."""

    case: Case
    given: Given


def solved(rung: Rung, comm: MPI.Intracomm) -> Solution:
    with Stepper(rung.case, comm, given=rung.given) as stepper:
        stepper.start()
        Loop(stepper, Diagnostics(stepper, localised="")).advance(rung.case.time.end)
        return Solution.of(stepper)


Ladder = Iterator[Rung]  # ever finer


def fine_run(norm: Norm, ladders: list[Ladder], best_rows: list[Solution]) -> Reference:
    """Try the first rungs of each ladder in turn, and climb on with the best."""
    tried: list[tuple[Reference, Iterator[Reference]]] = []
    failure = None
    for ladder in ladders:
        climb = _climb(norm, ladder)
        try:
            reference = next(climb)
        except PdrlogseError as error:
            failure = error
            continue
        if all(reference.error <= AMPLE * reference.distance_from(norm, row) for row in best_rows):
            return reference
        tried.append((reference, climb))
    if failure and not tried:
        raise failure
    reference, climb = min(tried, key=lambda pair: pair[0].error)
    while not reference.is_good_for(norm, best_rows) and (finer := next(climb, None)):
        reference = finer
    return reference


def exact(
    norm: Norm, formula: Callable[..., Any], ladder: Ladder, best_rows: list[Solution]
) -> Reference:
    """Its error is how far it is from what the study's runs converge to."""

    def sampled(other: Solution) -> Solution:
        return other._replace(values=formula(*other.grid.mesh(other.part.box)))

    reference = Reference(None, sampled, math.inf)
    for rung in ladder:
        try:
            gap = reference.distance_from(norm, solved(rung, norm.comm))
        except PdrlogseError:
            continue
        has_settled = gap > reference.error / 1.5
        reference = reference._replace(error=min(gap, reference.error))
        if has_settled or reference.is_good_for(norm, best_rows):
            break
    return reference


def _climb(norm: Norm, ladder: Ladder) -> Iterator[Reference]:
    """From the second rung on. It ends where a later run fails, as for lack of memory."""
    before, is_first = solved(next(ladder), norm.comm), True
    for rung in ladder:
        try:
            solution = solved(rung, norm.comm)
        except PdrlogseError:
            if is_first:
                raise
            return
        yield Reference(rung.case, _always(solution), norm.distance(before, solution))
        before, is_first = solution, False


def _always(solution: Solution) -> Callable[[Solution], Solution]:
    return lambda _other: solution
