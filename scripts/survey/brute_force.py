"""The cheapest settings whose true error is small enough, whatever warnings they get.

Every box is tried with every number of points, at a fine step. On the coarsest grids that pass,
every scheme gets the fewest steps that pass.
"""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

import pdrlogse
from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.rules import schemes_that_take
from pdrlogse.solver.cost import step_cost
from pdrlogse.spectral.grid import fast_count
from pdrlogse.workflows.accuracy.verification import Verification
from survey.truth import Truth

BOX_FACTORS = 1.15 ** np.arange(-5, 3)  # of the given box
POINT_FACTORS = 1.15 ** np.arange(-10, 3)
GRIDS_KEPT = 4


class Measured(NamedTuple):
    error: float
    work: float  # points times transforms, over the steps that were taken
    seconds: float  # of those steps


def measured(case: pdrlogse.Case, truth: Truth, layer_width: int) -> Measured:
    try:
        run = Verification(case, MPI.COMM_SELF)
    except (pdrlogse.InputError, pdrlogse.RunError):
        return Measured(math.inf, math.inf, math.inf)
    error = truth.error_of(run.field.values, case.grid.bounds[0][1], layer_width)
    return Measured(error, step_cost(case) * run.steps, run.seconds)


def cheapest(given: pdrlogse.Case, truth: Truth, layer_width: int, wanted: float) -> pdrlogse.Case:
    """`given` itself if nothing is cheaper."""
    dimensions, end, half_width = len(given.grid.points), given.time.end, given.grid.bounds[0][1]

    def error(case: pdrlogse.Case) -> float:
        return measured(case, truth, layer_width).error

    fixed = {"time.tolerance": None, "output.snapshot_every": None}
    robust, *_ = schemes_that_take(given.equation, "split4", "svm4")
    fine = fixed | {"scheme.name": robust, "time.step": given.time.step / 3}
    widths = half_width * BOX_FACTORS if truth.fades and not layer_width else [half_width]
    grids = []
    for count in sorted({fast_count(max(4, given.grid.points[0] * one)) for one in POINT_FACTORS}):
        changes = [
            fine | {"grid.points": [count] * dimensions, "grid.bounds": [[-one, one]] * dimensions}
            for one in widths
        ]
        errors = [error(pdrlogse.load_case(given, one)) for one in changes]
        if min(errors) <= wanted:
            grids.append(pdrlogse.load_case(given, changes[np.argmin(errors)]))
        if len(grids) == GRIDS_KEPT:
            break
    best, least = given, measured(given, truth, layer_width).work
    for grid, scheme in itertools.product(grids, schemes_that_take(given.equation, *SCHEMES)):

        def with_steps(count: int, grid=grid, scheme=scheme) -> pdrlogse.Case:
            return pdrlogse.load_case(grid, {"scheme.name": scheme, "time.step": end / count})

        most = least / step_cost(with_steps(1))
        counts = np.unique(np.ceil(1.1 ** np.arange(math.log(most, 1.1))))
        if len(counts) and error(with_steps(counts[-1])) <= wanted:
            first = bisect.bisect_left(counts, True, key=lambda n: error(with_steps(n)) <= wanted)
            if (
                work := measured(case := with_steps(counts[first]), truth, layer_width).work
            ) < least:
                best, least = case, work
    return best
