"""The mass and the energy that a driven or lossy equation has been given so far.

Let W be the complex potential of the terms that break an invariant, P their energy, and
K = E − P, with δK/δū = (D + g) u, where D is the dispersion and any rotation. Then

    dM/dt = 2 ∫ ρ Im W        dK/dt = 2 Im ⟨Du, Wu⟩ + 2 ∫ g ρ Im W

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

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.rotation import integrate_shares, share_of_angular_momentum
from pdrlogse.equation.term import Local
from pdrlogse.formulas.values import Complex, Real, dot, real, total
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes import gauss
from pdrlogse.schemes.base import StepResult
from pdrlogse.spectral.sites import AxisMode, Mode, Point

WINDOW = 6  # of samples
MOST_AMPLIFICATION = 3  # of an error in the samples. Equal steps have up to 2.4.
_NODES, _WEIGHTS = (array.tolist() for array in (gauss.tableau(4).c, gauss.tableau(4).b))


class Budget(NamedTuple):
    mass: float = 0.0
    energy: float = 0.0


class Rates(NamedTuple):
    time: float
    mass: float
    energy: float  # of K
    driven_energy: float  # P


class Balance(NamedTuple):
    settled: Budget  # of M and K up to the first of `recent`, less the P of the start
    recent: tuple[Rates, ...]

    @classmethod
    def starting(cls, rates: Rates) -> "Balance":
        return cls(Budget(energy=-rates.driven_energy), (rates,))

    def after(self, rates: Rates) -> "Balance":
        if rates.time == self.recent[-1].time:  # an adaptive step below the time's round-off
            return Balance(self.settled, (*self.recent[:-1], rates))
        longer = Balance(self.settled, (*self.recent, rates))
        return longer if len(self.recent) < WINDOW else Balance(longer._up_to(1), longer.recent[1:])

    def across_jump(self, rates: Rates) -> "Balance":
        """No polynomial may reach across a jump of the rates."""
        return self._all_settled().after(rates)._all_settled()

    def _all_settled(self) -> "Balance":
        return Balance(self._up_to(len(self.recent) - 1), self.recent[-1:])

    @property
    def supplied(self) -> Budget:
        mass, energy = self._up_to(len(self.recent) - 1)
        return Budget(mass, energy + self.recent[-1].driven_energy)

    def _up_to(self, sample: int) -> Budget:
        recent, (mass, energy) = self.recent, self.settled
        if sample:
            gaps = [later.time - one.time for one, later in itertools.pairwise(recent)]
            # Rounded, so that equal steps find their weights in the cache.
            weights = _weights(tuple(float(f"{gap / gaps[0]:.9g}") for gap in gaps), sample)
            unit = (recent[sample].time - recent[0].time) / sum(weights)
            for weight, rates in zip(weights, recent, strict=True):
                mass += unit * weight * rates.mass
                energy += unit * weight * rates.energy
        return Budget(mass, energy)

    def to_json(self) -> str:
        recent = [rates._asdict() for rates in self.recent]
        return json.dumps({"settled": self.settled._asdict(), "recent": recent})

    @classmethod
    def from_json(cls, text: str) -> "Balance":
        keys = json.loads(text)
        return cls(Budget(**keys["settled"]), tuple(Rates(**one) for one in keys["recent"]))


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


class _LocalRates(NamedTuple):
    mass: float
    energy: float


class RateMeter:
    """Measures the rates, at the cost of one transform."""

    def __init__(self, discretization: Discretization) -> None:
        self._space, self._equation = discretization.space, discretization.equation
        self._driven = [term for term in self._equation.terms if term.breaks]
        self._others = [term for term in self._equation.terms if not term.breaks]

    def rates(self, result: StepResult, spectrum: ComplexArray, time: float) -> Rates:
        """Collective."""
        on_points = self._space.over_points(self._at_point, u=result.fields.u, time=time)
        on_modes = self._space.over_modes(self._at_mode, on_points, u=spectrum)
        local, kinetic = self._space.reduce_both(on_points, on_modes)
        if rotation := self._equation.rotation:
            kept = self._space.over_points(self._keep_both, u=result.fields.u, time=time)
            kinetic += rotation.energy(sum(integrate_shares(self._space, _torque, kept)))
        # P is taken from the step's own measurement: if W jumps just now, both are on one side.
        driven_energy = result.measured.points.driven_energy or 0.0
        return Rates(time, local.mass, local.energy + kinetic, driven_energy)

    def _at_point(self, point: Point, u: Complex, time: Real) -> _LocalRates:
        here = self._equation.local(point, u, time)
        w = self._driving_potential(here)
        slopes = (term.effective_potential(here) + term.potential_offset for term in self._others)
        gain = 2 * w.imag * here.density
        point.send(wu=point.owned(w * u))
        return _LocalRates(point.integral(gain), point.integral(total([real(0), *slopes]) * gain))

    def _keep_both(self, point: Point, u: Complex, time: Real) -> None:
        point.keep(u=u, wu=self._driving_potential(self._equation.local(point, u, time)) * u)

    def _driving_potential(self, here: Local) -> Complex:
        return total(Complex(one.effective_potential(here), one.gain(here)) for one in self._driven)

    def _at_mode(self, mode: Mode, wu: Complex, u: Complex) -> float:
        return mode.integral(2 * self._equation.dispersion.frequency(mode) * dot(1j * u, wu))


def _torque(mode: AxisMode, u: Complex, wu: Complex) -> float:
    return mode.integral(2 * share_of_angular_momentum(mode) * dot(1j * u, wu))
