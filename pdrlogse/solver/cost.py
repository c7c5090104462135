"""A rough cost of a run, by which cases are compared. It does not depend on the machine."""

import math

from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import Case

OVERHEAD_POINTS = 64  # a step costs as much as this many points more
# An adaptive step is taken once whole and once in halves.
ADAPTIVE_FACTOR = 3
ROTATING_FACTOR = 2


def step_cost(case: Case) -> float:
    """In units of the time that one FFT takes for one point."""
    scheme = case.scheme
    transforms = SCHEMES[scheme.name].transforms + 2 * scheme.stages * (scheme.sweeps or 0)
    transforms *= ROTATING_FACTOR if case.equation.rotation else 1
    return transforms * (math.prod(case.grid.points) + OVERHEAD_POINTS)


def cost_of(case: Case) -> float:
    """Adaptive steps are taken to stay at their first size."""
    steps = math.ceil(case.time.end / case.time.step)
    return step_cost(case) * steps * (ADAPTIVE_FACTOR if case.time.tolerance else 1)
