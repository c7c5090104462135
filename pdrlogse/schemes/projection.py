"""The invariant projection: from a scheme's result v, the field v + β₁R₁ + β₂R₂ that conserves.

R₁ and R₂ are the correction basis. Mass, kinetic energy and angular momentum are quadratics in β,
known from Parseval sums. Only the local energy needs a pass over the grid for each trial of the
search. If the best trial misses by little more than round-off, a second search along the smoothed
gradient closes the gap; a wider miss is reported.

Schemes pass R₁ − μR₂ for R₁, with μ = E₀/M₀. It spans the same space, and as μ is the frequency
of a stationary state, the part of R₁ that matters does not drown in the round-off of the sums.
"""

import operator
from typing import Any, NamedTuple, Self

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import (
    Measurement,
    ModeIntegrals,
    PointIntegrals,
    measure_mode,
    point_integrals,
)
from pdrlogse.equation.rotation import integrate_shares, share_of_angular_momentum
from pdrlogse.formulas.scalars import sqrt
from pdrlogse.formulas.values import Complex, Real, dot, real
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import Fields, Step, StepResult
from pdrlogse.schemes.delivery import Delivery
from pdrlogse.schemes.search import TOLERANCE, BetaSearch, Quadratic, Trial
from pdrlogse.spectral.sites import AxisMode, Mode, Output, Point, Site
from pdrlogse.spectral.space import Launch

NEAR_MISS = 1e-13


class _BasisIntegrals(NamedTuple):
    of_v: ModeIntegrals
    mass: Quadratic
    kinetic_energy: Quadratic


class _TrialIntegrals(NamedTuple):
    of_u: PointIntegrals
    local_energy_by_beta1: float  # the derivative
    local_energy_by_beta2: float


