"""Strang splitting: half a linear step, a nonlinear step, half a linear step."""

from pdrlogse.case.schema import SchemeSection
from pdrlogse.equation.measurement import ModeIntegrals, PointIntegrals, measure_mode, measure_point
from pdrlogse.equation.term import Conserved
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.splitting import Splitting
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch


def from_case(_section: SchemeSection) -> Scheme:
    return Strang()


class Strang(Splitting):
    order = 2
    can_keep = Conserved.MASS
    transform_buffers = 1
    linear, nonlinear = (0.5, 0.5), (1.0,)

    def step(self, now: StepResult, new: Fields, step: Step) -> StepResult:
        on_points, on_modes = self.replayed(self._flows, now, new, step)
        return StepResult(new, self.discretization.measurement(on_points, on_modes), step.tau)

    def _flows(
        self, now: StepResult, new: Fields, step: Step
    ) -> tuple[Launch[PointIntegrals], Launch[ModeIntegrals]]:
        sent = self.all_but_the_last_flow(now, step, self.nonlinear_flow)
        on_modes = self.space.over_modes(
            self._last_flow, sent, duration=step.tau / 2, spectrum=new.spectrum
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
