"""How stiff a potential a scheme can take that treats it explicitly."""

import itertools
import math
from collections.abc import Callable

import numpy as np

ALLOWED_AMPLIFICATION = 1e6  # of round-off, over a whole run
NOISE = 1e-13  # of a computed amplification


def longest_stable_step(
    amplification: Callable[[complex], float], potential: complex, duration: float
) -> float:
    """The longest step, to 3 %, up to which the amplification over `duration` stays allowed.

    `amplification(τV)` is the most that a step amplifies any mode in a constant potential.
    """
    if not potential:
        return math.inf
    phases = np.geomspace(1e-3, 8, 300)
    for stable, phase in itertools.pairwise(phases):
        steps = max(duration * abs(potential) / phase, 1)
        rate = math.log(amplification(phase * potential / abs(potential))) - NOISE
        if rate * steps > math.log(ALLOWED_AMPLIFICATION):
            return float(stable / abs(potential))
    return float(phases[-1] / abs(potential))
