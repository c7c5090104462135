"""What stands in for the invariant projection if the equation has no constant energy.

A scheme's result v is scaled to the mass of t = 0, if that is constant, and else taken as it is.
"""

import math
from functools import partial
from typing import Any

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.measurement import (
    Measurement,
    ModeIntegrals,
    PointIntegrals,
    measure_mode,
    measure_point,
)
from pdrlogse.equation.rotation import angular_momentum_of
from pdrlogse.formulas.values import Complex, Real, abs2
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import Fields, Step, StepResult
from pdrlogse.schemes.delivery import Delivery
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch


class Rescaling:
    """Has the interface of `InvariantProjection`, but sends no R₁ and R₂."""

    def __init__(self, discretization: Discretization, keeps_mass: bool) -> None:
        self._space, self._equation = discretization.space, discretization.equation
        self._keeps_mass = keeps_mass
        self.delivery = Delivery(self._space, _weigh, partial(_measure_v, self._equation))
        self.r1 = self._space.new_spectrum()

    def send_basis(
        self, mode: Mode, spectrum: Output, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> object:
        return self.delivery.send(mode, spectrum, v=v)

    def send_gradient_basis(self, new: Fields, step: Step, alpha: float) -> Launch[Any]:
        return self._space.over_modes(self._send_v, spectrum=new.spectrum)

    def solve(
        self,
        kept: Launch[float],
        on_modes: Launch[ModeIntegrals],
        new: Fields,
        step: Step,
        _r2: ComplexArray | None,
    ) -> StepResult:
        space, factor = self._space, 1.0
        mass, modes = space.reduce_both(kept, on_modes)
        if self._keeps_mass and mass > 0:
            factor = math.sqrt(step.targets.mass / mass)
            if self.delivery.carries_spectrum:
                space.over_modes(_scale, u=new.spectrum, factor=factor)
        angular_momentum = None
        if self._equation.rotation:
            angular_momentum = factor**2 * angular_momentum_of(space, kept)
        taken = space.over_points(self._take, kept, factor=factor, time=step.end, u=new.u)
        points = space.reduce(taken)
        kinetic_energy = factor**2 * modes.kinetic_energy
        measured = Measurement.of(self._equation, points, modes, kinetic_energy, angular_momentum)
        return StepResult(new, measured, step.tau, correction=abs(factor - 1))

    def _send_v(self, mode: Mode, spectrum: Output) -> object:
        return self.delivery.send(mode, spectrum, v=spectrum.old)

    def _take(
        self, point: Point, v: Complex, factor: Real, time: Real, u: Output
    ) -> PointIntegrals:
        u.set(value := factor * v)
        return measure_point(point, self._equation, value, time)


def _measure_v(equation: Equation, mode: Mode, v: Complex) -> ModeIntegrals:
    return measure_mode(mode, equation, v)


def _weigh(point: Point, time: Real, v: Complex) -> float:
    return point.integral(abs2(v))


def _scale(_mode: Mode, u: Output, factor: Real) -> None:
    u.set(factor * u.old)
