"""Simulation time, counted in whole steps so that it lands on 0.3 and not beside it."""

import math
from fractions import Fraction

SLACK = 1e-6  # of a step: times that are nearer count as the same


def as_written(value: float) -> Fraction:
    """The simple fraction that a float stands for: 1/10 for 0.1."""
    simple = Fraction(value).limit_denominator(10**9)
    return simple if float(simple) == value else Fraction(value)


class Clock:
    """t = t₀ + (n − n₀) τ, rounded once. A step of another length moves the origin (n₀, t₀)."""

    def __init__(self, tau: float, step: int = 0, time: float = 0.0) -> None:
        self.tau, self.step, self.time = tau, step, time
        self.set_origin(step, time)

    def set_origin(self, step: int, time: float) -> None:
        self.origin_step, self.origin_time = step, time
        start, tau = as_written(time), as_written(self.tau)
        self._denominator = start.denominator * tau.denominator
        self._start = start.numerator * tau.denominator
        self._increment = tau.numerator * start.denominator

    def reached(self, time: float) -> bool:
        return self.time >= time - self.slack(time)

    def slack(self, time: float) -> float:
        return SLACK * min(self.tau, time) + 1e-15 * time

    def tick(self) -> None:
        """Count a step of τ."""
        self.step += 1
        steps = self.step - self.origin_step
        self.time = (self._start + steps * self._increment) / self._denominator

    def jump(self, time: float) -> None:
        """Count a step of another length."""
        self.step, self.time = self.step + 1, time
        self.set_origin(self.step, time)

    def next_multiple(self, interval: float) -> float:
        """The first multiple of an interval that has not been reached."""
        exact = as_written(interval)
        return float(exact * (math.floor(Fraction(self.time + self.slack(self.time)) / exact) + 1))
