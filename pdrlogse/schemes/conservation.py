"""The conservation solve: β such that v + β₁R₁ + β₂R₂ has the initial mass and energy.

The 2 × 2 Jacobian is singular wherever δE/δū is parallel to u, as for one resting Gausson or a
plane wave. So the two equations are not solved alike. The mass, a quadratic in β, is met exactly
by β₂(β₁). That leaves one equation for the energy along this curve, which Newton steps attack
only while its residual is above round-off, and only as long as they shrink it. Where it has no
root, the search ends at the bottom of the valley. If that misses by little more than round-off, a
second solve along the smoothed gradient closes the gap; a wider miss is left and reported.

Schemes pass R₁ − μR₂ for R₁, with μ = E₀/M₀. It spans the same plane, and as μ is the frequency
of a stationary state, the part of R₁ that matters does not drown in the round-off of the sums.
"""

import math
import sys
from typing import NamedTuple

from pdrlogse.arrays import Complex
from pdrlogse.equation.invariants import (
    LOCAL_SLOTS,
    PARSEVAL_SLOTS,
    Invariants,
    add_parseval,
    combine,
)
from pdrlogse.equation.moments import add_moments
from pdrlogse.jit import kernel
from pdrlogse.schemes.base import Problem, State
from pdrlogse.spectral.sums import Sums
from pdrlogse.spectral.transform import Block

ROUND_OFF = 4 * sys.float_info.epsilon
NEAR_MISS = 1e-13
MOST_ITERATIONS = 20


class _Point(NamedTuple):
    """A measured field of the plane. Like all sums here, its numbers lack the cell volume."""

    beta1: float
    beta2: float
    mass: float
    energy: float
    size: float
    by_beta1: float  # ∂E/∂β₁
    by_beta2: float


