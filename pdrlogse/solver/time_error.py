"""The error that the time steps have made so far, estimated from a few of them.

A sampled step is taken again the other way: as two halves, or with adaptive steps, whole. Its
error over its length is the rate at which error is made, and the rates are integrated over time.
The estimate knows nothing of errors that cancel, or that the dynamics amplify.
"""

import json
from typing import NamedTuple

from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.doubling import HIGH_WAVENUMBER_ORDER, Comparison, Error, two_halves

SHORTEST_STRIDE = 16  # steps between samples, each of which costs two more
SAMPLES = 14  # in a run of up to about a thousand steps; a longer one has more
GROWTH = 1.3
UNRELATED = Error(smooth=2.0)  # the farthest that two fields of one mass can be apart


class TimeError(NamedTuple):
    """What is known after the last sample, which was the step that ended at `time`."""

    total: Error = Error()
    rate: Error | None = None  # None before the first sample
    step: int = 0
    time: float = 0.0
    longest: float = 0.0  # of the sampled steps

    def at(self, time: float) -> Error:
        return self.total.plus(time - self.time, self.rate) if self.rate else self.total

    def size_at(self, time: float) -> float:
        return self.at(time).total

    def is_due(self, step: int, tau: float, end: float) -> bool:
        """At the first step, when steps have grown, and after a stride."""
        if tau > GROWTH * self.longest:
            return True
        since, steps = step - self.step, end / tau
        return since >= SHORTEST_STRIDE and since >= min(steps / SAMPLES, 2.3 * steps**0.5)

    def with_sample(self, rate: Error, step: int, time: float, tau: float) -> "TimeError":
        half = (time - self.time) / 2
        total = self.total.plus(half, self.rate or rate).plus(half, rate)
        return TimeError(total, rate, step, time, max(tau, self.longest))

    def with_measured(self, error: Error, step: int, start: float, end: float) -> "TimeError":
        """After a step whose whole error is known, and whose like the next steps are not."""
        return TimeError(self.at(start).plus(1, error), None, step, end)

    def closed_at(self, step: int, time: float) -> "TimeError":
        """For going on with another step or scheme, to which the last rate does not apply."""
        return TimeError(self.at(time), None, step, time) if self.rate else self

    def to_json(self) -> str:
        parts = {"total": _stored(self.total), "rate": self.rate and _stored(self.rate)}
        return json.dumps(self._asdict() | parts)

    @classmethod
    def from_json(cls, text: str) -> "TimeError":
        keys = json.loads(text)
        parts = {name: _restored(keys[name]) for name in ("total", "rate") if keys.get(name)}
        return cls(**keys | parts)


def _stored(error: Error) -> dict[str, float]:
    """By the names of format 2."""
    return {"smooth": error.smooth, "ripples": error.high_wavenumber}


def _restored(keys: dict[str, float]) -> Error:
    return Error(smooth=keys["smooth"], high_wavenumber=keys["ripples"])


class ErrorSampler:
    """Measures the rate. It needs no memory of its own, as it steps in the arrays it is given."""

    def __init__(self, scheme: Scheme, is_adaptive: bool) -> None:
        self._scheme, self._is_adaptive = scheme, is_adaptive
        self._comparison = Comparison(scheme)

    def rate(self, before: StepResult, after: StepResult, step: Step) -> Error:
        """Of the step that led from one to the other. It overwrites `before`. Collective."""
        scheme, fields = self._scheme, before.fields
        if self._is_adaptive:
            scheme.step(before, fields, step)
        else:
            two_halves(scheme, before, fields, fields, step)
        error = self._error(after, fields, step, is_longer=not self._is_adaptive)
        return Error(error.smooth / step.tau, error.high_wavenumber / step.tau)

    def error_of_longer(self, kept: StepResult, halved: Fields, step: Step) -> Error:
        """Of a result, from that of steps which were half as long. Collective."""
        return self._error(kept, halved, step, is_longer=True)

    def compile(self, state: StepResult) -> None:
        self._comparison.distance(state, state.fields, 1.0, 1.0)

    def _error(self, kept: StepResult, other: Fields, step: Step, is_longer: bool) -> Error:
        steps = step.end / step.tau + SHORTEST_STRIDE
        distance = self._comparison.distance(kept, other, step.tau, steps)
        if not distance.total < UNRELATED.total:
            distance = UNRELATED
        return Error(
            distance.smooth * (is_longer + 1 / (2**self._scheme.order - 1)),
            distance.high_wavenumber * (is_longer + 1 / (2**HIGH_WAVENUMBER_ORDER - 1)),
        )
