"""The grids of the references: the best, and a rougher one whose distance bounds its error."""

import math
from typing import NamedTuple

from survey.problems import Problem


class Resolution(NamedTuple):
    half_width: float
    points_per_unit: float


Pair = tuple[Resolution, Resolution]

# By the number of dimensions.
USUAL = {1: (Resolution(72, 32), Resolution(54, 24)), 2: (Resolution(24, 8), Resolution(20, 6))}
RADIATING = {
    1: (Resolution(256, 10), Resolution(200, 8)),
    2: (Resolution(40, 6), Resolution(32, 5)),
}
CHEAP = {1: (Resolution(72, 20), Resolution(54, 15)), 2: (Resolution(16, 6), Resolution(14, 4.5))}
# Below s = 1 the tails are long. Above, the frequencies of short waves call for short steps.
LONG_TAILS = {
    1: (Resolution(1024, 12), Resolution(640, 9)),
    2: (Resolution(64, 3), Resolution(48, 2.5)),
}
TRAPPED_TAILS = LONG_TAILS | {2: (Resolution(32, 5), Resolution(24, 4))}
FAST_WAVES = {
    1: (Resolution(256, 12), Resolution(192, 9)),
    2: (Resolution(24, 3), Resolution(20, 2.5)),
}
HIGHEST_FREQUENCY = 2.5e4


def resolutions_of(problem: Problem) -> Pair:
    best, rougher = _on_the_whole_space(problem)
    if problem.box:
        half_width = problem.box * (1 if problem.boundaries == "periodic" else 2)
        return best._replace(half_width=half_width), rougher._replace(half_width=half_width)
    return best, rougher


def _on_the_whole_space(problem: Problem) -> Pair:
    dimensions = problem.dimensions
    if order := problem.fractional_order:
        tails = TRAPPED_TAILS if problem.potential else LONG_TAILS
        table = CHEAP if problem.box else tails if order < 1 else FAST_WAVES
        best, rougher = table[dimensions]
        most = round(HIGHEST_FREQUENCY ** (0.5 / order) / math.pi)
        if best.points_per_unit <= most:
            return best, rougher
        return best._replace(points_per_unit=most), rougher._replace(points_per_unit=most * 3 // 4)
    if problem.rotation or problem.local_degree:
        return CHEAP[dimensions]
    return (RADIATING if problem.radiates else USUAL)[dimensions]
