"""The supplementary variable method: Scheme 3.2 of Yang, Zhou and Jiang.

With a Gauss tableau (A, b) of s stages, z = τ|k|² and wᵀ = bᵀ(I + izA)⁻¹, one step is

    prediction   U = (u, …, u),  then K times  Û = (I + izA)⁻¹ (û·1 − iτ A f̂(U))
    correction   v̂ = (1 − iz wᵀ1) û − iτ wᵀ f̂(U),   R̂₁ = wᵀ(|k|² Û + f̂(U)),   R̂₂ = wᵀ Û
                 u_next = v + β₁R₁ + β₂R₂,  with β such that mass and energy are those of t = 0

Its order is min(2s, K + 1). The extrapolated start, which is not in the paper, takes the first
f̂(U) from the polynomial through those of the step before, for the order min(2s, K + s).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdrlogse.case.schema import SchemeSection
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.schemes import gauss, stability
from pdrlogse.schemes.base import SPECTRUM, Fields, Scheme, State, Step
from pdrlogse.schemes.conservation import Conservation
from pdrlogse.schemes.problem import MeasuringVisits, Problem
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real
from pdrlogse.spectral.visit import Formula, Visit

FARTHEST_EXTRAPOLATION = 4  # in units of the last step

_SAMPLED_Z = np.concatenate([np.linspace(0, 8, 33), np.geomspace(10, 1e3, 8)])


def from_case(section: SchemeSection) -> Scheme:
    assert section.sweeps, "load_case fills it in"
    return Svm(section.stages, section.sweeps, extrapolated=section.start == "extrapolated")


class Svm(Scheme):
    work_fields = 2

    def __init__(self, stages: int, sweeps: int, extrapolated: bool) -> None:
        self._tableau = gauss.tableau(stages)
        self._sweeps, self._extrapolated = sweeps, extrapolated
        self.order = min(2 * stages, sweeps + (stages if extrapolated else 1))
        self.fields_in_flight = max(stages, 3)
        # The last step's f̂(U). Checkpoints have it times the number of modes, so we do too.
        self._slopes = [f"slope_{i + 1}_of_{stages}" for i in range(stages) if extrapolated]
        self.carried_spectra = (SPECTRUM, *self._slopes)

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        self._conservation = Conservation(problem)
        self._r2 = problem.space.new_spectrum()

    def step(self, now: State, new: Fields, step: Step) -> State:
        plane = self.replayed(self._plane, now, new, step)
        return self._conservation.solve(plane, new, step, r2=self._r2)

    def _plane(self, now: State, new: Fields, step: Step) -> MeasuringVisits:
        slopes = {"slopes": [new.carried[name] for name in self._slopes]} if self._slopes else {}
        sent = self.space.over_modes(
            self._correction,
            self._predict(now, step),
            u=now.fields.spectrum,
            tau=step.tau,
            mu=step.targets.mean_frequency,
            new_u=new.spectrum,
            **slopes,
        )
        return self._conservation.receive_plane(sent, step)

    def _predict(self, now: State, step: Step) -> Visit:
        """Send f(U), and keep R̂₂."""
        space, tau = self.space, step.tau
        sent: Visit | None = None
        formula: Formula
        given: dict[str, Any] = {}
        if self._extrapolated and now.last_step and tau <= FARTHEST_EXTRAPOLATION * now.last_step:
            formula, sweeps = self._extrapolated_sweep, self._sweeps
            given["slopes"] = [now.fields.carried[name] for name in self._slopes]
            given["extrapolation"] = self._tableau.extrapolation(tau / now.last_step).tolist()
        else:
            formula, sweeps = self._first_sweep, max(self._sweeps, self.order - 1)
            sent = self.problem.send_force(now.fields.u, step.time)
        for sweep in range(1, sweeps + 1):
            if sweep == sweeps:
                given["r2"] = self._r2
            stages = space.over_modes(formula, sent, u=now.fields.spectrum, tau=tau, **given)
            sent = space.over_points(self._forces, stages, time=step.time, tau=tau)
            formula, given = self._sweep, {}
        assert sent
        return sent

    def _sweep(
        self, mode: Mode, forces: list[Complex], u: Complex, tau: Real, r2: Output | None = None
    ) -> None:
        z = tau * self.equation.dispersion.frequency(mode)
        stages = self._tableau.stages(z, tau, u, forces)
        mode.send(stages=stages)
        if r2:
            r2.set(self._tableau.weighted(z, stages))

    def _first_sweep(
        self, mode: Mode, force: Complex, u: Complex, tau: Real, r2: Output | None = None
    ) -> None:
        self._sweep(mode, [force], u, tau, r2)

    def _extrapolated_sweep(
        self,
        mode: Mode,
        slopes: list[Complex],
        extrapolation: list[list[Real]],
        u: Complex,
        tau: Real,
        r2: Output | None = None,
    ) -> None:
        forces = [gauss.combined(row, slopes) / mode.count for row in extrapolation]
        self._sweep(mode, forces, u, tau, r2)

    def _forces(self, point: Point, stages: list[Complex], time: Real, tau: Real) -> None:
        at_nodes = zip(stages, self._tableau.c, strict=True)
        point.send(forces=[self.equation.force(point, u, time + tau * c) for u, c in at_nodes])

    def _correction(
        self,
        mode: Mode,
        forces: list[Complex],
        u: Complex,
        tau: Real,
        mu: Real,
        new_u: Output,
        slopes: Sequence[Output] = (),
    ) -> None:
        frequency = self.equation.dispersion.frequency(mode)
        force, r2 = self._tableau.weighted(tau * frequency, forces), mode.read(self._r2)
        v = self._tableau.free_step(tau * frequency) * u - 1j * (tau * force)
        self._conservation.send_plane(mode, new_u, v, r1=(frequency - mu) * r2 + force, r2=r2)
        for slope, stage_force in zip(slopes, forces, strict=False):
            slope.set(stage_force * mode.count)

    def longest_accurate_step(self, frequency: RealArray, duration: float) -> RealArray:
        return gauss.longest_accurate_step(self.order, frequency, duration)

    def longest_stable_step(self, potential: float, duration: float) -> float:
        return stability.longest_stable_step(self._growth, potential, duration)

    def _growth(self, y: float) -> float:
        """With y = τV constant, a step is a small matrix on (û, Û of the last step)."""
        tableau, s, z = self._tableau, len(self._tableau.b), _SAMPLED_Z[:, None, None]
        resolvent = np.linalg.inv(np.eye(s) + 1j * z * tableau.a)
        stages = from_u = np.hstack([np.ones((s, 1)), np.zeros((s, s))])
        if self._extrapolated:
            stages = np.hstack([np.zeros((s, 1)), tableau.extrapolation(1.0)])
        for _ in range(self._sweeps):
            stages = resolvent @ (from_u - 1j * y * tableau.a @ stages)
        w = tableau.b[None] @ resolvent
        u = from_u[:1] - 1j * w @ (z * from_u + y * stages)
        return float(np.abs(np.linalg.eigvals(np.concatenate([u, stages], axis=1))).max())
