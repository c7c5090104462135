"""The cheapest settings whose true error is small enough, whatever warnings they get.

Every box is tried with every number of points, at a fine step. On the coarsest grids that pass,
every scheme gets the fewest steps that pass.
"""

import bisect
import math

import numpy as np

import pdrlogse
from pdrlogse.case.registry import SCHEMES
from pdrlogse.solver.cost import cost_of
from pdrlogse.spectral.grid import fast_count
from survey.truth import Truth, error_and_seconds

BOX_FACTORS = 1.15 ** np.arange(-5, 3)  # of the given box
POINT_FACTORS = 1.15 ** np.arange(-10, 3)
GRIDS_KEPT = 4


def cheapest(given: pdrlogse.Case, truth: Truth, layer_width: int, wanted: float) -> pdrlogse.Case:
    """`given` itself if nothing is cheaper."""
    dimensions, end, half_width = len(given.grid.points), given.time.end, given.grid.bounds[0][1]

    def error(case: pdrlogse.Case) -> float:
        try:
            return error_and_seconds(case, truth, layer_width).error
        except (pdrlogse.InputError, pdrlogse.RunError):
            return math.inf

    fixed = {"time.tolerance": None, "output.snapshot_every": None}
    fine = fixed | {"scheme.name": "split4", "time.step": given.time.step / 3}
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
    best = given
    counts = np.unique(np.ceil(1.1 ** np.arange(math.log(20 * end / given.time.step, 1.1))))
    for grid in grids:
        for scheme in SCHEMES:
            if any(getattr(given.equation, key) for key in SCHEMES[scheme].refuses):
                continue
            cases = [
                pdrlogse.load_case(grid, {"scheme.name": scheme, "time.step": end / count})
                for count in counts
            ]
            cases = [case for case in cases if cost_of(case) < cost_of(best)]
            if cases and error(cases[-1]) <= wanted:
                best = cases[bisect.bisect_left(cases, True, key=lambda one: error(one) <= wanted)]
    return best
