"""The mass and the energy that a driven or lossy equation has been given so far.

Let W be the complex frequency of the terms that break an invariant, P their energy, and
K = E − P, with δK/δū = (−αΔ + g) u. Then

    dM/dt = 2 ∫ ρ Im W        dK/dt = 2 Im ⟨−αΔu, Wu⟩ + 2 ∫ g ρ Im W

For a real W this is dE/dt = ∫ ρ ∂W/∂t, in a form that also holds where W jumps. The rates are
measured after each step, and integrated by polynomials through the last few.
"""

import contextlib
import functools
import itertools
import json
import math
import operator
from typing import NamedTuple

from pdrlogse.schemes import gauss
from pdrlogse.schemes.base import Scheme, State
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.values import Complex, Real, dot, real, total

WINDOW = 6  # of samples
MOST_AMPLIFICATION = 3  # of an error in the samples. Equal steps have up to 2.4.
_NODES, _WEIGHTS = (array.tolist() for array in (gauss.tableau(4).c, gauss.tableau(4).b))


class Amounts(NamedTuple):
    mass: float = 0.0
    energy: float = 0.0


class Rates(NamedTuple):
    time: float
    mass: float
    energy: float  # of K
    driven_energy: float  # P


class Balance(NamedTuple):
    settled: Amounts  # of M and K up to the first of `recent`, less the P of the start
    recent: tuple[Rates, ...]

    @classmethod
    def starting(cls, rates: Rates) -> "Balance":
        return cls(Amounts(energy=-rates.driven_energy), (rates,))

    def after(self, rates: Rates) -> "Balance":
        if rates.time == self.recent[-1].time:  # an adaptive step below the time's round-off
            return Balance(self.settled, (*self.recent[:-1], rates))
        longer = Balance(self.settled, (*self.recent, rates))
        return longer if len(self.recent) < WINDOW else Balance(longer._up_to(1), longer.recent[1:])

    @property
    def supplied(self) -> Amounts:
        mass, energy = self._up_to(len(self.recent) - 1)
        return Amounts(mass, energy + self.recent[-1].driven_energy)

    def _up_to(self, sample: int) -> Amounts:
        recent, (mass, energy) = self.recent, self.settled
        if sample:
            gaps = [later.time - one.time for one, later in itertools.pairwise(recent)]
            # Rounded, so that equal steps find their weights in the cache.
            weights = _weights(tuple(float(f"{gap / gaps[0]:.9g}") for gap in gaps), sample)
            unit = (recent[sample].time - recent[0].time) / sum(weights)
            for weight, rates in zip(weights, recent, strict=True):
                mass += unit * weight * rates.mass
                energy += unit * weight * rates.energy
        return Amounts(mass, energy)

    def to_json(self) -> str:
        recent = [rates._asdict() for rates in self.recent]
        return json.dumps({"settled": self.settled._asdict(), "recent": recent})

    @classmethod
    def from_json(cls, text: str) -> "Balance":
        keys = json.loads(text)
        return cls(Amounts(**keys["settled"]), tuple(Rates(**one) for one in keys["recent"]))


@functools.lru_cache(maxsize=64)
def _weights(gaps: tuple[float, ...], intervals: int) -> list[float]:
    """Of the samples, for the integral over the first few gaps between them."""
    weights = [0.0] * (len(gaps) + 1)
    for interval in range(intervals):
        before = (-sum(gaps[first:interval]) for first in range(interval))
        times = [*before, 0, *itertools.accumulate(gaps[interval:])]
        for sample, weight in _over_one_gap([time / gaps[interval] for time in times]).items():
            weights[sample] += gaps[interval] * weight
    return weights


def _over_one_gap(times: list[float]) -> dict[int, float]:
    """From 0 to 1, by as many of the nearest samples as very uneven steps allow."""
    samples = sorted(range(len(times)), key=lambda sample: abs(times[sample] - 0.5))
    while True:
        with contextlib.suppress(ZeroDivisionError):
            weights = {one: _lagrange_mean(times, one, samples) for one in samples}
            if sum(map(abs, weights.values())) <= MOST_AMPLIFICATION:
                return weights
        samples.pop()


def _lagrange_mean(times: list[float], one: int, samples: list[int]) -> float:
    others = [times[other] for other in samples if other != one]
    values = (math.prod((node - time) / (times[one] - time) for time in others) for node in _NODES)
    return float(sum(map(operator.mul, _WEIGHTS, values)))


class RateMeter:
    """Measures the rates, at the cost of one transform."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._space, self._equation = scheme, scheme.space, scheme.equation
        self._driven = [term for term in scheme.equation.terms if term.breaks]
        self._others = [term for term in scheme.equation.terms if not term.breaks]

    def rates(self, state: State, time: float) -> Rates:
        """Collective."""
        spectrum = self._scheme.spectrum_of(state.fields)
        points = self._space.over_points(self._at_point, u=state.fields.u, time=time)
        found = self._space.integrals(
            points, self._space.over_modes(self._at_mode, points, u=spectrum)
        )
        # P is taken from the step's own measurement: if W jumps just now, both are on one side.
        return Rates(
            time, found["mass"], found["local"] + found["kinetic"], state.measured.driven_energy
        )

    def _at_point(self, point: Point, u: Complex, time: Real) -> None:
        here = self._equation.local(point, u, time)
        w = total(Complex(term.frequency(here), term.growth(here)) for term in self._driven)
        slopes = (term.frequency(here) + term.frequency_offset for term in self._others)
        gain = 2 * w.imag * here.density
        point.integrate(mass=gain, local=total([real(0), *slopes]) * gain)
        point.send(force=w * u)

    def _at_mode(self, mode: Mode, force: Complex, u: Complex) -> None:
        mode.integrate(kinetic=2 * self._equation.dispersion.frequency(mode) * dot(1j * u, force))
