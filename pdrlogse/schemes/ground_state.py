"""The minimiser of the energy at fixed mass, by preconditioned nonlinear conjugate gradients.

With H u = −Δu + f(u) and μ = ⟨u, Hu⟩/⟨u, u⟩, a stationary state has the residual Hu − μu = 0.
Each iteration turns u along a great circle of the sphere of fixed mass. The preconditioner is

    (α + W)^(−1/2) (α − Δ)⁻¹ (α + W)^(−1/2),    W = max(f(u)/u − μ, 0),

since in the tails the logarithm acts as a steep potential. The line search goes by the energy's
slope: its differences would drown in round-off with the field still 1e-8 away.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrlogse.arrays import Array, Complex, Real
from pdrlogse.equation.nonlinearity import frequencies
from pdrlogse.schemes.base import Problem

LONGEST_TURN = 0.3  # radians
LINE_SEARCH_STEPS = 12


class Minimum(NamedTuple):
    u: Real
    chemical_potential: float
    residual: float  # ‖Hu − μu‖ / ‖u‖
    iterations: int


class _Point(NamedTuple):
    u: Real
    minus_laplacian: Real
    frequency: Real
    mu: float
    residual: Real


def minimise(
    problem: Problem, start: Complex, mass: float, tolerance: float, limit: int
) -> Minimum:
    """Descend from |start|, which has no more energy than `start`. Collective."""
    sphere = _Sphere(problem, mass)
    point = sphere.point(np.abs(start))
    direction = smoothed = np.zeros_like(point.u)
    progress, length, iterations = math.inf, 1.0, 0
    while (residual := sphere.norm(point.residual)) > tolerance and iterations < limit:
        earlier, smoothed = smoothed, sphere.preconditioned(point)
        polak_ribiere = sphere.inner(point.residual, smoothed - earlier) / progress
        progress = sphere.inner(point.residual, smoothed)
        direction = max(polak_ribiere, 0.0) * direction - smoothed
        if sphere.inner(direction, point.residual) >= 0:
            direction = -smoothed
        direction -= sphere.inner(direction, point.u) * point.u
        size = sphere.norm(direction)
        if not size > 0 or not progress > 0:
            break
        point, angle = sphere.search(point, direction / size, length * size)
        length = angle / size
        iterations += 1
    return Minimum(point.u, point.mu, residual, iterations)


class _Sphere:
    """Real fields of one mass, with the inner product in which they have the norm 1."""

    def __init__(self, problem: Problem, mass: float) -> None:
        self._problem = problem
        self._weight = problem.grid.cell / mass

    def inner(self, a: Real, b: Real) -> float:
        return self._weight * float(self._problem.comm.allreduce(float(np.sum(a * b))))

    def norm(self, a: Real) -> float:
        return math.sqrt(self.inner(a, a))

    def point(self, u: Real, minus_laplacian: Real | None = None) -> _Point:
        if minus_laplacian is None:
            u = u / self.norm(u)
            minus_laplacian = self._shifted_laplacian(u, 0.0, 1)
        frequency, equation = np.empty_like(u), self._problem.equation
        frequencies(u, frequency, equation.law, equation.potential)
        image = minus_laplacian + frequency * u
        mu = self.inner(u, image)
        return _Point(u, minus_laplacian, frequency, mu, image - mu * u)

    def preconditioned(self, point: _Point) -> Real:
        lowest = (2 * math.pi / max(self._problem.grid.lengths)) ** 2
        kinetic = self.inner(point.u, point.minus_laplacian)
        alpha = kinetic + 2 * abs(self._problem.equation.strength) + lowest
        outer = np.sqrt(alpha / (alpha + np.maximum(point.frequency - point.mu, 0)))
        return np.asarray(outer * self._shifted_laplacian(outer * point.residual, alpha, -1))

    def search(self, point: _Point, direction: Real, guess: float) -> tuple[_Point, float]:
        """Turn towards `direction` until the energy has nearly stopped falling."""
        bent = self._shifted_laplacian(direction, 0.0, 1)
        first_slope = self.inner(point.residual, direction)
        low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
        angle = min(guess, LONGEST_TURN)
        for _ in range(LINE_SEARCH_STEPS):
            cos, sin = math.cos(angle), math.sin(angle)
            u = cos * point.u + sin * direction
            trial = self.point(u, cos * point.minus_laplacian + sin * bent)
            slope = self.inner(trial.residual, cos * direction - sin * point.u)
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
        return self.point(u), angle

    def _shifted_laplacian(self, field: Array, shift: float, power: int) -> Real:
        """(shift − Δ)^power applied to a real field."""
        transform = self._problem.transform
        across, along = self._problem.decomposition.waves
        transform.send(field)
        for block in transform.spectral(1, 1):
            symbol = (shift + across[block.lines, None] + along) ** power
            block.result[0] = transform.scale * symbol * block.given[0]
        result = np.empty_like(field)
        for block in transform.physical(1, 0):
            result[block.lines] = block.given[0].real
        return result
