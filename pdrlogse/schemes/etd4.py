"""Krogstad's exponential Runge–Kutta method, J. Comput. Phys. 203 (2005), made to conserve.

It works in the frame that turns at μ = E₀/M₀. With z = −iτ(|k|² − μ), φ₀ = e^z,
φ_{j+1} = (φ_j − 1/j!)/z, ψ_j = φ_j(z/2) and g(a) = −iτ f̂(a), one step is

    g₁ = g(u)        â = ψ₀û + ½ψ₁g₁
    g₂ = g(a)        b̂ = â + ψ₂(g₂ − g₁)
    g₃ = g(b)        ĉ = φ₀û + φ₁g₁ + 2φ₂(g₃ − g₁)
    g₄ = g(c)        v̂ = e^{−iμτ} [φ₀û + (φ₁ − 3φ₂ + 4φ₃)g₁ + (2φ₂ − 4φ₃)(g₂ + g₃) + (4φ₃ − φ₂)g₄]

and the invariant projection, along R̂₁ = e^{−iμτ} ((|k|² − μ)ĉ + f̂(c)) / (1 + τ|k|²) and R₂ = v.
In a rotating frame, f includes −ΩLu.
"""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from pdrlogse.case.schema import SchemeSection
from pdrlogse.equation.discretization import Discretization
from pdrlogse.formulas.functions import cis
from pdrlogse.formulas.values import Complex, Real, polynomial, rarely, where
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes import stability
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.conserving import ConservingScheme
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch

SERIES_BELOW = 1.0  # in |z|; there the recurrence would cancel
SERIES_TERMS = 17  # of φ₃, the next of which is below round-off

# Values of τ(|k|² − μ). Modes just past 2π resonate and grow most; further ones grow less.
_SAMPLED_PHASES = np.linspace(-10, 30, 400)

Number = TypeVar("Number", Complex, ComplexArray)


def from_case(_section: SchemeSection) -> Scheme:
    return Krogstad()


@dataclass(frozen=True)
class Phi(Generic[Number]):
    """φ₀ to φ₃ at one argument, and the parts of a step that they enter."""

    phi0: Number
    phi1: Number
    phi2: Number
    phi3: Number

    def first_stage(self, u: Number, g1: Number) -> Number:
        """â, if these are the ψ."""
        return self.phi0 * u + self.phi1 * (0.5 * g1)

    def second_stage(self, u: Number, g1: Number, g2: Number) -> Number:
        """b̂, if these are the ψ."""
        return self.first_stage(u, g1) + self.phi2 * (g2 - g1)

    def third_stage(self, u: Number, g1: Number, g3: Number) -> Number:
        """ĉ."""
        return self.phi0 * u + (self.phi1 * g1 + self.phi2 * (2 * (g3 - g1)))

    def known_part(self, u: Number, g1: Number, g2: Number, g3: Number) -> Number:
        """The bracket of v̂ without g₄."""
        middle = g2 + g3
        higher = self.phi2 * (2 * middle - 3 * g1) + self.phi3 * (4 * (g1 - middle))
        return self.phi0 * u + (self.phi1 * g1 + higher)

    def last_part(self, g4: Number) -> Number:
        return (4 * self.phi3 - self.phi2) * g4


