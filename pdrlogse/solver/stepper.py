"""Moving a problem's state forward, one whole step at a time."""

import bisect
import functools
import math
from collections.abc import Sequence

from pdrlogse.equation.drive import Substep
from pdrlogse.equation.invariants import Invariants
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.schemes import scheme_for
from pdrlogse.schemes.base import Fields, Step
from pdrlogse.schemes.doubling import Doubled, doubled_step
from pdrlogse.schemes.step_control import StepControl
from pdrlogse.solver.balance import RateMeter
from pdrlogse.solver.batches import LEAST_STEPS, MOST_STEPS, batcher_for
from pdrlogse.solver.checks import StepChecks
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.cutting import longest_step
from pdrlogse.solver.memory import sets_of_fields
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState, first_state
from pdrlogse.solver.stiffness import StepLimit
from pdrlogse.solver.substeps import Substepper, Taken
from pdrlogse.solver.time_error import ErrorSampler

FASTEST_FRAME = 0.1  # radians a step


class Stepper:
    """Steps from `u`, a field of the problem's space that it takes over. Collective.

    A step writes only to arrays that `now` does not use, and takes effect by the one assignment to
    `now`. So whenever an exception comes, be it Ctrl-C, `now` is a whole step to go on from.
    """

    def __init__(
        self,
        problem: Problem,
        u: ComplexArray,
        clock: Clock | None = None,
        finds_substeps: bool = True,
    ) -> None:
        case, self.problem = problem.case, problem
        self.scheme = scheme = scheme_for(case.scheme)
        scheme.prepare(problem.discretization)
        self.limit = StepLimit(case, scheme, problem.equation, problem.stiffness)
        self._checks, self._end = StepChecks(problem, scheme.keeps, self.limit), case.time.end
        self._control, self._drive = None, problem.drive if finds_substeps else None
        if tolerance := case.time.tolerance:
            # Pulses are sought on the scale of `time.step`, and a longer step could miss one.
            longest = min(self.limit.stable_step, case.time.step if problem.drive else math.inf)
            longest = min(longest, longest_step(case, problem.decomposition.strips))
            self._control = StepControl(scheme.order, tolerance, longest)
        self.is_adaptive = bool(tolerance)
        self._error_sampler = ErrorSampler(scheme, self.is_adaptive)
        self._rate_meter = RateMeter(problem.discretization)
        self._substepper = Substepper(scheme, self._error_sampler, self._rate_meter, tolerance)
        self._starts_in_pulse = bool(problem.drive and 0 not in problem.drive.steady_times)
        self.batcher = batcher_for(problem, scheme, self._checks)

        problem.decomposition.fill_halos(u)
        first = scheme.new_fields(u)
        sets = [first, *(scheme.new_fields() for _ in range(sets_of_fields(case) - 1))]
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
        now, free, drive = self.now, self._free_fields(), self._drive
        clock, balance = now.clock, now.balance
        targets = self._targets() if self._starts_in_pulse else now.targets
        remaining, control = until - clock.time, self._control
        tau = control.length(now.next_tau, remaining) if control else clock.step_towards(until)
        if drive and drive.is_abrupt(clock.time, clock.time + tau):
            later = self._clock_after(tau, until)
            substeps = drive.substeps(clock.time, later.time)
            self._keep(self._substepper.refined(now, substeps, targets, *free), later, tau)
            return
        if control:
            attempt = functools.partial(self._attempt, now, free[0], free[1], targets)
            result, tau, next_tau = control.step(attempt, now.result, now.next_tau, remaining)
        else:
            next_tau = clock.tau
            result = self.scheme.step(now.result, free[0], Step(clock.time, tau, targets))
        self._checks.check(now, result, tau)
        later = self._clock_after(tau, until)
        if balance:
            spectrum = self.scheme.spectrum_of(result.fields)
            balance = balance.after(self._rate_meter.rates(result, spectrum, later.time))
        self.now = StepState(
            result,
            later,
            now.targets,
            tau,
            next_tau,
            now.time_error,
            balance,
            past_cut_error=now.past_cut_error,
        )

        # A step that was cut short to land somewhere says little about the others.
        is_typical = tau > now.tau / 2 or not now.time_error.rate
        if is_typical and (
            self._is_sampled(now, later.step, later.time, tau)
            or (drive and drive.cell_start(clock.time + tau / 2) > now.time_error.time - tau / 2)
        ):
            rate = self._error_sampler.rate(now.result, result, Step(clock.time, tau, targets))
            time_error = now.time_error.with_sample(rate, later.step, later.time, tau)
            self.now = self.now._replace(time_error=time_error)

    def step_batch(self, most: float) -> bool:
        """Up to so many steps of τ at once. Returns False if the next must be a single step."""
        now, clock = self.now, self.now.clock
        if not self.batcher or most < LEAST_STEPS:
            return False

        def is_sampled(step: int) -> bool:
            return self._is_sampled(now, step, clock.origin.time_of(step), clock.tau)

        ahead = range(clock.step + 1, clock.step + 1 + int(min(most, MOST_STEPS)))
        if is_sampled(ahead[LEAST_STEPS - 1]):
            return False
        usual = bisect.bisect_left(ahead, True, key=is_sampled)
        if later := self.batcher.after_batch(now, self._free_fields()[0], usual):
            self.now = later
        return bool(later)

    def step_through(self, substeps: Sequence[Substep]) -> None:
        """One step made of just these substeps, which begin at the present time."""
        now, end = self.now, substeps[-1].end
        taken = self._substepper.taken(now, substeps, self._targets(), self._free_fields()[0])
        self._keep(taken, now.clock.jumped_to(end), end - now.clock.time)

    @property
    def scratch(self) -> ComplexArray:
        """An array like u, free for any use until the next step."""
        return self._free_fields()[0].u

    def _is_sampled(self, now: StepState, step: int, time: float, tau: float) -> bool:
        """Whether the error of this later step is due. It may end past the case's end."""
        return now.time_error.is_due(step, tau, max(self._end, time))

    def _clock_after(self, tau: float, until: float) -> Clock:
        clock = self.now.clock
        if self._control or tau != clock.tau:
            return clock.jumped_to(until if tau == until - clock.time else clock.time + tau)
        return clock.ticked()

    def _keep(self, taken: Taken, later: Clock, tau: float) -> None:
        now = self.now
        self._checks.check(now, taken.result, tau)
        self.now = now._replace(
            result=taken.result,
            clock=later,
            tau=tau,
            time_error=now.time_error.with_measured(
                taken.error, later.step, now.clock.time, later.time
            ),
            balance=taken.balance,
            substeps=taken.substeps,
        )

    def _targets(self) -> Invariants:
        """etd4 works in the frame that turns at E₀/M₀, which is absurd if E₀ is that of a kick."""
        targets = self.now.targets
        is_absurd = abs(targets.mean_frequency) * self.now.clock.tau > FASTEST_FRAME
        return targets._replace(energy=0.0) if self._starts_in_pulse and is_absurd else targets

    def _attempt(
        self, now: StepState, new: Fields, spare: Fields, targets: Invariants, tau: float
    ) -> Doubled:
        step = Step(now.clock.time, tau, targets)
        return doubled_step(self.scheme, now.result, new, spare, step)

    def _free_fields(self) -> list[Fields]:
        return self._others[id(self.now.result.fields)]
