"""What is done between steps, and when."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from pdrlogse.case.values import number_argument
from pdrlogse.errors import InputError
from pdrlogse.simulation.clock import Clock

if TYPE_CHECKING:
    from pdrlogse.simulation.simulation import Simulation


class Schedule:
    """When a task is due: here, after every step. It goes by the clock, so all ranks agree."""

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


class Task(NamedTuple):
    """What the loop does after a step. All ranks call `action`, which may raise to end the loop."""

    action: Callable[[], object]
    schedule: Schedule = Schedule()


@dataclasses.dataclass(frozen=True)
class Observer:
    """Calls `action(simulation)` at t = 0, and then after every step.

    With `every`, it is called at the first step at or after each multiple of that time instead.
    It never changes the steps. All ranks call it together, so it may use `gather` and `integrate`.
    """

    action: Callable[["Simulation"], object]
    every: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.action):
            raise InputError(
                f"An observer needs a function of the simulation, not {repr(self.action)[:40]}."
            )
        if self.every is not None:
            if not (every := number_argument("every", self.every)) > 0:
                raise InputError(f"`every=` must be a positive time, not {every:g}.")
            object.__setattr__(self, "every", every)


_OneObserver = Observer | Callable[["Simulation"], object]
Observers = _OneObserver | Iterable[_OneObserver] | None


def observers_argument(given: Observers) -> list[Observer]:
    """A bare function is called after every step."""
    listed = given if isinstance(given, Iterable) else [] if given is None else [given]
    return [one if isinstance(one, Observer) else Observer(one) for one in listed]


def schedule_of(observer: Observer) -> Schedule:
    return EveryInterval(observer.every) if observer.every else Schedule()