class Krogstad(ConservingScheme):
    """R̂₁'s array holds g₁ and then ĉ. `_work` holds g₂ and then the known part of v̂."""

    order = 4
    transform_buffers = 2
    work_fields = 2

    def prepare(self, discretization: Discretization) -> None:
        super().prepare(discretization)
        self._work = discretization.space.new_spectrum()

    def candidate(self, now: StepResult, new: Fields, step: Step) -> Launch[Any]:
        space, spare, middle = self.space, self.projection.r1, step.time + step.tau / 2
        u, frame = now.fields.spectrum, {"tau": step.tau, "mu": step.targets.mean_frequency}
        sent = self.discretization.send_explicit_terms(now.fields.u, u, step.time)
        sent = space.over_modes(self._first_stage, sent, u=u, g1=spare, **frame)
        sent = space.over_points(self._send_f, sent, time=middle)
        sent = space.over_modes(self._second_stage, sent, u=u, g1=spare, g2=self._work, **frame)
        sent = space.over_points(self._send_f, sent, time=middle)
        sent = space.over_modes(
            self._third_stage, sent, u=u, g1_then_c=spare, g2_then_v=self._work, **frame
        )
        sent = space.over_points(self._send_f, sent, time=step.end)
        return space.over_modes(
            self._result, sent, c=spare, known=self._work, v=new.spectrum, **frame
        )

    def _send_f(self, point: Point, time: Real, **sent: list[Complex]) -> None:
        (f,) = self.discretization.explicit_terms(point, [time], **sent)
        point.send(f=f)

    def _first_stage(
        self, mode: Mode, f: Complex, u: Complex, g1: Output, tau: Real, mu: Real
    ) -> None:
        g1.set(g := _increment(tau, f))
        self.discretization.send_stages(mode, [self._phi(mode, tau / 2, mu).first_stage(u, g)])

    def _second_stage(
        self, mode: Mode, f: Complex, u: Complex, g1: Complex, g2: Output, tau: Real, mu: Real
    ) -> None:
        g2.set(g := _increment(tau, f))
        self.discretization.send_stages(mode, [self._phi(mode, tau / 2, mu).second_stage(u, g1, g)])

    def _third_stage(
        self,
        mode: Mode,
        f: Complex,
        u: Complex,
        g1_then_c: Output,
        g2_then_v: Output,
        tau: Real,
        mu: Real,
    ) -> None:
        phi = self._phi(mode, tau, mu)
        g1, g2, g3 = g1_then_c.old, g2_then_v.old, _increment(tau, f)
        g1_then_c.set(c := phi.third_stage(u, g1, g3))
        g2_then_v.set(phi.known_part(u, g1, g2, g3))
        self.discretization.send_stages(mode, [c])

    def _result(
        self, mode: Mode, f: Complex, c: Complex, known: Complex, v: Output, tau: Real, mu: Real
    ) -> object:
        frequency, turn_back = self.equation.dispersion.frequency(mode), cis(-tau * mu)
        result = known + self._phi(mode, tau, mu).last_part(_increment(tau, f))
        gradient = ((frequency - mu) * c + f) / (1 + tau * frequency)
        return self.projection.send_basis(mode, v, turn_back * result, r1=turn_back * gradient)

    def _phi(self, mode: Mode, duration: Real, mu: Real) -> Phi[Complex]:
        """At z = iθ, with θ = duration · (μ − |k|²)."""
        dispersion = self.equation.dispersion
        angle = duration * (mu - dispersion.frequency(mode))
        exponential = dispersion.flow(mode, duration, times=cis(duration * mu))
        recurred = _by_recurrence(exponential, Complex(0, -1 / angle))
        z = Complex(0, angle)
        series, z2 = [1 / math.factorial(n + 3) for n in range(SERIES_TERMS)], -angle * angle
        phi3 = polynomial(series[::2], z2) + z * polynomial(series[1::2], z2)
        phi2 = 0.5 + z * phi3
        is_small = rarely(abs(angle) < SERIES_BELOW)
        return Phi(
            mode.remembered(exponential),
            mode.remembered(where(is_small, 1 + z * phi2, recurred.phi1)),
            mode.remembered(where(is_small, phi2, recurred.phi2)),
            mode.remembered(where(is_small, phi3, recurred.phi3)),
        )

    def longest_stable_step(
        self, potential: complex, duration: float, highest_mode: float
    ) -> float:
        def amplification(y: complex) -> float:
            return _amplification(y, highest_phase=highest_mode * abs(y / potential))

        return stability.longest_stable_step(amplification, potential, duration)

    def longest_rotating_step(self, frequency: float, duration: float) -> float:
        return math.sqrt(8) / frequency  # that of the classical Runge–Kutta scheme


def _increment(tau: Real, f: Complex) -> Complex:
    """g = −iτ f̂."""
    return -1j * (tau * f)


def _by_recurrence(exponential: Number, inverse_z: Number) -> Phi[Number]:
    phi1 = (exponential - 1) * inverse_z
    phi2 = (phi1 - 1) * inverse_z
    return Phi(exponential, phi1, phi2, (phi2 - 0.5) * inverse_z)


def _amplification(y: complex, highest_phase: float) -> float:
    """With y = τV constant, g(a) = −iy â, and a step multiplies each mode by a number."""
    # A mode's phase is τ|k|² − τμ, and μ is taken to lie between 0 and V.
    lowest, highest = min(-y.real, 0) - 0.1, highest_phase + max(-y.real, 0) + 0.1
    on_grid = np.clip(_SAMPLED_PHASES, lowest, highest) == _SAMPLED_PHASES
    z: Any = -1j * _SAMPLED_PHASES[on_grid]
    phi, psi = _by_recurrence(np.exp(z), 1 / z), _by_recurrence(np.exp(z / 2), 2 / z)
    u = np.ones_like(z)
    g1 = -1j * y * u
    g2 = -1j * y * psi.first_stage(u, g1)
    g3 = -1j * y * psi.second_stage(u, g1, g2)
    g4 = -1j * y * phi.third_stage(u, g1, g3)
    return float(np.abs(phi.known_part(u, g1, g2, g3) + phi.last_part(g4)).max())
