"""What the splitting schemes share: the two exact flows, taken in turn.

linear       û ← e^{−itα|k|²} û,  during which time passes
nonlinear    u ← e^{−it f(u)/u} u,  which leaves |u|, and so f(u)/u, as it is

With the gain g = Im f(u)/u, the nonlinear flow multiplies |u| by e^{gt}, and Re f(u)/u changes on
the way. Its mean is then taken by two-point Gauss quadrature, which keeps the order 4.
"""

import math

from pdrlogse.equation.term import Conserved
from pdrlogse.formulas.functions import cis, exp
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.schemes import gauss
from pdrlogse.schemes.base import Scheme, Step, StepResult
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.space import Launch
from pdrlogse.spectral.trace import Formula

MOST_UNDAMPING = 1.0  # the logarithm of what a backward flow may multiply |u| by


class Splitting(Scheme):
    """The flows last these fractions of the step. The first and the last are linear."""

    linear: tuple[float, ...]
    nonlinear: tuple[float, ...]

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
        sent = space.over_modes(self._linear_flow, w=now.fields.spectrum, duration=duration)
        for nonlinear, linear in zip(self.nonlinear[:-1], self.linear[1:-1], strict=True):
            time += duration
            sent = space.over_points(
                self.nonlinear_flow, sent, time=time, duration=nonlinear * step.tau
            )
            duration = linear * step.tau
            sent = space.over_modes(self._linear_flow, sent, duration=duration)
        return space.over_points(
            last_nonlinear, sent, time=time + duration, duration=self.nonlinear[-1] * step.tau
        )

    def nonlinear_flow(self, point: Point, w: Complex, time: Real, duration: Real) -> None:
        point.send(w=self.flowed(point, w, time, duration))

    def flowed(self, point: Point, w: Complex, time: Real, duration: Real) -> Complex:
        equation = self.equation
        if Conserved.MASS in equation.invariants:
            return cis(-duration * equation.effective_potential(point, w, time)) * w
        gain, tableau = duration * equation.gain(point, w, time), gauss.tableau(2)
        potentials = (
            equation.effective_potential(point, exp(c * gain) * w, time) for c in tableau.c
        )
        return cis(-duration * gauss.combined(tableau.b, potentials)) * (exp(gain) * w)

    def _linear_flow(self, mode: Mode, w: Complex, duration: Real) -> None:
        mode.send(w=self.equation.dispersion.flow(mode, duration) * w)
