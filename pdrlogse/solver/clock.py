"""Simulation time, counted in whole steps so that it lands on 0.3 and not beside it."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

SLACK = 1e-6  # of a step: times that are nearer count as the same


def as_written(value: float) -> Fraction:
    """The simple fraction that a float stands for: 1/10 for 0.1."""
    simple = Fraction(value).limit_denominator(10**9)
    return simple if float(simple) == value else Fraction(value)


class Origin:
    """The step n₀ and the time t₀ from which steps of τ are counted."""

    def __init__(self, step: int, time: float, tau: float) -> None:
        self.step, self.time, self._tau = step, time, tau

    def time_of(self, step: int) -> float:
        start, increment, denominator = self._in_whole_numbers
        return (start + (step - self.step) * increment) / denominator

    def times_of(self, steps: range) -> list[float]:
        start, increment, denominator = self._in_whole_numbers
        return [(start + (step - self.step) * increment) / denominator for step in steps]

    @functools.cached_property
    def _in_whole_numbers(self) -> tuple[int, int, int]:
        """t₀ and τ over a common denominator. Adaptive steps never need them."""
        start, tau = as_written(self.time), as_written(self._tau)
        denominator = start.denominator * tau.denominator
        return int(start * denominator), int(tau * denominator), denominator


class Clock(NamedTuple):
    """t = t₀ + (n − n₀) τ, rounded once. A step of another length moves the origin."""

    tau: float
    step: int
    time: float
    origin: Origin

    @classmethod
    def starting(cls, tau: float, step: int = 0, time: float = 0.0) -> "Clock":
        return cls(tau, step, time, Origin(step, time, tau))

    def ticked(self, steps: int = 1) -> "Clock":
        """After steps of τ."""
        step = self.step + steps
        return Clock(self.tau, step, self.origin.time_of(step), self.origin)

    def whole_steps_to(self, time: float) -> float:
        """How many steps of τ fit, of which only the last may reach `time`."""
        steps = (time - self.time) / self.tau + SLACK / 2
        return math.floor(steps) if steps < math.inf else steps

    def jumped_to(self, time: float) -> "Clock":
        """After a step of another length."""
        return Clock.starting(self.tau, self.step + 1, time)

    def reached(self, time: float) -> bool:
        # The first test spares most calls the second.
        return time - self.time < self.tau and self.time >= time - self.slack(time)

    def slack(self, time: float) -> float:
        return SLACK * min(self.tau, time) + 1e-15 * time

    def step_towards(self, time: float) -> float:
        """τ, or less if that would pass `time`."""
        remaining = time - self.time
        if remaining >= self.tau:
            return self.tau
        slack = self.slack(min(time, self.time + self.tau))
        return remaining if remaining < self.tau - slack else self.tau

    def next_multiple(self, interval: float) -> float:
        """The first multiple of an interval that has not been reached."""
        exact = as_written(interval)
        return float(exact * (math.floor(Fraction(self.time + self.slack(self.time)) / exact) + 1))
