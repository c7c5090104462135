"""What the splitting schemes share: the two exact flows, taken in turn.

linear       û ← e^{−itα|k|²} û,  during which time passes; see `linear_flow.py`
nonlinear    u ← e^{−it f(u)/u} u,  which leaves |u|, and so f(u)/u, as it is

With the gain g = Im f(u)/u, the nonlinear flow multiplies |u| by e^{gt}, and Re f(u)/u changes on
the way. Its mean is then taken by two-point Gauss quadrature, which keeps the order 4.
"""

import math

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.measurement import ModeIntegrals, PointIntegrals, measure_mode, measure_point
from pdrlogse.equation.term import Conserved
from pdrlogse.formulas.functions import cis, exp
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.schemes import gauss
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.linear_flow import linear_flow_of
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch
from pdrlogse.spectral.trace import Formula

MOST_UNDAMPING = 1.0  # the logarithm of what a backward flow may multiply |u| by


class Splitting(Scheme):
    """The flows last these fractions of the step. The first and the last are linear."""

    linear: tuple[float, ...]
    nonlinear: tuple[float, ...]

    def prepare(self, discretization: Discretization) -> None:
        super().prepare(discretization)
        self._linear_flow = linear_flow_of(discretization)

    def longest_accurate_step(self, frequency: RealArray, duration: float) -> RealArray:
        # A free wave is exact, so no phase error adds up. Waves that meet are not.
        return 1 / frequency

    def longest_stable_step(
        self, potential: complex, duration: float, highest_mode: float
    ) -> float:
        undamping = min(self.nonlinear) * potential.imag
        return MOST_UNDAMPING / undamping if undamping > 0 else math.inf

    def all_but_the_last_flow(
        self, now: StepResult, step: Step, last_nonlinear: Formula[None]
    ) -> Launch[None]:
        """`last_nonlinear` stands in for `nonlinear_flow` at the last stage."""
        space, time = self.space, step.time
        duration = self.linear[0] * step.tau
        sent = self._linear_flow.of(now.fields, duration) if self.linear[0] else None
        start = {} if sent else {"w": now.fields.u}
        for nonlinear, linear in zip(self.nonlinear[:-1], self.linear[1:-1], strict=True):
            time += duration
            sent = space.over_points(
                self.nonlinear_flow, sent, time=time, duration=nonlinear * step.tau, **start
            )
            duration = linear * step.tau
            sent, start = self._linear_flow.after(sent, duration), {}
        return space.over_points(
            last_nonlinear,
            sent,
            time=time + duration,
            duration=self.nonlinear[-1] * step.tau,
            **start,
        )

    def all_flows(self, now: StepResult, new: Fields, step: Step) -> None:
        """They end on the points, with the result in `new.u`."""
        sent = self.all_but_the_last_flow(now, step, self.nonlinear_flow)
        sent = self._linear_flow.after(sent, self.linear[-1] * step.tau)
        self.space.over_points(_store, sent, result=new.u)

    def nonlinear_flow(self, point: Point, w: Complex, time: Real, duration: Real) -> None:
        self._linear_flow.hand_over(point, self.flowed(point, w, time, duration))

    def flowed(self, point: Point, w: Complex, time: Real, duration: Real) -> Complex:
        equation = self.equation
        if Conserved.MASS in equation.invariants:
            return cis(-duration * equation.effective_potential(point, w, time)) * w
        gain, tableau = duration * equation.gain(point, w, time), gauss.tableau(2)
        potentials = (
            equation.effective_potential(point, exp(c * gain) * w, time) for c in tableau.c
        )
        return cis(-duration * gauss.combined(tableau.b, potentials)) * (exp(gain) * w)


class PlainSplitting(Splitting):
    """Without a projection. Its flows keep the mass, but not the energy."""

    can_keep = Conserved.MASS
    transform_buffers = 1

    def step(self, now: StepResult, new: Fields, step: Step) -> StepResult:
        if self.equation.rotation:  # then the last flow does not pass through the modes
            self.replayed(self.all_flows, now, new, step)
            measured = self.discretization.measure(new.u, step.end, new.spectrum)
        else:
            measured = self.discretization.measurement(*self.replayed(self._flows, now, new, step))
        return StepResult(new, measured, step.tau)

    def _flows(
        self, now: StepResult, new: Fields, step: Step
    ) -> tuple[Launch[PointIntegrals], Launch[ModeIntegrals]]:
        sent = self.all_but_the_last_flow(now, step, self.nonlinear_flow)
        on_modes = self.space.over_modes(
            self._last_flow, sent, duration=self.linear[-1] * step.tau, spectrum=new.spectrum
        )
        return self.space.over_points(self._finish, on_modes, time=step.end, new_u=new.u), on_modes

    def _last_flow(self, mode: Mode, w: Complex, duration: Real, spectrum: Output) -> ModeIntegrals:
        u = self.equation.dispersion.flow(mode, duration) * w
        spectrum.set(u)
        mode.send(u=u)
        return measure_mode(mode, self.equation, u)

    def _finish(self, point: Point, u: Complex, time: Real, new_u: Output) -> PointIntegrals:
        new_u.set(u)
        return measure_point(point, self.equation, u, time)


def _store(_point: Point, w: Complex, result: Output) -> None:
    result.set(w)
