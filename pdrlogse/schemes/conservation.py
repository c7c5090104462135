"""The conservation solve: from a scheme's result v, the field v + β₁R₁ + β₂R₂ that conserves.

Mass and kinetic energy are quadratics in β, known from Parseval sums. Only the local energy needs
a pass over the grid for each trial of the search. If the best trial misses by little more than
round-off, a second search along the smoothed gradient closes the gap; a wider miss is reported.

Schemes pass R₁ − μR₂ for R₁, with μ = E₀/M₀. It spans the same plane, and as μ is the frequency
of a stationary state, the part of R₁ that matters does not drown in the round-off of the sums.
"""

import math
from typing import NamedTuple

from pdrlogse.equation.measurement import Measurement, measure_mode, measure_point
from pdrlogse.equation.term import Invariant
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import Fields, State, Step
from pdrlogse.schemes.problem import Problem
from pdrlogse.schemes.search import ROUND_OFF, Quadratic, Search, Trial
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real, dot
from pdrlogse.spectral.visit import Visit

NEAR_MISS = 1e-13

# For each inner product of a `Quadratic`, the one that stands for it if R₂ is v.
_IF_R2_IS_V = ("v_v", "v_r1", "v_v", "r1_r1", "v_r1", "v_v")


class Conservation:
    """Keeps those invariants that the equation has.

    `r1` holds R̂₁ from `send_plane` until `solve` returns, and is the scheme's to use otherwise. A
    scheme with an R₂ of its own passes the array that has R̂₂; for the others R₂ = v.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space, self._equation = problem, problem.space, problem.equation
        self.r1 = problem.space.new_spectrum()

    def send_plane(
        self, mode: Mode, spectrum: Output, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> None:
        """The end of a scheme's last formula. `spectrum` is the new û."""
        plane = {"v": v, "r1": r1} if r2 is None else {"v": v, "r1": r1, "r2": r2}
        frequency = self._equation.dispersion.frequency(mode)
        for pair in Quadratic._fields:
            first, second = pair.split("_")
            if second in plane:
                product = dot(plane[first], plane[second])
                mode.integrate(**{f"mass_{pair}": product, f"kinetic_{pair}": frequency * product})
        measure_mode(mode, self._equation, v)
        spectrum.set(v)
        mode.write(self.r1, r1)
        mode.send(**plane)

    def solve(self, sent: Visit, new: Fields, step: Step, r2: ComplexArray | None = None) -> State:
        """Set u and û in `new` to the best field of the plane that was sent. Collective."""
        first = self._solve_in(sent, new, step, r2)
        if not ROUND_OFF < first.miss < NEAR_MISS:
            return first.state
        # v = R₂ = u and R₁ = (α − Δ)⁻¹(−Δu + f(u) − μu): the way down for smooth errors too.
        sent = self._space.over_modes(
            self._gradient_plane,
            self._problem.send_force(new.u, step.end),
            spectrum=new.spectrum,
            mu=step.targets.mean_frequency,
            alpha=2 * step.targets.energy_scale / step.targets.mass or 1.0,
        )
        second = self._solve_in(sent, new, step, None).state
        return second._replace(
            iterations=first.state.iterations + second.iterations,
            correction=first.state.correction + second.correction,
        )

    def _solve_in(
        self, sent: Visit, new: Fields, step: Step, r2: ComplexArray | None
    ) -> "_Outcome":
        space, targets, invariants = self._space, step.targets, self._equation.invariants
        kept = points = space.over_points(self._keep_plane, sent, time=step.end)
        integrals = space.integrals(kept, sent)
        pairs = _IF_R2_IS_V if r2 is None else Quadratic._fields
        mass_form = Quadratic(*[integrals["mass_" + pair] for pair in pairs])
        kinetic_form = Quadratic(*[integrals["kinetic_" + pair] for pair in pairs])

        def measure(beta1: float, beta2: float) -> Trial:
            nonlocal points
            points = space.over_points(
                self._combine, kept, beta1=beta1, beta2=beta2, time=step.end, u=new.u
            )
            integrals.update(space.integrals(points))
            return _trial(beta1, beta2, integrals, kinetic_form)

        origin = _trial(0.0, 0.0, integrals, kinetic_form)
        energy = targets.energy if Invariant.ENERGY in invariants else None
        search = Search(origin, mass_form, measure, targets.mass, energy)
        best = search.run() if Invariant.MASS in invariants else origin
        beta1, beta2 = best.beta1, best.beta2
        if best is origin:
            space.over_points(_take_v, kept, u=new.u)
        else:
            directions = {"r1": self.r1} if r2 is None else {"r1": self.r1, "r2": r2}
            space.over_modes(
                _correct, spectrum=new.spectrum, beta1=beta1, beta2=beta2, **directions
            )

        miss = search.miss(best) / (best.energy_scale or targets.mass)
        state = State(
            new,
            Measurement.of(integrals, kinetic_form.u_u(beta1, beta2), points),
            last_step=step.tau,
            iterations=search.trials,
            correction=math.sqrt(abs(mass_form.of_change(beta1, beta2)) / targets.mass),
            solved=miss <= 4 * ROUND_OFF,
        )
        return _Outcome(state, miss)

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


class _Outcome(NamedTuple):
    state: State
    miss: float  # the energy's residual, relative to its scale


def _trial(beta1: float, beta2: float, integrals: dict[str, float], kinetic: Quadratic) -> Trial:
    kinetic_energy = kinetic.u_u(beta1, beta2)
    return Trial(
        beta1,
        beta2,
        mass=integrals["mass"],
        energy=kinetic_energy + integrals["local_energy"],
        energy_scale=abs(kinetic_energy) + integrals["local_energy_scale"],
        by_beta1=integrals["local_by_beta1"] + 2 * kinetic.u_r1(beta1, beta2),
        by_beta2=integrals["local_by_beta2"] + 2 * kinetic.u_r2(beta1, beta2),
    )


def _take_v(_point: Point, u: Output, **plane: Complex) -> None:
    u.set(plane["v"])


def _correct(
    _mode: Mode, spectrum: Output, beta1: Real, beta2: Real, r1: Complex, r2: Complex | None = None
) -> None:
    v = spectrum.old
    spectrum.set(v + (beta1 * r1 + beta2 * (v if r2 is None else r2)))