class Conservation:
    """Takes the plane (v, R₁, R₂), or (v, R₁) with R₂ = v, as it leaves Fourier space.

    It sets both u and û. `directions` keeps R̂₁ and R̂₂ for that; a scheme with an R₂ of its own
    puts it there.
    """

    def __init__(self, problem: Problem, fields: int) -> None:
        self._problem, self._fields = problem, fields
        self.directions = problem.work(problem.decomposition.spectral, fields - 1)
        self._sums = Sums(problem.comm, LOCAL_SLOTS + PARSEVAL_SLOTS)
        self._mass_form = self._kinetic_form = [0.0]
        self._parked = fields

    def collect(self, block: Block, new: State) -> None:
        """Take note of the plane's normalised spectra in `block.result`."""
        problem = self._problem
        add_parseval(block.result, block.first, problem.decomposition.waves, self._sums.slots)
        add_moments(block.result, block.first, problem.spectral_weights, new.moments)
        new.memory[0, block.lines], self.directions[0, block.lines] = block.results[:2]

    def solve(self, new: State, targets: Invariants) -> None:
        """Bring the plane back to space and set `new` to its best field. Collective."""
        new.iterations, new.correction = 0, 0.0
        miss = self._solve_in(self._fields, new, targets)
        if ROUND_OFF < miss < NEAR_MISS:
            self._send_gradient_plane(new, targets)
            miss = self._solve_in(2, new, targets)
        new.solved = miss <= 4 * ROUND_OFF

    def _solve_in(self, fields: int, new: State, targets: Invariants) -> float:
        """Returns the energy's residual, relative to the size of its terms."""
        cell = self._problem.grid.cell
        mass, energy = targets.mass / cell, targets.energy / cell
        best = self._receive(fields)
        if (
            abs(best.mass - mass) > ROUND_OFF * mass
            or abs(best.energy - energy) > ROUND_OFF * best.size
        ):
            best = self._search(best, mass, energy, new)
            _add_directions(new.memory[0], self.directions[: fields - 1], best.beta1, best.beta2)
        else:
            for block in self._problem.transform.parked(1):
                new.u[block.lines] = block.given[0]
        _, _, m11, m12, m22 = self._mass_form
        beta1, beta2 = best.beta1, best.beta2
        moved = beta1 * (beta1 * m11 + 2 * beta2 * m12) + beta2 * beta2 * m22
        new.correction += math.sqrt(abs(moved) / mass)
        new.invariants = Invariants(cell * best.mass, cell * best.energy, cell * best.size)
        return abs(best.energy - energy) / (best.size or mass)

    def _send_gradient_plane(self, new: State, targets: Invariants) -> None:
        """v = R₂ = u and R₁ = (α − Δ)⁻¹(−Δu + f(u) − μu): the way down for smooth errors too."""
        problem, mu = self._problem, targets.energy / targets.mass
        across, along = problem.decomposition.waves
        scale, alpha = problem.transform.scale, 2 * targets.size / targets.mass or 1.0
        problem.send_slope(new.u)
        for block in problem.transform.spectral(1, 2):
            k2, u = across[block.lines, None] + along, new.memory[0, block.lines]
            block.result[0] = u
            block.result[1] = ((k2 - mu) * u + scale * block.given[0]) / (alpha + k2)
            self.collect(block, new)

    def _search(self, origin: _Point, mass: float, energy: float, new: State) -> _Point:
        """Follow the curve of right mass. The best point found is left in `new.u`."""
        enough, missing = ROUND_OFF * origin.size, mass - origin.mass
        # On the curve at β₁ = 0. Its energy is predicted, as that saves a pass over the grid.
        beta2 = self._beta2(0.0, missing)
        best = origin._replace(beta2=beta2, energy=origin.energy + beta2 * origin.by_beta2)
        best_miss, overshot, last = abs(best.energy - energy), None, origin
        while new.iterations < MOST_ITERATIONS:
            beta1 = (
                best.beta1
                if best_miss <= enough
                else self._next_beta1(best, overshot, energy, enough)
            )
            if beta1 == best.beta1 and new.iterations:
                break
            last = self._measure(beta1, missing, new)
            miss = abs(last.energy - energy)
            if miss < best_miss or beta1 == best.beta1:
                best, best_miss, overshot = last, miss, None
            else:
                overshot = last
            if miss <= enough:
                return last
        return best if best is last else self._measure(best.beta1, missing, new)

    def _next_beta1(
        self, best: _Point, overshot: _Point | None, energy: float, enough: float
    ) -> float:
        """Newton's step from the best point; after a failed one, to the valley between them."""
        slope, length2 = self._slope(best)
        residual = best.energy - energy
        if not slope or not length2 > 0:
            return best.beta1
        if overshot is None:
            # Even at a double root, a residual r is mended by a relative change of about √r.
            reach = 10 * math.sqrt(abs(residual) / best.size * best.mass / length2)
            return best.beta1 - max(-reach, min(reach, residual / slope))
        turn = slope - self._slope(overshot)[0]
        share = slope / turn if slope * turn > 0 else 0.5
        step = min(share, 0.5) * (overshot.beta1 - best.beta1)
        return best.beta1 + step if abs(step * slope) > enough / 4 else best.beta1

    def _slope(self, point: _Point) -> tuple[float, float]:
        """dE/dβ₁ along the curve of right mass, and ‖du/dβ₁‖²."""
        m01, m02, m11, m12, m22 = self._mass_form
        mass_by_beta2 = m02 + point.beta1 * m12 + point.beta2 * m22
        if not mass_by_beta2 or not point.size:
            return 0.0, 0.0
        tangent = -(m01 + point.beta1 * m11 + point.beta2 * m12) / mass_by_beta2
        return point.by_beta1 + tangent * point.by_beta2, m11 + tangent * (2 * m12 + tangent * m22)

    def _beta2(self, beta1: float, missing: float) -> float:
        """The smaller root of M(β₁, β₂) − M(0, 0) = `missing`, or the nearest miss."""
        m01, m02, m11, m12, m22 = self._mass_form
        linear = m02 + beta1 * m12
        constant = beta1 * (2 * m01 + beta1 * m11) - missing
        discriminant = linear * linear - m22 * constant
        if not discriminant > 0:
            return -linear / m22 if m22 else 0.0
        return -constant / (linear + math.copysign(math.sqrt(discriminant), linear))

    def _receive(self, fields: int) -> _Point:
        """Park the plane as it arrives, measuring v on the way."""
        problem, slots, self._parked = self._problem, self._sums.slots, fields
        law, potential = problem.equation.law, problem.equation.potential
        for block in problem.transform.park(fields):
            combine(block.given, 0.0, 0.0, block.results[0], block.first, law, potential, slots)
        totals, points = self._sums.total(), problem.grid.size
        forms = [points * total for total in totals[LOCAL_SLOTS:]]
        self._mass_form, self._kinetic_form = forms[:5], forms[5:]
        return self._point(0.0, 0.0, totals)

    def _measure(self, beta1: float, missing: float, new: State) -> _Point:
        """One pass over the grid, which leaves the field in `new.u`."""
        equation, beta2 = self._problem.equation, self._beta2(beta1, missing)
        law, potential, slots = equation.law, equation.potential, self._sums.slots
        for block in self._problem.transform.parked(self._parked):
            u = new.u[block.lines]
            combine(block.given, beta1, beta2, u, block.first, law, potential, slots)
        new.iterations += 1
        return self._point(beta1, beta2, self._sums.total())

    def _point(self, beta1: float, beta2: float, totals: list[float]) -> _Point:
        mass, local, size, local_by_beta1, local_by_beta2 = totals[:LOCAL_SLOTS]
        k00, k01, k02, k11, k12, k22 = self._kinetic_form
        half1, half2 = k01 + beta1 * k11 + beta2 * k12, k02 + beta1 * k12 + beta2 * k22
        kinetic = k00 + (beta1 * (k01 + half1) + beta2 * (k02 + half2))
        by_beta1, by_beta2 = local_by_beta1 + 2 * half1, local_by_beta2 + 2 * half2
        return _Point(beta1, beta2, mass, kinetic + local, abs(kinetic) + size, by_beta1, by_beta2)


@kernel
def _add_directions(spectrum: Complex, directions: Complex, beta1: float, beta2: float) -> None:
    """From v̂ to û."""
    for line in range(spectrum.shape[0]):
        for j in range(spectrum.shape[1]):
            v = spectrum[line, j]
            r2 = directions[1, line, j] if len(directions) == 2 else v
            spectrum[line, j] = v + (beta1 * directions[0, line, j] + beta2 * r2)