class _Integrands:
    """They are apart from the projection, so that no reference cycle keeps its arrays alive."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation

    def integrate_basis(
        self, mode: Mode, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> _BasisIntegrals:
        return _BasisIntegrals(
            of_v=measure_mode(mode, self._equation, v),
            mass=_quadratic(mode, real(1), v, r1, r2),
            kinetic_energy=_quadratic(mode, self._equation.dispersion.frequency(mode), v, r1, r2),
        )

    def measure_v(
        self, point: Point, time: Real, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> _TrialIntegrals:
        return self._measure(point, v, r1, v if r2 is None else r2, time)

    def combine(
        self,
        point: Point,
        beta1: Real,
        beta2: Real,
        time: Real,
        u: Output,
        v: Complex,
        r1: Complex,
        r2: Complex | None = None,
    ) -> _TrialIntegrals:
        r2 = v if r2 is None else r2
        u.set(value := v + (beta1 * r1 + beta2 * r2))
        return self._measure(point, value, r1, r2, time)

    def _measure(
        self, point: Point, u: Complex, r1: Complex, r2: Complex, time: Real
    ) -> _TrialIntegrals:
        energy = self._equation.local_energy(point, u, time)
        slope = 2 * energy.d_by_density
        return _TrialIntegrals(
            point_integrals(point, self._equation, u, energy),
            point.integral(slope * dot(u, r1)),
            point.integral(slope * dot(u, r2)),
        )


class InvariantProjection:
    """`r1` holds R̂₁ from `send_basis` until `solve` returns, and is otherwise the scheme's."""

    def __init__(self, discretization: Discretization) -> None:
        self._discretization = discretization
        self._space, self._equation = discretization.space, discretization.equation
        self._integrands = integrands = _Integrands(self._equation)
        self.delivery = Delivery(self._space, integrands.measure_v, integrands.integrate_basis)
        self.r1 = self._space.new_spectrum()

    def send_basis(
        self, mode: Mode, spectrum: Output, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> object:
        """The end of a scheme's last formula. `spectrum` is the new û. By default R₂ = v."""
        basis = {"r1": r1} if r2 is None else {"r1": r1, "r2": r2}
        integrals = self.delivery.send(mode, spectrum, v=v, **basis)
        if self.delivery.carries_spectrum:
            mode.write(self.r1, r1)
        return integrals

    def send_gradient_basis(self, new: Fields, step: Step, alpha: float) -> Launch[Any]:
        """From u and û in `new`: v = R₂ = u, and R₁ = (α − Δ)⁻¹(δE/δū − μu). Collective."""
        return self._space.over_modes(
            self._gradient_basis,
            self._discretization.send_explicit_terms(new.u, new.spectrum, step.end),
            spectrum=new.spectrum,
            mu=step.targets.mean_frequency,
            alpha=alpha,
        )

    def solve(
        self,
        on_points: Launch[_TrialIntegrals],
        on_modes: Launch[_BasisIntegrals],
        new: Fields,
        step: Step,
        r2: ComplexArray | None,
    ) -> StepResult:
        """Set u and û in `new` to the field that conserves best. Collective."""
        first, miss = self._search(on_points, on_modes, new, step, r2)
        if not TOLERANCE < miss < NEAR_MISS:
            return first
        if not self.delivery.carries_spectrum:
            self._discretization.transform(new.u, new.spectrum)
        # So smooth a gradient is the way down for smooth errors too.
        alpha = 2 * step.targets.energy_scale / step.targets.mass or 1.0
        sent = self.send_gradient_basis(new, step, alpha)
        second, _ = self._search(*self.delivery.receive(sent, step.end), new, step, None)
        return second._replace(
            iterations=first.iterations + second.iterations,
            correction=first.correction + second.correction,
        )

    def _search(
        self,
        kept: Launch[_TrialIntegrals],
        on_modes: Launch[_BasisIntegrals],
        new: Fields,
        step: Step,
        r2: ComplexArray | None,
    ) -> tuple[StepResult, float]:
        """Returns the energy's residual too, relative to its scale."""
        space, delivery, targets, time = self._space, self.delivery, step.targets, step.end
        latest, basis = space.reduce_both(kept, on_modes)
        combine, equation, angular = self._integrands.combine, self._equation, None
        if equation.rotation:
            shares = integrate_shares(space, _integrate_angular_momentum, kept)
            angular = Quadratic(*map(operator.add, *shares))
        forms = _EnergyForms.of(equation, basis.kinetic_energy, angular)

        def measure(beta1: float, beta2: float) -> Trial:
            nonlocal latest
            latest = space.reduce(
                space.over_points(combine, kept, beta1=beta1, beta2=beta2, time=time, u=new.u)
            )
            return forms.trial(beta1, beta2, latest)

        origin = forms.trial(0.0, 0.0, latest)
        search = BetaSearch(origin, basis.mass, measure, targets.mass, targets.energy)
        best = search.run()
        beta1, beta2 = best.beta1, best.beta2
        if best is origin:
            space.over_points(_take_v, kept, u=new.u)
        elif delivery.carries_spectrum and r2 is None:
            space.over_modes(_correct, u=new.spectrum, beta1=beta1, beta2=beta2, r1=self.r1)
        elif delivery.carries_spectrum:
            space.over_modes(_correct, u=new.spectrum, beta1=beta1, beta2=beta2, r1=self.r1, r2=r2)

        invariants = Invariants(best.mass, best.energy, best.energy_scale)
        angular_momentum = angular.u_u(beta1, beta2) if angular else None
        measured = Measurement(invariants, latest.of_u, basis.of_v, angular_momentum)
        correction = sqrt(abs(basis.mass.norm2_of_correction(beta1, beta2)) / targets.mass)
        miss = search.miss(best) / (best.energy_scale or targets.mass)
        iterations, solved = search.trials, miss <= 4 * TOLERANCE
        return StepResult(new, measured, step.tau, iterations, correction, solved), miss

    def _gradient_basis(
        self, mode: Mode, f: Complex, spectrum: Output, mu: Real, alpha: Real
    ) -> object:
        u, frequency = spectrum.old, self._equation.dispersion.frequency(mode)
        gradient = ((frequency - mu) * u + f) / (alpha + frequency)
        return self.send_basis(mode, spectrum, v=u, r1=gradient)


class _EnergyForms(NamedTuple):
    """The parts of the energy that are quadratics in β."""

    kinetic: Quadratic
    rotational: Quadratic | None

    @classmethod
    def of(cls, equation: Equation, kinetic: Quadratic, angular: Quadratic | None) -> Self:
        if not (equation.rotation and angular):
            return cls(kinetic, None)
        return cls(kinetic, Quadratic(*map(equation.rotation.energy, angular)))

    def trial(self, beta1: float, beta2: float, integrals: _TrialIntegrals) -> Trial:
        kinetic, rotational = self
        of_rotation = rotational.u_u(beta1, beta2) if rotational else None
        mass, energy, scale = integrals.of_u.invariants(kinetic.u_u(beta1, beta2), of_rotation)
        d_by_beta1 = integrals.local_energy_by_beta1 + 2 * kinetic.u_r1(beta1, beta2)
        d_by_beta2 = integrals.local_energy_by_beta2 + 2 * kinetic.u_r2(beta1, beta2)
        if rotational:
            d_by_beta1 += 2 * rotational.u_r1(beta1, beta2)
            d_by_beta2 += 2 * rotational.u_r2(beta1, beta2)
        return Trial(beta1, beta2, mass, energy, scale, d_by_beta1, d_by_beta2)


def _quadratic(site: Site, weight: Real, v: Complex, r1: Complex, r2: Complex | None) -> Quadratic:
    def product(a: Complex, b: Complex) -> float:
        return site.integral(weight * dot(a, b))

    v_v, v_r1, r1_r1 = product(v, v), product(v, r1), product(r1, r1)
    if r2 is None:
        return Quadratic(v_v, v_r1, v_r2=v_v, r1_r1=r1_r1, r1_r2=v_r1, r2_r2=v_v)
    return Quadratic(v_v, v_r1, product(v, r2), r1_r1, product(r1, r2), product(r2, r2))


def _integrate_angular_momentum(
    mode: AxisMode, v: Complex, r1: Complex, r2: Complex | None = None
) -> Quadratic:
    return _quadratic(mode, share_of_angular_momentum(mode), v, r1, r2)


def _take_v(_point: Point, u: Output, v: Complex, **_basis: Complex) -> None:
    u.set(v)


def _correct(
    _mode: Mode, u: Output, beta1: Real, beta2: Real, r1: Complex, r2: Complex | None = None
) -> None:
    v = u.old
    u.set(v + (beta1 * r1 + beta2 * (v if r2 is None else r2)))
