"""The local error of any scheme, estimated by taking a step whole and as two halves.

For a scheme of order p, the error of the halves is about ‖halves − whole‖ / (2ᵖ − 1), and that of
the whole step is 2ᵖ times as much. That fails for ripples: waves far shorter than the field's own,
which turn by more than a radian in a step. Zeros of u shed them, and in them the order is about 1.
"""

import math
from typing import NamedTuple

from pdrlogse.schemes.base import Fields, Scheme, State, Step
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.values import Complex, Real, abs2, real, where

RIPPLE_FREQUENCY = 4  # the least, in units of the field's root-mean-square frequency
RIPPLE_ORDER = 1


class Doubled(NamedTuple):
    halves: State
    distance: float  # ‖halves − whole‖ / ‖u‖


class Error(NamedTuple):
    """A relative L² error, in two parts that fall at different orders."""

    smooth: float = 0.0
    ripples: float = 0.0

    @property
    def total(self) -> float:
        return math.hypot(self.smooth, self.ripples)

    def plus(self, weight: float, other: "Error") -> "Error":
        return Error(self.smooth + weight * other.smooth, self.ripples + weight * other.ripples)


def two_halves(scheme: Scheme, now: State, between: Fields, new: Fields, step: Step) -> State:
    """Collective."""
    first = step._replace(tau=step.tau / 2)
    return scheme.step(scheme.step(now, between, first), new, first._replace(time=first.end))


def doubled_step(scheme: Scheme, now: State, new: Fields, spare: Fields, step: Step) -> Doubled:
    """Leaves the halves' result in `new`, and overwrites `spare`. Collective."""
    halves = two_halves(scheme, now, spare, new, step)
    scheme.step(now, spare, step)
    compared = scheme.space.over_points(_compare, a=new.u, b=spare.u)
    distance_squared = scheme.space.integrals(compared)["distance_squared"]
    return Doubled(halves, math.sqrt(distance_squared / now.measured.invariants.mass))


def _compare(point: Point, a: Complex, b: Complex) -> None:
    point.integrate(distance_squared=abs2(a - b))


class Comparison:
    """The distance between two results of one step, by its parts."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._space = scheme, scheme.space

    def distance(self, kept: State, other: Fields, tau: float, steps: float) -> Error:
        """Over `steps` steps, a ripple cannot go wrong by more than its own size. Collective."""
        integrals = kept.measured.integrals
        frequency = math.sqrt(integrals["frequency_squared"] / integrals["power"])
        spectrum = self._scheme.spectrum_of(kept.fields)
        compared = self._space.over_modes(
            self._by_parts,
            self._space.over_points(_send_difference, a=kept.fields.u, b=other.u),
            u=spectrum,
            lowest_ripple=max(RIPPLE_FREQUENCY * frequency, 1 / tau),
            share=1 / steps,
        )
        squares = self._space.integrals(compared)
        return Error(*(math.sqrt(squares[part] / integrals["mass"]) for part in Error._fields))

    def _by_parts(
        self, mode: Mode, difference: Complex, u: Complex, lowest_ripple: Real, share: Real
    ) -> None:
        is_ripple = self._scheme.equation.dispersion.frequency(mode) > lowest_ripple
        square, most = abs2(difference), abs2(share * u)
        mode.integrate(
            smooth=where(is_ripple, real(0), square),
            ripples=where(is_ripple, where(square > most, most, square), real(0)),
        )


def _send_difference(point: Point, a: Complex, b: Complex) -> None:
    point.send(difference=a - b)
