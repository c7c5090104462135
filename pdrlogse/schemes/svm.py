"""The supplementary variable method: Scheme 3.2 of Yang, Zhou and Jiang.

With a Gauss tableau (A, b) of s stages, z = τ|k|² and wᵀ = bᵀ(I + izA)⁻¹, one step is

    prediction   U = (u, …, u),  then K times  Û = (I + izA)⁻¹ (û·1 − iτ A f̂(U))
    correction   v̂ = (1 − iz wᵀ1) û − iτ wᵀ f̂(U),   R̂₁ = wᵀ(|k|² Û + f̂(U)),   R̂₂ = wᵀ Û
                 u_next = v + β₁R₁ + β₂R₂,  with β such that mass and energy are those of t = 0

Its order is min(2s, K + 1). The extrapolated start, which is not in the paper, takes the first
f̂(U) from the polynomial through those of the step before, for the order min(2s, K + s).
"""

import math

import numpy as np

from pdrlogse.arrays import Complex, Real
from pdrlogse.equation.invariants import Invariants, Waves
from pdrlogse.equation.nonlinearity import nonlinearity
from pdrlogse.jit import kernel
from pdrlogse.schemes import gauss, stability
from pdrlogse.schemes.base import SPECTRUM, Method, Problem, State
from pdrlogse.schemes.conservation import Conservation
from pdrlogse.schemes.gauss import Polynomial, at, over, solve_stages

FARTHEST_EXTRAPOLATION = 4  # in units of the last step

Weights = tuple[Polynomial, tuple[Polynomial, ...]]  # det, and det · wᵀ


class Svm(Method):
    conserves_energy = True
    memory_is_spectral = True

    def __init__(self, stages: int, sweeps: int, extrapolated: bool = False) -> None:
        self.stages, self.sweeps, self.extrapolated = stages, sweeps, extrapolated
        self.order = min(2 * stages, sweeps + (stages if extrapolated else 1))
        self.fields_in_flight = max(stages, 3)
        self.work_fields = 2
        slopes = [f"slope_{i + 1}_of_{stages}" for i in range(stages)] if extrapolated else []
        self.memory_names = (SPECTRUM, *slopes)
        self._tableau = tableau = gauss.tableau(stages)
        self._from_one_slope = tableau.stage_solver(np.ones((stages, 1)))
        self._from_all_slopes = tableau.stage_solver(np.eye(stages))
        self._weights = tableau.determinant, tableau.weights()

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        self._conservation = Conservation(problem, 3)
        self._r2 = self._conservation.directions[1]

    def step(self, now: State, new: State, tau: float, targets: Invariants) -> None:
        spectrum = self.problem.spectrum_of(now)
        self._predict(now, spectrum, tau)
        self._correct(spectrum, new, tau, targets)
        new.last_step = tau

    def _predict(self, now: State, spectrum: Complex, tau: float) -> None:
        """Leave f(U) in flight, and keep R̂₂."""
        transform, waves = self.problem.transform, self.problem.decomposition.waves
        law, potential = self.problem.equation.law, self.problem.equation.potential
        s, scale = self.stages, transform.scale

        if self.extrapolated and tau <= FARTHEST_EXTRAPOLATION * now.last_step:
            arriving, sweeps = 0, self.sweeps
            solver = self._tableau.stage_solver(self._tableau.extrapolation(tau / now.last_step))
        else:
            self.problem.send_slope(now.u)
            arriving, sweeps = 1, max(self.sweeps, self.order - 1)
            solver = self._from_one_slope

        for sweep in range(1, sweeps + 1):
            for block in transform.spectral(arriving, s):
                slopes = block.given
                if not arriving:
                    slopes = transform.spare(s, block)
                    slopes[:] = now.memory[1:, block.lines]
                solve_stages(
                    spectrum, slopes, block.results, block.first, waves, solver, tau, scale
                )
                if sweep == sweeps:
                    _weigh(
                        block.result, self._r2[block.lines], block.first, waves, self._weights, tau
                    )
            for block in transform.physical(s, s):
                nonlinearity(block.given, block.result, law, potential, block.first)
            arriving, solver = s, self._from_all_slopes

    def _correct(self, spectrum: Complex, new: State, tau: float, targets: Invariants) -> None:
        transform, waves = self.problem.transform, self.problem.decomposition.waves
        numbers = tau, transform.scale, targets.energy / targets.mass
        known, determinant = (spectrum, self._r2), self._tableau.determinant
        for block in transform.spectral(self.stages, 3):
            _weigh(block.given, block.results[1], block.first, waves, self._weights, tau)
            _plane(known, block.results, block.first, waves, determinant, numbers)
            self._conservation.collect(block, new)
            if self.extrapolated:
                new.memory[1:, block.lines] = block.given
        self._conservation.solve(new, targets)

    def longest_accurate_step(self, frequency: Real, duration: float) -> Real:
        return gauss.longest_accurate_step(self.order, frequency, duration)

    def longest_stable_step(self, potential: float, duration: float) -> float:
        if not potential:
            return math.inf
        return stability.longest_stable_step(
            self._tableau, self.sweeps, self.extrapolated, potential, duration
        )


@kernel
def _weigh(
    stages: Complex, result: Complex, first: int, waves: Waves, weights: Weights, tau: float
) -> None:
    """result = wᵀ stages, on a block."""
    across, along = waves
    determinant, numerators = weights
    for line in range(len(result)):
        base = across[first + line]
        for j in range(len(along)):
            z = tau * (base + along[j])
            total = 0j
            for i in range(len(numerators)):
                total += at(numerators[i], z) * stages[i, line, j]
            result[line, j] = over(1.0, at(determinant, z)) * total


@kernel
def _plane(
    known: tuple[Complex, Complex],
    plane: tuple[Complex, ...],
    first: int,
    waves: Waves,
    determinant: Polynomial,
    numbers: tuple[float, float, float],
) -> None:
    """Make plane = (v̂, R̂₁ − μR̂₂, R̂₂), normalised, from plane[1] = wᵀf̂ and the known û and R̂₂."""
    spectrum, known_r2 = known
    v, r1, r2 = plane
    across, along = waves
    tau, scale, mu = numbers
    for line in range(len(v)):
        base = across[first + line]
        for j in range(len(along)):
            k2 = base + along[j]
            u, stage, slope = spectrum[first + line, j], known_r2[first + line, j], r1[line, j]
            # 1 − iz wᵀ1 is the Padé approximant det(−iz)/det(iz).
            denominator = at(determinant, tau * k2)
            free = denominator.conjugate() * over(1.0, denominator)
            v[line, j] = free * u - 1j * (tau * scale) * slope
            r1[line, j] = (k2 - mu) * stage + scale * slope
            r2[line, j] = stage
