"""What a convergence study measures against, and how wrong that is itself. Collective.

A fine run is refined again and again. Its distance from the one before bounds its error, as long
as each refinement at least halves that.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.errors import PdrlogseError
from pdrlogse.inputs.user_fields import UserFields
from pdrlogse.solver.loop import advance
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.starting import start_of
from pdrlogse.workflows.accuracy.solutions import Norm, Solution

NEGLIGIBLE = 0.01  # of a row's error: the bound at which a reference is good enough
AMPLE = 0.001  # and that at which no other scheme is tried, not even for less round-off
SMALLEST_ERROR = 1e-13  # of the field's norm; refining gains nothing below it


class Reference(NamedTuple):
    case: Case | None  # None for the exact solution
    solution: Callable[[Solution], Solution]  # to compare with the given one
    error: float  # a bound

    def distance_from(self, norm: Norm, other: Solution) -> float:
        return norm.distance(other, self.solution(other))

    def is_good_for(self, norm: Norm, best_rows: list[Solution]) -> bool:
        return all(
            self.error
            <= max(NEGLIGIBLE * self.distance_from(norm, row), SMALLEST_ERROR * norm.of(row))
            for row in best_rows
        )


class RefinementLevel(NamedTuple):
    """A case, and the arrays or functions that it cannot hold."""

    case: Case
    user_fields: UserFields


def solved(level: RefinementLevel, comm: MPI.Intracomm) -> Solution:
    with Problem.build(level.case, comm, level.user_fields) as problem:
        stepper = start_of(problem).stepper
        advance(stepper, level.case.time.end)
        return Solution.of(problem, stepper.now.u)


Refinements = Iterator[RefinementLevel]  # ever finer


def fine_run(norm: Norm, sequences: list[Refinements], best_rows: list[Solution]) -> Reference:
    """Try the first levels of each sequence in turn, and go on with the best."""
    tried: list[tuple[Reference, Iterator[Reference]]] = []
    failure = None
    for refinements in sequences:
        finer_ones = _references(norm, refinements)
        try:
            reference = next(finer_ones)
        except PdrlogseError as error:
            failure = error
            continue
        if all(reference.error <= AMPLE * reference.distance_from(norm, row) for row in best_rows):
            return reference
        tried.append((reference, finer_ones))
    if failure and not tried:
        raise failure
    reference, finer_ones = min(tried, key=lambda pair: pair[0].error)
    while not reference.is_good_for(norm, best_rows) and (finer := next(finer_ones, None)):
        reference = finer
    return reference


def exact(
    norm: Norm, formula: Callable[..., Any], refinements: Refinements, best_rows: list[Solution]
) -> Reference:
    """Its error is how far it is from what the study's runs converge to."""

    def sampled(other: Solution) -> Solution:
        return other._replace(values=formula(*other.grid.mesh(other.subdomain.box)))

    reference = Reference(None, sampled, math.inf)
    for level in refinements:
        try:
            gap = reference.distance_from(norm, solved(level, norm.comm))
        except PdrlogseError:
            continue
        has_settled = gap > reference.error / 1.5
        reference = reference._replace(error=min(gap, reference.error))
        if has_settled or reference.is_good_for(norm, best_rows):
            break
    return reference


def _references(norm: Norm, refinements: Refinements) -> Iterator[Reference]:
    """From the second level on. It ends where a later run fails, as for lack of memory."""
    before, is_first = solved(next(refinements), norm.comm), True
    for level in refinements:
        try:
            solution = solved(level, norm.comm)
        except PdrlogseError:
            if is_first:
                raise
            return
        yield Reference(level.case, _always(solution), norm.distance(before, solution))
        before, is_first = solution, False


def _always(solution: Solution) -> Callable[[Solution], Solution]:
    return lambda _other: solution
