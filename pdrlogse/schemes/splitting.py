"""What the splitting schemes share: the two exact flows, taken in turn.

linear       û ← e^{−it|k|²} û,  during which time passes
nonlinear    u ← e^{−it f(u)/u} u,  which leaves |u|, and so f(u)/u, as it is
"""

from pdrlogse.runtime.arrays import RealArray
from pdrlogse.schemes.base import Scheme, State, Step
from pdrlogse.spectral.elementary import cis
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.values import Complex, Real
from pdrlogse.spectral.visit import Formula, Visit


class Splitting(Scheme):
    """The flows last these fractions of the step. The first and the last are linear."""

    linear: tuple[float, ...]
    nonlinear: tuple[float, ...]

    def longest_accurate_step(self, frequency: RealArray, duration: float) -> RealArray:
        # A free wave is exact, so no phase error adds up. Waves that meet are not.
        return 1 / frequency

    def all_but_the_last_flow(self, now: State, step: Step, last_nonlinear: Formula) -> Visit:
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
        point.send(w=turned(w, self.equation.frequency(point, w, time), duration))

    def _linear_flow(self, mode: Mode, w: Complex, duration: Real) -> None:
        mode.send(w=self.equation.dispersion.flow(mode, duration) * w)


def turned(w: Complex, frequency: Real, duration: Real) -> Complex:
    return cis(-duration * frequency) * w
