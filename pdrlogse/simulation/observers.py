"""What is done between steps, and when."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from pdrlogse.simulation.clock import Clock

if TYPE_CHECKING:
    from pdrlogse.simulation.simulation import Simulation


class Schedule:
    """When an observer is due: here, after every step. It goes by the clock, so all ranks agree."""

    next_exact_time = math.inf  # the next time that an adaptive step must not pass

    def begin(self, clock: Clock) -> None:
        """Called before stepping starts, or starts again."""

    def is_due(self, clock: Clock) -> bool:
        """Asked once after each step."""
        return True


class EveryInterval(Schedule):
    """At the first step at or after each multiple. If `exactly`, adaptive steps land on them."""

    def __init__(self, interval: float, exactly: bool = False) -> None:
        self._interval, self._exactly, self._next = interval, exactly, math.inf

    def begin(self, clock: Clock) -> None:
        self._next = clock.next_multiple(self._interval)
        self.next_exact_time = self._next if self._exactly else math.inf

    def is_due(self, clock: Clock) -> bool:
        if due := clock.reached(self._next):
            self.begin(clock)
        return due


class Observer(NamedTuple):
    """All ranks call `action` together. It may raise to end the stepping."""

    action: Callable[["Simulation"], object]
    schedule: Schedule = Schedule()
