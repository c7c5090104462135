"""The one loop of every run, and the tasks that it does between steps."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pdrlogse.solver.clock import Clock
from pdrlogse.solver.stepper import Stepper


class Schedule:
    """When a task is due: here, after every step. It goes by the clock, so all ranks agree."""

    next_exact_time = math.inf  # the next time that an adaptive step must not pass

    def begin(self, clock: Clock) -> None:
        """Called before stepping starts, or starts again."""

    def is_due(self, clock: Clock) -> bool:
        """Asked once after each step, or batch of steps."""
        return True

    def longest_batch(self, clock: Clock) -> float:
        """How many steps of τ may be taken before it is asked again."""
        return 1


class BetweenBatches(Schedule):
    """For a task that need not see every step. A batch is over within a fraction of a second."""

    def longest_batch(self, clock: Clock) -> float:
        return math.inf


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

    def longest_batch(self, clock: Clock) -> float:
        return clock.whole_steps_to(self._next)


class Task(NamedTuple):
    """What the loop does after a step. All ranks call `action`, which may raise to end the loop."""

    action: Callable[[], object]
    schedule: Schedule = Schedule()


def advance(
    stepper: Stepper, until: float, tasks: Sequence[Task] = (), stop_at_step: float = math.inf
) -> None:
    """After each step or batch of steps, do the tasks that are due, in their order. Collective."""
    clock = stepper.now.clock

    def longest_batch() -> float:
        most = stop_at_step - clock.step
        for task in tasks:
            most = min(most, task.schedule.longest_batch(clock))
        return min(most, clock.whole_steps_to(until)) if most > 1 else most

    for task in tasks:
        task.schedule.begin(clock)
    while clock.step < stop_at_step and not clock.reached(until):
        if stepper.is_adaptive:
            stepper.step(min([until, *(task.schedule.next_exact_time for task in tasks)]))
        elif not (stepper.batcher and stepper.step_batch(longest_batch())):
            stepper.step(until)
        clock = stepper.now.clock
        for task in tasks:
            if task.schedule.is_due(clock):
                task.action()
