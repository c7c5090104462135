"""What the schemes share that end each step with the invariant projection.

These are the schemes that can run on strips. There û is not carried from step to step, as the halos
change in between. Each step transforms the windowed field anew, and all `Fields` share one û.
"""

import math
from abc import abstractmethod
from typing import Any

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.term import Conserved
from pdrlogse.formulas.functions import exp
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import SPECTRUM, Fields, Scheme, Step, StepResult
from pdrlogse.schemes.halo import DAMPING_PER_CELL, Propagation, courant_number
from pdrlogse.schemes.projection import InvariantProjection
from pdrlogse.schemes.rescaling import Rescaling
from pdrlogse.spectral.sites import Mode, Output
from pdrlogse.spectral.space import Launch
from pdrlogse.spectral.strips import damping_profile


class ConservingScheme(Scheme):
    can_keep = Conserved.MASS | Conserved.ENERGY
    r2: ComplexArray | None = None  # where the scheme keeps R̂₂, unless R₂ = v

    def prepare(self, discretization: Discretization) -> None:
        super().prepare(discretization)
        self.projection = (
            InvariantProjection(discretization)
            if Conserved.ENERGY in self.keeps
            else Rescaling(discretization, keeps_mass=Conserved.MASS in self.keeps)
        )
        self._is_on_strips = bool(self.space.decomposition.strips)
        if self._is_on_strips:
            self._spectrum = self.space.new_spectrum()

    @abstractmethod
    def candidate(self, now: StepResult, new: Fields, step: Step) -> Launch[Any]:
        """Make the launches of a step. The last formula returns `projection.send_basis(…)`."""

    def new_fields(self, u: ComplexArray | None = None) -> Fields:
        if not self._is_on_strips:
            return super().new_fields(u)
        return Fields(self.space.new_field() if u is None else u, {SPECTRUM: self._spectrum}, {})

    def spectrum_of(self, fields: Fields) -> ComplexArray:
        if self._is_on_strips:
            self.discretization.transform(fields.u, fields.spectrum)
        return fields.spectrum

    def step(self, now: StepResult, new: Fields, step: Step) -> StepResult:
        if self._is_on_strips:
            return self._step_on_strips(now, new, step)
        on_points, on_modes = self.replayed(self._launches, now, new, step)
        return self.projection.solve(on_points, on_modes, new, step, self.r2)

    def _launches(
        self, now: StepResult, new: Fields, step: Step
    ) -> tuple[Launch[Any], Launch[Any]]:
        return self.projection.delivery.receive(self.candidate(now, new, step), step.end)

    def _step_on_strips(self, now: StepResult, new: Fields, step: Step) -> StepResult:
        space, projection, fields, strength = self.space, self.projection, now.fields, 0.0
        if self.propagation is Propagation.EXACT:
            courant = courant_number(self.equation.dispersion.coefficient, space.grid, step.tau)
            strength, sent = DAMPING_PER_CELL * courant, self.discretization.send_windowed(fields.u)
            space.over_modes(_damp, sent, strength=strength, result=fields.spectrum)
        else:
            self.discretization.transform(fields.u, fields.spectrum)
        on_points, on_modes = self.replayed(self._launches, now, new, step)
        mismatch = space.cut_mismatch(on_points)
        result = projection.solve(on_points, on_modes, new, step, self.r2)
        # Neighbouring strips damp alike, so their mismatch does not show it. What the damping will
        # take from this result is counted now, as a restart would measure it a little differently.
        error = strength * _exposed_to_damping(result) + _relative(mismatch, result)
        if now.last_tau is None:
            error += strength * _exposed_to_damping(now)
        return result._replace(cut_error=now.cut_error + error)


def _exposed_to_damping(result: StepResult) -> float:
    return _relative(result.measured.modes.damped_mass or 0.0, result)


def _relative(mass: float, result: StepResult) -> float:
    """The L² norm of something with this mass, over that of the field."""
    return math.sqrt(mass / (result.measured.modes.mass or math.inf))


def _damp(mode: Mode, u: Complex, strength: Real, result: Output) -> None:
    result.set(exp(-strength * mode.along_axis(0, damping_profile(mode.grid.bases[0]))) * u)
