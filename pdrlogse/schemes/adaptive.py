"""Step-size control by step doubling, for any scheme.

A step of τ is taken whole and as two halves. For a scheme of order p the halves' local error is
about ‖halves − whole‖ / (2ᵖ − 1). They are accepted if that is at most tolerance · τ · ‖u‖.
"""

import math

from pdrlogse.arrays import Complex, Real
from pdrlogse.equation.invariants import Invariants
from pdrlogse.errors import RunError
from pdrlogse.jit import kernel
from pdrlogse.schemes.base import Method, State
from pdrlogse.spectral.sums import Sums, add, dot

SAFETY = 0.85
MOST_GROWTH = 2.0
MOST_SHRINKING = 0.2
ROUND_OFF = 4e-15  # a smaller difference says nothing about the step
MOST_REJECTIONS = 30


class StepDoubling:
    """`proposal` is the next step to try, and all that a restart needs of this class."""

    def __init__(self, method: Method, tolerance: float, first: float, longest: float) -> None:
        self.proposal = first
        self._method, self._tolerance, self._longest = method, tolerance, longest
        self._spare = method.new_state()
        self._sums = Sums(method.problem.comm, 1)

    def step(self, now: State, new: State, remaining: float, targets: Invariants) -> float:
        """Fill `new` with an accepted step, and return its length: `remaining`, if that fits."""
        for _ in range(MOST_REJECTIONS):
            wanted = tau = min(self.proposal, self._longest)
            if remaining <= tau * (1 + 1e-9):
                tau = remaining
            elif remaining < 2 * tau:
                tau = remaining / 2  # rather than a whole step and a sliver
            excess = self._attempt(now, new, tau, targets)
            factor = SAFETY * excess ** (-1 / self._method.order) if excess else math.inf
            self.proposal = min(max(factor, MOST_SHRINKING) * tau, MOST_GROWTH * wanted)
            if excess <= 1:
                return tau
        raise RunError(
            f"No step down to {self.proposal:.1e} meets time.tolerance = {self._tolerance:g}. "
            "Raise the tolerance, or the number of grid points."
        )

    def _attempt(self, now: State, new: State, tau: float, targets: Invariants) -> float:
        """The estimated error over the allowed one."""
        method, spare = self._method, self._spare
        method.step(now, spare, tau / 2, targets)
        method.step(spare, new, tau / 2, targets)
        method.step(now, spare, tau, targets)
        _add_distance(new.u, spare.u, self._sums.slots)
        distance = math.sqrt(self._sums.total()[0] * method.problem.grid.cell / targets.mass)
        if not math.isfinite(distance):
            return math.inf
        allowed = max((2**method.order - 1) * self._tolerance * tau, ROUND_OFF)
        # A step too long for the invariants to be met counts as too long.
        return max(distance / allowed, 2.0 if now.solved and not new.solved else 0.0)


@kernel
def _add_distance(a: Complex, b: Complex, slots: Real) -> None:
    for line in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += dot(a[line, j] - b[line, j], a[line, j] - b[line, j])
        add(slots, 0, (total,))
