"""The conservation solve: from a scheme's result v, the field v + β₁R₁ + β₂R₂ that conserves.

All such fields are called the plane. On it, mass and kinetic energy are quadratics in β, known from
Parseval sums. Only the local energy needs a pass over the grid for each trial of the search. If the
best trial misses by little more than round-off, a second search along the smoothed gradient closes
the gap; a wider miss is reported.

Schemes pass R₁ − μR₂ for R₁, with μ = E₀/M₀. It spans the same plane, and as μ is the frequency
of a stationary state, the part of R₁ that matters does not drown in the round-off of the sums.
"""

import dataclasses
import functools
import math
import operator
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import Measurement, invariants_of, measure_mode, measure_point
from pdrlogse.equation.term import Conserved
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import Fields, Scheme, State, Step
from pdrlogse.schemes.problem import MeasuringVisits, Problem
from pdrlogse.schemes.rescaling import Rescaling
from pdrlogse.schemes.search import ROUND_OFF, Quadratic, Search, Trial
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real, dot
from pdrlogse.spectral.visit import Visit

NEAR_MISS = 1e-13

# The inner products that make up a `Quadratic`, and those that stand for them if R₂ is v.
_PAIRS = [field.name for field in dataclasses.fields(Quadratic)]
_IF_R2_IS_V = {"v_r2": "v_v", "r1_r2": "v_r1", "r2_r2": "v_v"}


class ConservingScheme(Scheme):
    """A scheme whose steps end with the conservation solve."""

    can_keep = Conserved.MASS | Conserved.ENERGY
    r2: ComplexArray | None = None  # where the scheme keeps R̂₂, unless R₂ = v

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        self.conservation = (
            Conservation(problem)
            if Conserved.ENERGY in self.keeps
            else Rescaling(problem, keeps_mass=Conserved.MASS in self.keeps)
        )

    @abstractmethod
    def candidate(self, now: State, new: Fields, step: Step) -> Visit:
        """Make the visits of a step, of which the last calls `conservation.send_plane`."""

    def step(self, now: State, new: Fields, step: Step) -> State:
        plane = self.replayed(self._plane, now, new, step)
        return self.conservation.solve(plane, new, step, self.r2)

    def _plane(self, now: State, new: Fields, step: Step) -> MeasuringVisits:
        return self.conservation.receive_plane(self.candidate(now, new, step), step)


class Conservation:
    """The solve for one scheme.

    `r1` holds R̂₁ from `send_plane` until `solve` returns, and is the scheme's to use otherwise.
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
        self, plane: MeasuringVisits, new: Fields, step: Step, r2: ComplexArray | None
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
        search = Search(origin, mass_form, measure, targets.mass, targets.energy)
        best = search.run()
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
        correction = math.sqrt(abs(mass_form.norm2_of_correction(beta1, beta2)) / targets.mass)
        miss = search.miss(best) / (best.energy_scale or targets.mass)
        iterations, solved = search.trials, miss <= 4 * ROUND_OFF
        return State(new, measured, step.tau, iterations, correction, solved), miss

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
        slope = 2 * measure_point(point, self._equation, u, time).d_by_density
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
    pairs = _PAIRS if has_r2 else [_IF_R2_IS_V.get(pair, pair) for pair in _PAIRS]
    return operator.itemgetter(*(f"{form}_{pair}" for pair in pairs))


def _trial(beta1: float, beta2: float, integrals: dict[str, float], kinetic: Quadratic) -> Trial:
    mass, energy, energy_scale = invariants_of(integrals, kinetic.u_u(beta1, beta2))
    d_by_beta1 = integrals["local_by_beta1"] + 2 * kinetic.u_r1(beta1, beta2)
    d_by_beta2 = integrals["local_by_beta2"] + 2 * kinetic.u_r2(beta1, beta2)
    return Trial(beta1, beta2, mass, energy, energy_scale, d_by_beta1, d_by_beta2)


def _take_v(_point: Point, u: Output, **plane: Complex) -> None:
    u.set(plane["v"])


def _correct(
    _mode: Mode, u: Output, beta1: Real, beta2: Real, r1: Complex, r2: Complex | None = None
) -> None:
    v = u.old
    u.set(v + (beta1 * r1 + beta2 * (v if r2 is None else r2)))
