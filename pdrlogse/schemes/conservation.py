"""The conservation solve: from a scheme's result v, the field v + β₁R₁ + β₂R₂ that conserves.

Mass and kinetic energy are quadratics in β, known from Parseval sums. Only the local energy needs
a pass over the grid for each trial of the search. If the best trial misses by little more than
round-off, a second search along the smoothed gradient closes the gap; a wider miss is reported.

Schemes pass R₁ − μR₂ for R₁, with μ = E₀/M₀. It spans the same plane, and as μ is the frequency
of a stationary state, the part of R₁ that matters does not drown in the round-off of the sums.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import Measurement, energy_of, measure_mode, measure_point
from pdrlogse.equation.term import Invariant
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import Fields, State, Step
from pdrlogse.schemes.problem import MeasuringVisits, Problem
from pdrlogse.schemes.search import ROUND_OFF, Quadratic, Search, Trial
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real, dot
from pdrlogse.spectral.visit import Visit

NEAR_MISS = 1e-13

# The inner products that make up a `Quadratic`, and those that stand for them if R₂ is v.
_PAIRS = [field.name for field in dataclasses.fields(Quadratic)]
_PAIRS_IF_R2_IS_V = ["v_v", "v_r1", "v_v", "r1_r1", "v_r1", "v_v"]


class Conservation:
    """Keeps those invariants that the equation has.

    `r1` holds R̂₁ from `send_plane` until `solve` returns, and is the scheme's to use otherwise. A
    scheme with an R₂ of its own passes the array that has R̂₂; for the others R₂ = v.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space, self._equation = problem, problem.space, problem.equation
        self._keeps_mass = Invariant.MASS in problem.equation.invariants
        self._keeps_energy = Invariant.ENERGY in problem.equation.invariants
        self.r1 = problem.space.new_spectrum()

    def send_plane(
        self, mode: Mode, spectrum: Output, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> None:
        """The end of a scheme's last formula. `spectrum` is the new û."""
        plane = {"v": v, "r1": r1} if r2 is None else {"v": v, "r1": r1, "r2": r2}
        frequency = self._equation.dispersion.frequency(mode)
        for pair in _PAIRS:
            first, second = pair.split("_")
            if second in plane:
                product = dot(plane[first], plane[second])
                mode.integrate(**{f"mass_{pair}": product, f"kinetic_{pair}": frequency * product})
        measure_mode(mode, self._equation, v)
        spectrum.set(v)
        mode.write(self.r1, r1)
        mode.send(**plane)

    def receive_plane(self, sent: Visit, step: Step) -> MeasuringVisits:
        """Bring it to the points, and measure v there. `sent` is the visit of `send_plane`."""
        return MeasuringVisits(self._space.over_points(self._keep_plane, sent, time=step.end), sent)

    def solve(
        self, plane: MeasuringVisits, new: Fields, step: Step, r2: ComplexArray | None = None
    ) -> State:
        """Set u and û in `new` to the best field of the plane that was received. Collective."""
        first, miss = self._solve_in(plane, new, step, r2)
        if not ROUND_OFF < miss < NEAR_MISS:
            return first
        # v = R₂ = u and R₁ = (α − Δ)⁻¹(−Δu + f(u) − μu): the way down for smooth errors too.
        sent = self._space.over_modes(
            self._gradient_plane,
            self._problem.send_force(new.u, step.end),
            spectrum=new.spectrum,
            mu=step.targets.mean_frequency,
            alpha=2 * step.targets.energy_scale / step.targets.mass or 1.0,
        )
        second, _ = self._solve_in(self.receive_plane(sent, step), new, step, None)
        return second._replace(
            iterations=first.iterations + second.iterations,
            correction=first.correction + second.correction,
        )

    def _solve_in(
        self, plane: MeasuringVisits, new: Fields, step: Step, r2: ComplexArray | None
    ) -> tuple[State, float]:
        """Returns the energy's residual too, relative to its scale."""
        space, targets, time = self._space, step.targets, step.end
        kept = points = plane.points
        integrals = space.integrals(*plane)
        mass_form = Quadratic(*_products("mass", r2 is not None)(integrals))
        kinetic_form = Quadratic(*_products("kinetic", r2 is not None)(integrals))

        def measure(beta1: float, beta2: float) -> Trial:
            nonlocal points
            points = space.over_points(
                self._combine, kept, beta1=beta1, beta2=beta2, time=time, u=new.u
            )
            integrals.update(space.integrals(points))
            return _trial(beta1, beta2, integrals, kinetic_form)

        origin = _trial(0.0, 0.0, integrals, kinetic_form)
        energy = targets.energy if self._keeps_energy else None
        search = Search(origin, mass_form, measure, targets.mass, energy)
        best = search.run() if self._keeps_mass else origin
        beta1, beta2 = best.beta1, best.beta2
        if best is origin:
            space.over_points(_take_v, kept, u=new.u)
        elif r2 is None:
            space.over_modes(_correct, u=new.spectrum, beta1=beta1, beta2=beta2, r1=self.r1)
        else:
            space.over_modes(_correct, u=new.spectrum, beta1=beta1, beta2=beta2, r1=self.r1, r2=r2)

        measured = Measurement.of(
            Invariants(best.mass, best.energy, best.energy_scale), integrals, points
        )
        correction = math.sqrt(abs(mass_form.of_change(beta1, beta2)) / targets.mass)
        miss = search.miss(best) / (best.energy_scale or targets.mass)
        solved = miss <= 4 * ROUND_OFF
        return State(new, measured, step.tau, search.trials, correction, solved), miss

    def _keep_plane(self, point: Point, time: Real, **plane: Complex) -> None:
        v = plane["v"]
        self._measure(point, v, plane["r1"], plane.get("r2", v), time)
        point.keep(**plane)

    def _combine(
        self, point: Point, beta1: Real, beta2: Real, time: Real, u: Output, **plane: Complex
    ) -> None:
        v, r1 = plane["v"], plane["r1"]
        r2 = plane.get("r2", v)
        value = v + (beta1 * r1 + beta2 * r2)
        self._measure(point, value, r1, r2, time)
        u.set(value)

    def _measure(self, point: Point, u: Complex, r1: Complex, r2: Complex, time: Real) -> None:
        slope = 2 * measure_point(point, self._equation, u, time).by_density
        point.integrate(local_by_beta1=slope * dot(u, r1), local_by_beta2=slope * dot(u, r2))

    def _gradient_plane(
        self, mode: Mode, force: Complex, spectrum: Output, mu: Real, alpha: Real
    ) -> None:
        u, frequency = spectrum.old, self._equation.dispersion.frequency(mode)
        self.send_plane(
            mode, spectrum, v=u, r1=((frequency - mu) * u + force) / (alpha + frequency)
        )


@functools.cache
def _products(form: str, has_r2: bool) -> Callable[[dict[str, float]], Any]:
    """Picks the inner products of the mass or of the kinetic energy from the integrals."""
    pairs = _PAIRS if has_r2 else _PAIRS_IF_R2_IS_V
    return operator.itemgetter(*(f"{form}_{pair}" for pair in pairs))


def _trial(beta1: float, beta2: float, integrals: dict[str, float], kinetic: Quadratic) -> Trial:
    energy, energy_scale = energy_of(integrals, kinetic.u_u(beta1, beta2))
    by_beta1 = integrals["local_by_beta1"] + 2 * kinetic.u_r1(beta1, beta2)
    by_beta2 = integrals["local_by_beta2"] + 2 * kinetic.u_r2(beta1, beta2)
    return Trial(beta1, beta2, integrals["mass"], energy, energy_scale, by_beta1, by_beta2)


def _take_v(_point: Point, u: Output, **plane: Complex) -> None:
    u.set(plane["v"])


def _correct(
    _mode: Mode, u: Output, beta1: Real, beta2: Real, r1: Complex, r2: Complex | None = None
) -> None:
    v = u.old
    u.set(v + (beta1 * r1 + beta2 * (v if r2 is None else r2)))
