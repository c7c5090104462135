"""What stands in for the conservation solve if the equation has no constant energy.

A scheme's result v is scaled to the mass of t = 0, if that is constant, and else taken as it is.
"""

import math

from pdrlogse.equation.measurement import Measurement, invariants_of, measure_mode, measure_point
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes.base import Fields, State, Step
from pdrlogse.schemes.problem import MeasuringVisits, Problem
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real, abs2
from pdrlogse.spectral.visit import Visit


class Rescaling:
    """Has the interface of `Conservation`, but sends no R₁ and R₂."""

    def __init__(self, problem: Problem, keeps_mass: bool) -> None:
        self._space, self._equation, self._keeps_mass = problem.space, problem.equation, keeps_mass
        self.r1 = problem.space.new_spectrum()

    def send_plane(
        self, mode: Mode, spectrum: Output, v: Complex, r1: Complex, r2: Complex | None = None
    ) -> None:
        measure_mode(mode, self._equation, v)
        spectrum.set(v)
        mode.send(v=v)

    def receive_plane(self, sent: Visit, _step: Step) -> MeasuringVisits:
        return MeasuringVisits(self._space.over_points(_keep, sent), sent)

    def solve(
        self, plane: MeasuringVisits, new: Fields, step: Step, _r2: ComplexArray | None
    ) -> State:
        space, integrals, factor = self._space, self._space.integrals(*plane), 1.0
        if self._keeps_mass and integrals["mass"] > 0:
            factor = math.sqrt(step.targets.mass / integrals["mass"])
            space.over_modes(_scale, u=new.spectrum, factor=factor)
        points = space.over_points(self._take, plane.points, factor=factor, time=step.end, u=new.u)
        integrals |= space.integrals(points)
        invariants = invariants_of(integrals, factor**2 * integrals["kinetic"])
        measured = Measurement.of(invariants, integrals, points)
        return State(new, measured, step.tau, correction=abs(factor - 1))

    def _take(self, point: Point, v: Complex, factor: Real, time: Real, u: Output) -> None:
        u.set(value := factor * v)
        measure_point(point, self._equation, value, time)


def _keep(point: Point, v: Complex) -> None:
    point.integrate(mass=abs2(v))
    point.keep(v=v)


def _scale(_mode: Mode, u: Output, factor: Real) -> None:
    u.set(factor * u.old)
