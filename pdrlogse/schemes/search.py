"""The search for β such that v + β₁R₁ + β₂R₂ has a given mass and energy.

The 2 × 2 Jacobian is singular wherever δE/δū is parallel to u, as for one resting Gausson or a
plane wave. So the two equations are not solved alike. The mass, a quadratic in β, is met exactly
by β₂(β₁). That leaves one equation for the energy along this curve, and Newton steps are taken
only while its residual is above round-off, and only as long as they shrink it. Where it has no
root, the search ends at the minimum of the residual.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pdrlogse.formulas.scalars import sqrt

TOLERANCE = 4 * sys.float_info.epsilon
MOST_TRIALS = 20


class Quadratic(NamedTuple):
    """⟨u, u⟩ for u = v + β₁R₁ + β₂R₂, from the inner products of those three."""

    v_v: float
    v_r1: float
    v_r2: float
    r1_r1: float
    r1_r2: float
    r2_r2: float

    def u_r1(self, beta1: float, beta2: float) -> float:
        """⟨u, R₁⟩, which is half the derivative by β₁."""
        return self.v_r1 + beta1 * self.r1_r1 + beta2 * self.r1_r2

    def u_r2(self, beta1: float, beta2: float) -> float:
        return self.v_r2 + beta1 * self.r1_r2 + beta2 * self.r2_r2

    def u_u(self, beta1: float, beta2: float) -> float:
        linear = 2 * (beta1 * self.v_r1 + beta2 * self.v_r2)
        return self.v_v + (linear + self.norm2_of_correction(beta1, beta2))

    def norm2_of_correction(self, beta1: float, beta2: float) -> float:
        """⟨u − v, u − v⟩."""
        return beta1 * (beta1 * self.r1_r1 + 2 * beta2 * self.r1_r2) + beta2 * beta2 * self.r2_r2


@dataclass(slots=True)
class Trial:
    """The measured field v + β₁R₁ + β₂R₂."""

    beta1: float
    beta2: float
    mass: float
    energy: float
    energy_scale: float
    d_by_beta1: float  # ∂E/∂β₁
    d_by_beta2: float


@dataclass(slots=True)
class _Tangent:
    """Along the curve of right mass."""

    slope: float  # dE/dβ₁
    speed_squared: float  # ‖du/dβ₁‖²


class BetaSearch:
    """One search, from the trial of v itself.

    Each call of `measure(β₁, β₂)` costs a pass over the grid, and `trials` counts them.
    """

    def __init__(
        self,
        origin: Trial,
        mass_form: Quadratic,
        measure: Callable[[float, float], Trial],
        mass: float,
        energy: float,
    ) -> None:
        self._origin, self._form, self._measure = origin, mass_form, measure
        self._mass, self._energy = mass, energy
        self._tolerance = TOLERANCE * origin.energy_scale
        self.trials = 0

    def run(self) -> Trial:
        """The best field found. It is the last one measured, or else the origin."""
        origin = self._origin
        has_mass = not abs(origin.mass - self._mass) > TOLERANCE * self._mass
        if has_mass and not self.miss(origin) > self._tolerance:
            return origin
        # On the curve at β₁ = 0. Its energy is predicted, as that saves a pass over the grid.
        beta2 = self._beta2(0.0)
        energy = origin.energy + beta2 * origin.d_by_beta2
        best = Trial(
            0.0,
            beta2,
            self._mass,
            energy,
            origin.energy_scale,
            origin.d_by_beta1,
            origin.d_by_beta2,
        )
        best_miss, overshot, last = self.miss(best), None, origin
        while self.trials < MOST_TRIALS:
            is_near = best_miss <= self._tolerance
            beta1 = best.beta1 if is_near else self._next_beta1(best, overshot)
            if beta1 == best.beta1 and self.trials:
                break
            last = self._try(beta1)
            if (miss := self.miss(last)) <= self._tolerance:
                return last
            if miss < best_miss or beta1 == best.beta1:
                best, best_miss, overshot = last, miss, None
            else:
                overshot = last
        return best if best is last else self._try(best.beta1)

    def miss(self, trial: Trial) -> float:
        return abs(trial.energy - self._energy)

    def _try(self, beta1: float) -> Trial:
        self.trials += 1
        return self._measure(beta1, self._beta2(beta1))

    def _next_beta1(self, best: Trial, overshot: Trial | None) -> float:
        """Newton's step from the best trial; after a failed one, to the minimum between them."""
        rates, residual = self._along_curve(best), best.energy - self._energy
        slope, speed_squared = rates.slope, rates.speed_squared
        if not slope or not speed_squared > 0:
            return best.beta1
        if overshot is None:
            # Even at a double root, a residual r is removed by a relative change of about √r.
            reach = 10 * sqrt(abs(residual) / best.energy_scale * best.mass / speed_squared)
            return best.beta1 - max(-reach, min(reach, residual / slope))
        slope_change = slope - self._along_curve(overshot).slope
        share = slope / slope_change if slope * slope_change > 0 else 0.5
        step = min(share, 0.5) * (overshot.beta1 - best.beta1)
        return best.beta1 + step if abs(step * slope) > self._tolerance / 4 else best.beta1

    def _along_curve(self, trial: Trial) -> _Tangent:
        mass_by_beta2 = self._form.u_r2(trial.beta1, trial.beta2)
        if not mass_by_beta2 or not trial.energy_scale:
            return _Tangent(0.0, 0.0)
        tangent = -self._form.u_r1(trial.beta1, trial.beta2) / mass_by_beta2  # dβ₂/dβ₁
        return _Tangent(
            trial.d_by_beta1 + tangent * trial.d_by_beta2,
            self._form.norm2_of_correction(1.0, tangent),
        )

    def _beta2(self, beta1: float) -> float:
        """The root of M(β₁, β₂) = the wanted mass on the curve through v, or the nearest miss."""
        form = self._form
        linear = form.u_r2(beta1, 0.0)
        constant = beta1 * (2 * form.v_r1 + beta1 * form.r1_r1) - (self._mass - self._origin.mass)
        discriminant = linear * linear - form.r2_r2 * constant
        if not discriminant > 0:
            return -linear / form.r2_r2 if form.r2_r2 else 0.0
        root = -sqrt(discriminant) if form.v_r2 < 0 else sqrt(discriminant)
        # Where R₁ is parallel to v, β₁ may be large, and the smaller root would then give −v.
        return -constant / (linear + root) if linear * root >= 0 else (root - linear) / form.r2_r2
