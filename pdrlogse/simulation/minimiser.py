"""The minimiser of the energy at fixed mass, by preconditioned nonlinear conjugate gradients.

With H u = −Δu + f(u) and μ = ⟨u, Hu⟩/⟨u, u⟩, a stationary state has the residual Hu − μu = 0.
Each iteration turns u along a great circle of the sphere of fixed mass. The preconditioner is

    (α + W)^(−1/2) (α − Δ)⁻¹ (α + W)^(−1/2),    W = max(f(u)/u − μ, 0),

since in the tails the logarithm acts as a steep potential. The line search goes by the energy's
slope: its differences would drown in round-off with the field still 1e-8 away.

A descent keeps the symmetries of its start, and so can end on a saddle. Its result is therefore
disturbed, and descended from again, until that no longer lowers the energy.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.equation.invariants import Invariants
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.schemes.problem import Problem
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real, real
from pdrlogse.spectral.visit import Formula

LONGEST_TURN = 0.3  # radians
LINE_SEARCH_STEPS = 12
DISTURBANCE = 0.3  # of u
WAVES = 12  # in a random disturbance
ROUGH_TOLERANCE = 1e-6  # of the residual, at which the energy is good to its square
LOWER = 1e-9  # of the energy's scale
MOST_SADDLES = 20


class Minimum(NamedTuple):
    u: RealArray
    chemical_potential: float
    residual: float  # ‖Hu − μu‖ / ‖u‖
    iterations: int  # of the descents that led here
    saddles: int = 0  # that were left on the way


class _Iterate(NamedTuple):
    u: RealArray
    minus_laplacian: RealArray
    frequency: RealArray
    mu: float
    residual: RealArray


def minimise(
    problem: Problem, start: ComplexArray, mass: float, tolerance: float, limit: int
) -> Minimum:
    """From |start|, which has no more energy than `start`, with `limit` iterations a descent.

    It overwrites `start`, an array of the problem's space. Collective.
    """
    sphere, scratch = _Sphere(problem, mass), start

    def invariants(minimum: Minimum) -> Invariants:
        scratch[...] = minimum.u
        return problem.measure(scratch, 0.0).invariants

    best = _descend(sphere, np.abs(start), tolerance, limit)
    while best.residual <= tolerance and best.saddles < MOST_SADDLES:
        here = invariants(best)
        trials = (
            _descend(sphere, best.u * factor, max(tolerance, ROUGH_TOLERANCE), limit)
            for factor in _disturbances(problem, seed=best.saddles)
        )
        bar = here.energy - LOWER * here.energy_scale
        if not (lower := next((one for one in trials if invariants(one).energy < bar), None)):
            break
        polished = _descend(sphere, lower.u, tolerance, limit)
        iterations = best.iterations + lower.iterations + polished.iterations
        best = polished._replace(iterations=iterations, saddles=best.saddles + 1)
    return best


def _disturbances(problem: Problem, seed: int) -> Iterator[RealArray]:
    """Smooth, periodic factors: first one that favours the box's middle, then one at random."""
    grid, box = problem.space.grid, problem.space.decomposition.point_part.box
    axes = zip(grid.mesh(box), grid.bases, strict=True)
    angles = [2 * math.pi * (x - basis.low) / basis.length for x, basis in axes]
    yield np.exp(-DISTURBANCE * sum(map(np.cos, angles)))
    random = np.random.default_rng(seed)
    waves = (
        np.cos(sum(random.integers(-m, m + 1) * angle for angle in angles) + random.uniform(0, 7))
        for m in range(1, WAVES + 1)
    )
    yield np.exp(DISTURBANCE * sum(waves) / math.sqrt(WAVES))


def _descend(sphere: "_Sphere", start: RealArray, tolerance: float, limit: int) -> Minimum:
    current = sphere.evaluate(start)
    direction = preconditioned = np.zeros_like(current.u)
    alignment, length, iterations = math.inf, 1.0, 0
    while (residual := sphere.norm(current.residual)) > tolerance and iterations < limit:
        earlier, preconditioned = preconditioned, sphere.preconditioned(current)
        polak_ribiere = sphere.inner(current.residual, preconditioned - earlier) / alignment
        alignment = sphere.inner(current.residual, preconditioned)
        direction = max(polak_ribiere, 0.0) * direction - preconditioned
        if sphere.inner(direction, current.residual) >= 0:
            direction = -preconditioned
        direction -= sphere.inner(direction, current.u) * current.u
        size = sphere.norm(direction)
        if not size > 0 or not alignment > 0:
            break
        current, angle = sphere.search(current, direction / size, length * size)
        length = angle / size
        iterations += 1
    return Minimum(current.u, current.mu, residual, iterations)


