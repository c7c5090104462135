"""Conserved energy quadratization with the two-stage Gauss method: the paper's IEQ4.

With the logarithm's F(ρ) = G(ρ) − ρ, q = √(F + C₀) and W = L(ρ)/√(F + C₀), the equation becomes

    i u_t + Δu = λ q W u + V u,        q_t = W Re(ū u_t)

whose quadratic invariants Gauss keeps: the mass, and the modified energy
h Σ (|∇u|² + λq² + Vρ). The true energy drifts as q parts from √(F + C₀). V may depend on t, and
be complex. A power would need a q of its own, so it is refused.

The stage equations are swept until they hold to round-off. In space they need no derivative,
since the stages' τ u_t are A⁻¹(U − u).
"""

import math
from typing import Any

import numpy as np

from pdrlogse.case.schema import SchemeSection
from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.term import Conserved
from pdrlogse.equation.terms.logarithm import Logarithm
from pdrlogse.formulas import scalars
from pdrlogse.formulas.values import Complex, Parameter, Real, abs2, dot, sqrt, total
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes import gauss
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.gauss import combined
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch

MOST_SWEEPS = 100
CONVERGED = 2e-16  # change of the stages in one sweep, relative to u
NOISE = 1e-14  # below this, a change that has stopped falling is round-off

Q = "q"  # its name in a checkpoint

_TABLEAU = gauss.tableau(2)


def from_case(_section: SchemeSection) -> Scheme:
    return Ieq()


class Ieq(Scheme):
    order = 4
    can_keep = Conserved.MASS
    transform_buffers = 2
    work_fields = 3
    carried_spectra = ()
    carried_real_fields = (Q,)

    def prepare(self, discretization: Discretization) -> None:
        super().prepare(discretization)
        self._spectrum = self.space.new_spectrum()
        self._earlier_stages = [self.space.new_field() for _ in _TABLEAU.c]
        terms = self.equation.terms
        # The method is defined for one logarithm.
        (self._logarithm,) = (term for term in terms if isinstance(term, Logarithm))
        self._other_terms = [term for term in terms if term is not self._logarithm]
        epsilon = self._logarithm.epsilon.value
        # C₀. F ≥ −1, unless ε > 1 lowers it further.
        self._offset = Parameter(2 + 2 * epsilon**2 * math.log(max(epsilon, 1)))

    def begin(self, fields: Fields) -> None:
        self.space.over_points(self._initial_q, u=fields.u, q=fields.real_fields[Q])

    def spectrum_of(self, fields: Fields) -> ComplexArray:
        self.discretization.transform(fields.u, self._spectrum)
        return self._spectrum

    def step(self, now: StepResult, new: Fields, step: Step) -> StepResult:
        sent: Launch[Any] = self.replayed(self._start_sweeps, now, new, step)
        sweeps, change = 0, math.inf
        while sweeps < MOST_SWEEPS:
            sent = self.replayed(self._sweep_once, now, new, step, sent)
            sweeps, before = sweeps + 1, change
            change = scalars.sqrt(self.space.reduce(sent) / now.measured.invariants.mass)
            if not change > CONVERGED or before / 2 < change < NOISE:
                break
        u, q = now.fields.u, now.fields.real_fields[Q]
        self.space.over_points(self._finish, u=u, q=q, new_u=new.u, new_q=new.real_fields[Q])
        measured = self.discretization.measure(new.u, step.end)
        solved = change < NOISE
        return StepResult(
            new, measured, step.tau, sweeps, solved=solved, stage_residual=0 if solved else change
        )

    def _start_sweeps(self, now: StepResult, _new: Fields, step: Step) -> Launch[None]:
        u, q = now.fields.u, now.fields.real_fields[Q]
        self.spectrum_of(now.fields)
        return self.space.over_points(
            self._send_first_f_stages, u=u, q=q, time=step.time, tau=step.tau
        )

    def _sweep_once(
        self, now: StepResult, _new: Fields, step: Step, sender: Launch[Any]
    ) -> Launch[float]:
        return self.space.over_points(
            self._sweep,
            self.space.over_modes(self._stages, sender, tau=step.tau),
            u=now.fields.u,
            q=now.fields.real_fields[Q],
            time=step.time,
            tau=step.tau,
        )

    def _initial_q(self, _point: Point, u: Complex, q: Output) -> None:
        q.set(self._root(abs2(u)))

    def _send_first_f_stages(
        self, point: Point, u: Complex, q: Real, time: Real, tau: Real
    ) -> None:
        self._send_f_stages(point, [u, u], [q, q], time, tau)

    def _stages(self, mode: Mode, f_stages: list[Complex], tau: Real) -> None:
        z = tau * self.equation.dispersion.frequency(mode)
        mode.send(stages=_TABLEAU.stages(z, tau, mode.read(self._spectrum), f_stages))

    def _sweep(
        self, point: Point, stages: list[Complex], u: Complex, q: Real, time: Real, tau: Real
    ) -> float:
        """Returns the square of the stages' change."""
        _, q_rates = self._rates(stages, u)
        self._send_f_stages(
            point, stages, [q + combined(a, q_rates) for a in _TABLEAU.a], time, tau
        )
        earlier = zip(stages, self._earlier_stages, strict=True)
        return point.integral(total(abs2(stage - point.read(array)) for stage, array in earlier))

    def _finish(self, point: Point, u: Complex, q: Real, new_u: Output, new_q: Output) -> None:
        u_rates, q_rates = self._rates([point.read(array) for array in self._earlier_stages], u)
        new_u.set(u + combined(_TABLEAU.b, u_rates))
        new_q.set(q + combined(_TABLEAU.b, q_rates))

    def _rates(self, stages: list[Complex], u: Complex) -> tuple[list[Complex], list[Real]]:
        """τ u_t and τ q_t at the stages."""
        u_rates = [combined(row, [one - u for one in stages]) for row in np.linalg.inv(_TABLEAU.a)]
        q_rates = [
            self._weight(abs2(stage)) * dot(stage, rate)
            for stage, rate in zip(stages, u_rates, strict=True)
        ]
        return u_rates, q_rates

    def _send_f_stages(
        self, point: Point, stages: list[Complex], qs: list[Real], time: Real, tau: Real
    ) -> None:
        f_stages = []
        for stage, q, c, array in zip(stages, qs, _TABLEAU.c, self._earlier_stages, strict=True):
            here = self.equation.local(point, stage, time + tau * c)
            logarithm = self._logarithm.strength * q * self._weight(here.density)
            others = (term.effective_potential(here) for term in self._other_terms)
            gain = self.equation.gain(point, stage, time + tau * c)
            f_stages.append(Complex(total([logarithm, *others]), gain) * stage)
            point.write(array, stage)
        point.send(f_stages=f_stages)

    def _root(self, density: Real) -> Real:
        """√(F + C₀)."""
        return sqrt(self._logarithm.primitive(density) - density + self._offset)

    def _weight(self, density: Real) -> Real:
        """W."""
        return self._logarithm.logarithm(density) / self._root(density)

    def longest_stable_step(
        self, potential: complex, duration: float, highest_mode: float
    ) -> float:
        # A sweep shrinks the error by up to τ|V|/3; beyond 0.7, 100 sweeps are not enough.
        return 2 / abs(potential) if potential else math.inf
