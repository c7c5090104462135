"""Moving a problem's state forward, one whole step at a time."""

import functools
import math

from pdrlogse.case.schema import is_driven
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes import scheme_for
from pdrlogse.schemes.base import Fields, Step
from pdrlogse.schemes.doubling import Doubled, doubled_step
from pdrlogse.schemes.step_control import StepControl
from pdrlogse.solver.balance import RateMeter
from pdrlogse.solver.checks import StepChecks
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState, first_state
from pdrlogse.solver.stiffness import StepLimit
from pdrlogse.solver.time_error import ErrorSampler


class Stepper:
    """Steps from `u`, a field of the problem's space that it takes over. Collective.

    A step writes only to arrays that `now` does not use, and takes effect by the one assignment to
    `now`. So whenever an exception comes, be it Ctrl-C, `now` is a whole step to go on from.
    """

    def __init__(self, problem: Problem, u: ComplexArray, clock: Clock | None = None) -> None:
        case, self.problem = problem.case, problem
        self.scheme = scheme = scheme_for(case.scheme)
        scheme.prepare(problem.discretization)
        self.limit = StepLimit(case, scheme, problem.stiffness, problem.highest_mode)
        self._checks, self._end = StepChecks(problem, scheme.keeps, self.limit), case.time.end
        self._control = None
        if tolerance := case.time.tolerance:
            # A long step would see nothing of a pulse that lies within it.
            longest = min(self.limit.stable_step, case.time.step if is_driven(case) else math.inf)
            self._control = StepControl(scheme.order, tolerance, longest)
        self.is_adaptive = bool(tolerance)
        self._error_sampler = ErrorSampler(scheme, self.is_adaptive)
        self._rate_meter = RateMeter(problem.discretization)

        first = scheme.new_fields(u)
        sets = [first, *(scheme.new_fields() for _ in range(2 if tolerance else 1))]
        self._others = {id(one): [other for other in sets if other is not one] for one in sets}
        scheme.begin(first)
        clock = clock or Clock.starting(case.time.step)
        self.now = first_state(problem, first, scheme.spectrum_of(first), clock)

    def resume(self, state: StepState) -> None:
        """Go on from the history that a file had. The state must have the fields of `now`."""
        assert state.result.fields is self.now.result.fields
        self.now = state

    def warm_up(self) -> None:
        """Take a step and drop it, so that compiling and first use of memory are over."""
        now = self.now
        step = Step(now.clock.time, now.clock.tau, now.targets)
        self.scheme.step(now.result, self._free_fields()[0], step)
        self._error_sampler.compile(now.result)

    def step(self, until: float = math.inf) -> None:
        """One step, shortened if it would pass `until`."""
        now, free = self.now, self._free_fields()
        clock, targets, balance = now.clock, now.targets, now.balance
        if self._control:
            attempt = functools.partial(self._attempt, now, free[0], free[1])
            remaining = until - clock.time
            result, tau, next_tau = self._control.step(attempt, now.result, now.next_tau, remaining)
        else:
            tau, next_tau = clock.step_towards(until), clock.tau
            result = self.scheme.step(now.result, free[0], Step(clock.time, tau, targets))
        self._checks.check(now, result, tau)
        if self._control or tau != clock.tau:
            later = clock.jumped_to(until if tau == until - clock.time else clock.time + tau)
        else:
            later = clock.ticked()
        if balance:
            spectrum = self.scheme.spectrum_of(result.fields)
            balance = balance.after(self._rate_meter.rates(result, spectrum, later.time))
        self.now = StepState(result, later, targets, tau, next_tau, now.time_error, balance)

        # A step that was cut short to land somewhere says little about the others.
        is_typical = tau > now.tau / 2 or not now.time_error.rate
        # `until` may lie past the case's end.
        if is_typical and now.time_error.is_due(later.step, tau, max(self._end, later.time)):
            rate = self._error_sampler.rate(now.result, result, Step(clock.time, tau, targets))
            time_error = now.time_error.with_sample(rate, later.step, later.time, tau)
            self.now = self.now._replace(time_error=time_error)

    @property
    def scratch(self) -> ComplexArray:
        """An array like u, free for any use until the next step."""
        return self._free_fields()[0].u

    def _attempt(self, now: StepState, new: Fields, spare: Fields, tau: float) -> Doubled:
        step = Step(now.clock.time, tau, now.targets)
        return doubled_step(self.scheme, now.result, new, spare, step)

    def _free_fields(self) -> list[Fields]:
        return self._others[id(self.now.result.fields)]
