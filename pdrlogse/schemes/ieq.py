"""Invariant energy quadratization with the two-stage Gauss method: the paper's IEQ4.

With F(ρ) = G(ρ) − ρ, q = √(F + C₀) and W = L(ρ)/√(F + C₀), the equation becomes

    i u_t + Δu = λ q W u + V u,        q_t = W Re(ū u_t)

whose quadratic invariants Gauss keeps: the mass, and the modified energy
h Σ (|∇u|² + λq² + Vρ). The true energy drifts as q parts from √(F + C₀).

The stage equations are swept until they hold to round-off. In space they need no derivative,
since the stages' τ u_t are A⁻¹(U − u).
"""

import math

import numpy as np

from pdrlogse.arrays import Complex, Real
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.nonlinearity import Law, energy_density, logarithm, row_of
from pdrlogse.jit import inline, kernel
from pdrlogse.schemes import gauss
from pdrlogse.schemes.base import Method, Problem, State
from pdrlogse.spectral.sums import Sums, add, dot

MOST_SWEEPS = 100
CONVERGED = 2e-16  # change of the stages in one sweep, relative to u
NOISE = 1e-14  # below this, a change that has stopped falling is round-off

_TABLEAU = gauss.tableau(2)
_A, _B = gauss.nested(_TABLEAU.a), gauss.nested(_TABLEAU.b)
_INVERSE = gauss.nested(np.linalg.inv(_TABLEAU.a))


class Ieq(Method):
    order = 4
    conserves_energy = False
    fields_in_flight = 2
    work_fields = 3
    memory_names = ("q",)
    memory_type = np.float64

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        self._spectrum = problem.work(problem.decomposition.spectral, 1)[0]
        self._stages = problem.work(problem.decomposition.physical, 2, skip=1)
        self._solver = _TABLEAU.stage_solver(np.eye(2))
        self._change = Sums(problem.comm, 1)
        epsilon = problem.equation.epsilon
        # F ≥ −1, unless ε > 1 lowers it further.
        self._offset = 2 + max(0.0, 2 * epsilon**2 * math.log(epsilon))

    def step(self, now: State, new: State, tau: float, targets: Invariants) -> None:
        problem, spectrum, solver = self.problem, self._spectrum, self._solver
        transform, waves, scale = (
            problem.transform,
            problem.decomposition.waves,
            problem.transform.scale,
        )
        terms = problem.equation.law, self._offset, problem.equation.potential
        if not now.last_step:
            _initial_q(now.u, now.memory[0], problem.equation.law, self._offset)
        fields = now.u, now.memory[0], self._stages, new.u, new.memory[0]

        problem.transform_into(spectrum, now.u)
        for block in transform.physical(0, 2):
            stages = transform.spare(2, block)
            stages[:] = now.u[block.lines]
            _sweep(stages, block.results, block.first, fields, terms, self._change.slots)
        self._change.total()

        change = math.inf
        for new.iterations in range(1, MOST_SWEEPS + 1):
            for block in transform.spectral(2, 2):
                gauss.solve_stages(
                    spectrum, block.given, block.results, block.first, waves, solver, tau, scale
                )
            for block in transform.physical(2, 2):
                _sweep(block.given, block.results, block.first, fields, terms, self._change.slots)
            before = change
            change = math.sqrt(self._change.total()[0] * problem.grid.cell / targets.mass)
            if not change > CONVERGED or before / 2 < change < NOISE:
                break
        new.solved = change < NOISE
        new.last_step = tau
        problem.measure(new)

    def longest_accurate_step(self, frequency: Real, duration: float) -> Real:
        return gauss.longest_accurate_step(self.order, frequency, duration)

    def longest_stable_step(self, potential: float, duration: float) -> float:
        # A sweep shrinks the error by up to τ|V|/3; beyond 0.7, 100 sweeps are not enough.
        return 2 / abs(potential) if potential else math.inf


@inline
def _root_and_weight(law: Law, offset: float, u: complex) -> tuple[float, float]:
    """√(F + C₀) and W."""
    density = dot(u, u)
    level = logarithm(law, density)
    root = math.sqrt(energy_density(law, density, level) - density + offset)
    return root, level / root


@kernel
def _initial_q(u: Complex, q: Real, law: Law, offset: float) -> None:
    for line in range(u.shape[0]):
        for j in range(u.shape[1]):
            q[line, j] = _root_and_weight(law, offset, u[line, j])[0]


@kernel
def _sweep(
    stages: Complex,
    slopes: tuple[Complex, ...],
    first: int,
    fields: tuple[Complex, Real, Complex, Complex, Real],
    terms: tuple[Law, float, Real],
    change: Real,
) -> None:
    """From a block of stages: their right-hand sides, and the u and q that would end the step."""
    u, q, earlier, new_u, new_q = fields
    law, offset, potential = terms
    slope1, slope2 = slopes
    for line in range(stages.shape[1]):
        at, row, moved = first + line, row_of(potential, first + line), 0.0
        for i in range(2):
            weights = slopes[i]  # W waits here, as one loop for all would not vectorise
            for j in range(stages.shape[2]):
                stage = stages[i, line, j]
                moved += dot(stage - earlier[i, at, j], stage - earlier[i, at, j])
                earlier[i, at, j] = stage
                weights[line, j] = _root_and_weight(law, offset, stage)[1]
        for j in range(stages.shape[2]):
            u1, u2, u0, q0 = stages[0, line, j], stages[1, line, j], u[at, j], q[at, j]
            w1, w2 = slope1[line, j].real, slope2[line, j].real
            du1 = _INVERSE[0][0] * (u1 - u0) + _INVERSE[0][1] * (u2 - u0)
            du2 = _INVERSE[1][0] * (u1 - u0) + _INVERSE[1][1] * (u2 - u0)
            dq1, dq2 = w1 * dot(u1, du1), w2 * dot(u2, du2)
            q1, q2 = q0 + _A[0][0] * dq1 + _A[0][1] * dq2, q0 + _A[1][0] * dq1 + _A[1][1] * dq2
            slope1[line, j] = (law[0] * q1 * w1 + potential[row, j]) * u1
            slope2[line, j] = (law[0] * q2 * w2 + potential[row, j]) * u2
            new_u[at, j] = u0 + (_B[0] * du1 + _B[1] * du2)
            new_q[at, j] = q0 + (_B[0] * dq1 + _B[1] * dq2)
        add(change, 0, (moved,))
