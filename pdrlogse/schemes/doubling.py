"""The local error of any scheme, estimated by taking a step whole and as two halves.

For a scheme of order p, the error of the halves is about ‖halves − whole‖ / (2ᵖ − 1), and that of
the whole step is 2ᵖ times as much. That fails at high wavenumbers, in waves far shorter than the
field's own that turn by more than a radian in a step. Zeros of u shed such waves, and in them the
order is about 1.
"""

import math
from typing import Any, NamedTuple

from pdrlogse.formulas.values import Complex, Real, abs2, real, where
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.spectral.sites import Mode, Point

HIGH_FREQUENCY = 4  # where high wavenumbers begin, in units of the root-mean-square frequency
HIGH_WAVENUMBER_ORDER = 1


class Doubled(NamedTuple):
    halves: StepResult
    distance: float  # ‖halves − whole‖ / ‖u‖


class Error(NamedTuple):
    """A relative L² error, in two parts that fall at different orders."""

    smooth: float = 0.0
    high_wavenumber: float = 0.0

    @property
    def total(self) -> float:
        return math.hypot(self.smooth, self.high_wavenumber)

    def plus(self, weight: float, other: "Error") -> "Error":
        return Error(
            self.smooth + weight * other.smooth,
            self.high_wavenumber + weight * other.high_wavenumber,
        )


def two_halves(
    scheme: Scheme, now: StepResult, between: Fields, new: Fields, step: Step
) -> StepResult:
    """Collective."""
    first = step._replace(tau=step.tau / 2)
    return scheme.step(scheme.step(now, between, first), new, first._replace(time=first.end))


def doubled_step(
    scheme: Scheme, now: StepResult, new: Fields, spare: Fields, step: Step
) -> Doubled:
    """Leaves the halves' result in `new`, and overwrites `spare`. Collective."""
    halves = two_halves(scheme, now, spare, new, step)
    scheme.step(now, spare, step)
    distance_squared = scheme.space.reduce(scheme.space.over_points(_compare, a=new.u, b=spare.u))
    return Doubled(halves, math.sqrt(distance_squared / now.measured.invariants.mass))


def _compare(point: Point, a: Complex, b: Complex) -> float:
    return point.integral(abs2(a - b))


class Comparison:
    """The distance between two results of one step, by its parts."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._space = scheme, scheme.space

    def distance(self, kept: StepResult, other: Fields, tau: float, steps: float) -> Error:
        """Over `steps` steps, a short wave cannot go wrong by more than its size. Collective."""
        frequency, mass = kept.measured.modes.frequency, kept.measured.invariants.mass
        space, fields = self._space, {"a": kept.fields.u, "b": other.u}
        limits: dict[str, Any] = {
            "threshold": max(HIGH_FREQUENCY * frequency, 1 / tau),
            "share": 1 / steps,
        }
        if space.decomposition.strips:
            sent = space.over_points(_send_parts, **fields)
        else:
            limits["u"] = self._scheme.spectrum_of(kept.fields)
            sent = space.over_points(_send_difference, **fields)
        compared = space.over_modes(self._squares_by_parts, sent, **limits)
        return Error(*(math.sqrt(square / mass) for square in self._space.reduce(compared)))

    def _squares_by_parts(
        self, mode: Mode, difference: Complex, u: Complex, threshold: Real, share: Real
    ) -> Error:
        is_high = self._scheme.equation.dispersion.frequency(mode) > threshold
        square, most = abs2(difference), abs2(share * u)
        capped = where(square > most, most, square)
        return Error(
            smooth=mode.integral(where(is_high, real(0), square)),
            high_wavenumber=mode.integral(where(is_high, capped, real(0))),
        )


def _send_difference(point: Point, a: Complex, b: Complex) -> None:
    point.send(difference=a - b)


def _send_parts(point: Point, a: Complex, b: Complex) -> None:
    point.send(difference=point.partitioned(a - b), u=point.partitioned(a))
