"""The mass and the energy that a driven or lossy equation has been given so far.

Let W be the complex frequency of the terms that break an invariant, P their energy, and
K = E − P, with δK/δū = (−αΔ + g) u. Then

    dM/dt = 2 ∫ ρ Im W        dK/dt = 2 Im ⟨−αΔu, Wu⟩ + 2 ∫ g ρ Im W

For a real W this is dE/dt = ∫ ρ ∂W/∂t, in a form that also holds where W jumps. The rates are
measured after each step, and integrated by the polynomial through the last few.
"""

import functools
import json
from typing import NamedTuple

import numpy as np

from pdrlogse.schemes.base import Scheme, State
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.values import Complex, Real, dot, real, total

WINDOW = 6  # of samples
CROWDED = 0.05  # a sample is dropped if one gap beside it is this much shorter than the other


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
        recent = self.recent
        if len(recent) > 1:
            *_, before, last = recent
            shorter, longer = sorted((last.time - before.time, rates.time - last.time))
            recent = recent[:-1] if shorter < CROWDED * longer else recent
        longer_one = Balance(self.settled, (*recent, rates))
        if len(recent) < WINDOW:
            return longer_one
        return Balance(longer_one._up_to(1), longer_one.recent[1:])

    @property
    def supplied(self) -> Amounts:
        mass, energy = self._up_to(len(self.recent) - 1)
        return Amounts(mass, energy + self.recent[-1].driven_energy)

    def _up_to(self, sample: int) -> Amounts:
        recent, (mass, energy) = self.recent, self.settled
        if sample:
            start, span = recent[0].time, recent[-1].time - recent[0].time
            nodes = tuple(round((one.time - start) / span, 10) for one in recent)
            for weight, rates in zip(_weights(nodes, sample), recent, strict=True):
                mass += span * weight * rates.mass
                energy += span * weight * rates.energy
        return Amounts(mass, energy)

    def to_json(self) -> str:
        recent = [rates._asdict() for rates in self.recent]
        return json.dumps({"settled": self.settled._asdict(), "recent": recent})

    @classmethod
    def from_json(cls, text: str) -> "Balance":
        keys = json.loads(text)
        return cls(Amounts(**keys["settled"]), tuple(Rates(**one) for one in keys["recent"]))


@functools.lru_cache(maxsize=64)
def _weights(nodes: tuple[float, ...], last: int) -> list[float]:
    """For the integral from 0 to one of the nodes."""
    powers = np.arange(1, len(nodes) + 1)
    weights = np.linalg.solve(np.vander(nodes, increasing=True).T, nodes[last] ** powers / powers)
    return list(weights.tolist())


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