class _Sphere:
    """Real fields of one mass, with the inner product in which they have the norm 1."""

    def __init__(self, problem: Problem, mass: float) -> None:
        self._space, self._equation = problem.space, problem.equation
        self._weight = problem.space.grid.cell_volume / mass
        self._work: RealArray = problem.space.new_field(np.float64)
        lowest_mode = (2 * math.pi / max(problem.space.grid.lengths)) ** 2
        self._least_alpha = lowest_mode + sum(term.level_spacing for term in self._equation.terms)

    def inner(self, a: RealArray, b: RealArray) -> float:
        return self._weight * float(self._space.decomposition.comm.allreduce(np.sum(a * b)))

    def norm(self, a: RealArray) -> float:
        return math.sqrt(self.inner(a, a))

    def evaluate(self, u: RealArray, minus_laplacian: RealArray | None = None) -> _Iterate:
        if minus_laplacian is None:
            u = u / self.norm(u)
            minus_laplacian = self._filtered(u, self._minus_laplacian)
        self._work[...] = u
        self._space.over_points(self._frequency, u=self._work, result=self._work)
        frequency = self._work.copy()
        hu = minus_laplacian + frequency * u
        mu = self.inner(u, hu)
        return _Iterate(u, minus_laplacian, frequency, mu, hu - mu * u)

    def preconditioned(self, current: _Iterate) -> RealArray:
        alpha = self.inner(current.u, current.minus_laplacian) + self._least_alpha
        outer = np.sqrt(alpha / (alpha + np.maximum(current.frequency - current.mu, 0)))
        return outer * self._filtered(outer * current.residual, self._smooth, alpha=alpha)

    def search(
        self, current: _Iterate, direction: RealArray, guess: float
    ) -> tuple[_Iterate, float]:
        """Turn towards `direction` until the energy has nearly stopped falling."""
        minus_laplacian_of_direction = self._filtered(direction, self._minus_laplacian)
        first_slope = self.inner(current.residual, direction)
        low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
        angle = min(guess, LONGEST_TURN)
        for _ in range(LINE_SEARCH_STEPS):
            cos, sin = math.cos(angle), math.sin(angle)
            u = cos * current.u + sin * direction
            trial = self.evaluate(
                u, cos * current.minus_laplacian + sin * minus_laplacian_of_direction
            )
            slope = self.inner(trial.residual, cos * direction - sin * current.u)
            if abs(slope) <= 0.1 * abs(first_slope) or (slope < 0 and angle == LONGEST_TURN):
                break
            if slope < 0:
                low, low_slope = angle, slope
            else:
                high, high_slope = angle, slope
            if high == math.inf:
                angle = min(2 * angle, LONGEST_TURN)
            else:
                share = low_slope / (low_slope - high_slope)
                angle = low + (high - low) * min(max(share, 0.1), 0.9)
        return self.evaluate(u), angle

    def _filtered(self, field: RealArray, formula: Formula, **given: float) -> RealArray:
        space, work = self._space, self._work
        work[...] = field
        sent = space.over_modes(formula, space.over_points(_send, u=work), **given)
        space.over_points(_take_real_part, sent, result=work)
        return work.copy()

    def _minus_laplacian(self, mode: Mode, u: Complex) -> None:
        mode.send(u=self._equation.dispersion.frequency(mode) * u)

    def _smooth(self, mode: Mode, u: Complex, alpha: Real) -> None:
        mode.send(u=u / (alpha + self._equation.dispersion.frequency(mode)))

    def _frequency(self, point: Point, u: Real, result: Output) -> None:
        result.set(self._equation.frequency(point, Complex(u), time=real(0)))


def _send(point: Point, u: Real) -> None:
    point.send(u=Complex(u))


def _take_real_part(_point: Point, u: Complex, result: Output) -> None:
    result.set(u.real)
