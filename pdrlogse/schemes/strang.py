"""Strang splitting: half a linear step, a nonlinear step, half a linear step."""

from pdrlogse.case.schema import SchemeSection
from pdrlogse.equation.measurement import measure_mode, measure_point
from pdrlogse.equation.term import Conserved
from pdrlogse.schemes.base import Fields, Scheme, State, Step
from pdrlogse.schemes.problem import MeasuringVisits
from pdrlogse.schemes.splitting import Splitting
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.values import Complex, Real


def from_case(_section: SchemeSection) -> Scheme:
    return Strang()


class Strang(Splitting):
    order = 2
    can_keep = Conserved.MASS
    fields_in_flight = 1
    linear, nonlinear = (0.5, 0.5), (1.0,)

    def step(self, now: State, new: Fields, step: Step) -> State:
        visits = self.replayed(self._flows, now, new, step)
        return State(new, self.problem.measurement(visits), last_tau=step.tau)

    def _flows(self, now: State, new: Fields, step: Step) -> MeasuringVisits:
        sent = self.all_but_the_last_flow(now, step, self.nonlinear_flow)
        modes = self.space.over_modes(
            self._last_flow, sent, duration=step.tau / 2, spectrum=new.spectrum
        )
        points = self.space.over_points(self._finish, modes, time=step.end, new_u=new.u)
        return MeasuringVisits(points, modes)

    def _last_flow(self, mode: Mode, w: Complex, duration: Real, spectrum: Output) -> None:
        u = self.equation.dispersion.flow(mode, duration) * w
        measure_mode(mode, self.equation, u)
        spectrum.set(u)
        mode.send(u=u)

    def _finish(self, point: Point, u: Complex, time: Real, new_u: Output) -> None:
        measure_point(point, self.equation, u, time)
        new_u.set(u)
