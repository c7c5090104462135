"""The supplementary variable method: Scheme 3.2 of Yang, Zhou and Jiang.

With a Gauss tableau (A, b) of s stages, z = τ|k|² and wᵀ = bᵀ(I + izA)⁻¹, one step is

    prediction   U = (u, …, u),  then K times  Û = (I + izA)⁻¹ (û·1 − iτ A f̂(U))
    correction   v̂ = (1 − iz wᵀ1) û − iτ wᵀ f̂(U),   R̂₁ = wᵀ(|k|² Û + f̂(U)),   R̂₂ = wᵀ Û
                 u_next = v + β₁R₁ + β₂R₂,  with β such that mass and energy are those of t = 0

For R₁ we take R₁ − μR₂, as `projection.py` explains. The order is min(2s, K + 1). The
extrapolated start, which is not in the paper, takes the first f̂(U) from the polynomial through
those of the step before, for the order min(2s, K + s). In a rotating frame, f includes −ΩLu.
"""

import functools
from typing import Any

import numpy as np

from pdrlogse.case.schema import SchemeSection
from pdrlogse.equation.discretization import Discretization
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.schemes import gauss, stability
from pdrlogse.schemes.base import SPECTRUM, Fields, Scheme, Step, StepResult
from pdrlogse.schemes.conserving import ConservingScheme
from pdrlogse.schemes.halo import Propagation
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch

FARTHEST_EXTRAPOLATION = 4  # in units of the last step

_SAMPLED_Z = np.concatenate([np.linspace(0, 8, 33), np.geomspace(10, 1e3, 8)])


def from_case(section: SchemeSection) -> Scheme:
    assert section.sweeps, "load_case fills it in"
    return Svm(section.stages, section.sweeps, extrapolated=section.start == "extrapolated")


class Svm(ConservingScheme):
    work_fields = 2
    propagation = Propagation.RATIONAL

    def __init__(self, stages: int, sweeps: int, extrapolated: bool) -> None:
        self._tableau = gauss.tableau(stages)
        self._sweeps, self._extrapolated = sweeps, extrapolated
        self.order = min(2 * stages, sweeps + (stages if extrapolated else 1))
        self.transform_buffers = max(stages, 3)
        # The last step's f̂(U), by the names and in the scale of format 1: not normalised.
        self._slope_names = [f"slope_{i + 1}_of_{stages}" for i in range(stages) if extrapolated]
        self.carried_spectra = (SPECTRUM, *self._slope_names)

    def prepare(self, discretization: Discretization) -> None:
        super().prepare(discretization)
        self.r2: ComplexArray = self.space.new_spectrum()

    def candidate(self, now: StepResult, new: Fields, step: Step) -> Launch[Any]:
        return self.space.over_modes(
            self._correction,
            self._predict(now, step),
            u=now.fields.spectrum,
            tau=step.tau,
            mu=step.targets.mean_frequency,
            new_u=new.spectrum,
            slopes=[new.spectra[name] for name in self._slope_names],
        )

    def _predict(self, now: StepResult, step: Step) -> Launch[None]:
        """Send f(U) of the last sweep, and keep R̂₂."""
        space, u, tau = self.space, now.fields.spectrum, step.tau
        if self._extrapolated and now.last_tau and tau <= FARTHEST_EXTRAPOLATION * now.last_tau:
            sweeps = self._sweeps
            sweep = functools.partial(
                space.over_modes,
                self._extrapolated_sweep,
                last_f_stages=[now.fields.spectra[name] for name in self._slope_names],
                extrapolation=self._tableau.extrapolation(tau / now.last_tau).tolist(),
            )
        else:
            sweeps = max(self._sweeps, self.order - 1)
            f = self.discretization.send_explicit_terms(now.fields.u, u, step.time)
            sweep = functools.partial(space.over_modes, self._first_sweep, f)
        for _ in range(sweeps - 1):
            f_stages = space.over_points(
                self._send_f_stages, sweep(u=u, tau=tau), time=step.time, tau=tau
            )
            sweep = functools.partial(space.over_modes, self._sweep, f_stages)
        stages = sweep(u=u, tau=tau, r2=self.r2)
        return space.over_points(self._send_f_stages, stages, time=step.time, tau=tau)

    def _sweep(
        self, mode: Mode, f_stages: list[Complex], u: Complex, tau: Real, r2: Output | None = None
    ) -> None:
        z = tau * self.equation.dispersion.frequency(mode)
        stages = self._tableau.stages(z, tau, u, f_stages)
        self.discretization.send_stages(mode, stages)
        if r2:
            r2.set(self._tableau.weighted(z, stages))

    def _first_sweep(
        self, mode: Mode, f: Complex, u: Complex, tau: Real, r2: Output | None = None
    ) -> None:
        self._sweep(mode, [f], u, tau, r2)

    def _extrapolated_sweep(
        self,
        mode: Mode,
        last_f_stages: list[Complex],
        extrapolation: list[list[Real]],
        u: Complex,
        tau: Real,
        r2: Output | None = None,
    ) -> None:
        f_stages = [gauss.combined(row, last_f_stages) / mode.grid_size for row in extrapolation]
        self._sweep(mode, f_stages, u, tau, r2)

    def _send_f_stages(self, point: Point, time: Real, tau: Real, **sent: list[Complex]) -> None:
        times = [time + tau * c for c in self._tableau.c]
        point.send(f_stages=self.discretization.explicit_terms(point, times, **sent))

    def _correction(
        self,
        mode: Mode,
        f_stages: list[Complex],
        u: Complex,
        tau: Real,
        mu: Real,
        new_u: Output,
        slopes: list[Output],
    ) -> object:
        frequency = self.equation.dispersion.frequency(mode)
        f, r2 = self._tableau.weighted(tau * frequency, f_stages), mode.read(self.r2)
        v = self._tableau.free_step(tau * frequency) * u - 1j * (tau * f)
        for slope, f_stage in zip(slopes, f_stages, strict=False):
            slope.set(f_stage * mode.grid_size)
        return self.projection.send_basis(mode, new_u, v, r1=(frequency - mu) * r2 + f, r2=r2)

    def longest_stable_step(
        self, potential: complex, duration: float, highest_mode: float
    ) -> float:
        return stability.longest_stable_step(self._amplification, potential, duration)

    def longest_rotating_step(self, frequency: float, duration: float) -> float:
        # The slow growth at other z has no time to act, as the rotation carries the waves on.
        at_rest = functools.partial(self._amplification, phases=np.zeros(1))
        return stability.longest_stable_step(at_rest, frequency, duration)

    def _amplification(self, y: complex, phases: RealArray = _SAMPLED_Z) -> float:
        """With y = τV constant, a step is a small matrix on (û, Û of the last step)."""
        tableau, s, z = self._tableau, len(self._tableau.b), phases[:, None, None]
        resolvent = np.linalg.inv(np.eye(s) + 1j * z * tableau.a)
        stages = from_u = np.hstack([np.ones((s, 1)), np.zeros((s, s))])
        if self._extrapolated:
            stages = np.hstack([np.zeros((s, 1)), tableau.extrapolation(1.0)])
        for _ in range(self._sweeps):
            stages = resolvent @ (from_u - 1j * y * tableau.a @ stages)
        w = tableau.b[None] @ resolvent
        u = from_u[:1] - 1j * w @ (z * from_u + y * stages)
        return float(np.abs(np.linalg.eigvals(np.concatenate([u, stages], axis=1))).max())
