"""The choice of adaptive steps: one is accepted if its error is at most tolerance · τ · ‖u‖."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pdrlogse.errors import StepFailed
from pdrlogse.schemes.base import StepResult
from pdrlogse.schemes.doubling import Doubled

SAFETY = 0.85
MOST_GROWTH = 2.0
MOST_SHRINKING = 0.2
SMALLEST_DISTANCE = 4e-15  # a smaller distance says nothing about the step
MOST_REJECTIONS = 30


class Accepted(NamedTuple):
    result: StepResult
    tau: float
    next_tau: float  # the one to try next


class StepControl(NamedTuple):
    order: int
    tolerance: float
    longest: float

    def step(
        self,
        attempt: Callable[[float], Doubled],
        now: StepResult,
        proposal: float,
        remaining: float,
    ) -> Accepted:
        """Attempt steps from `proposal` down. The step is exactly `remaining` if that fits."""
        for _ in range(MOST_REJECTIONS):
            wanted, tau = min(proposal, self.longest), self.length(proposal, remaining)
            doubled = attempt(tau)
            excess = self._excess(now, doubled, tau)
            factor = SAFETY * excess ** (-1 / self.order) if excess else math.inf
            proposal = min(max(factor, MOST_SHRINKING) * tau, MOST_GROWTH * wanted)
            if excess <= 1:
                return Accepted(doubled.halves, tau, proposal)
        raise StepFailed(
            f"No time step down to {proposal:.1e} meets time.tolerance = {self.tolerance:g}. Raise "
            "the tolerance, or the number of grid points."
        )

    def length(self, proposal: float, remaining: float) -> float:
        """Of the step to attempt."""
        tau = min(proposal, self.longest)
        if remaining <= tau * (1 + 1e-9):
            return remaining
        return remaining / 2 if remaining < 2 * tau else tau  # rather than leave a sliver

    def _excess(self, now: StepResult, doubled: Doubled, tau: float) -> float:
        """The estimated error over the allowed one."""
        if not math.isfinite(doubled.distance):
            return math.inf
        allowed = max((2**self.order - 1) * self.tolerance * tau, SMALLEST_DISTANCE)
        # A step too long for the invariants to be met counts as too long.
        newly_unsolved = now.solved and not doubled.halves.solved
        return max(doubled.distance / allowed, 2.0 if newly_unsolved else 0.0)
