"""The local error of any scheme, estimated by taking a step whole and as two halves.

For a scheme of order p, the error of the halves is about ‖halves − whole‖ / (2ᵖ − 1).
"""

import math
from typing import NamedTuple

from pdrlogse.schemes.base import Fields, Scheme, State, Step
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.values import Complex, abs2


class Doubled(NamedTuple):
    halves: State
    distance: float  # ‖halves − whole‖ / ‖u‖


def doubled_step(scheme: Scheme, now: State, new: Fields, spare: Fields, step: Step) -> Doubled:
    """Leaves the halves' result in `new`, and overwrites `spare`. Collective."""
    first = step._replace(tau=step.tau / 2)
    halves = scheme.step(scheme.step(now, spare, first), new, first._replace(time=first.end))
    scheme.step(now, spare, step)
    compared = scheme.space.over_points(_compare, a=new.u, b=spare.u)
    distance_squared = scheme.space.integrals(compared)["distance_squared"]
    return Doubled(halves, math.sqrt(distance_squared / step.targets.mass))


def _compare(point: Point, a: Complex, b: Complex) -> None:
    point.integrate(distance_squared=abs2(a - b))
