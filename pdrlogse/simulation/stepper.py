"""A case made into grid, equation and scheme, with a state that moves one whole step at a time."""

import contextlib
import math
import sys
import weakref
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, NamedTuple, Self

from mpi4py import MPI

from pdrlogse.case.schema import Case, is_driven
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.term import Conserved, Setting
from pdrlogse.errors import InputError, RunError, StepFailed
from pdrlogse.inputs.fields import (
    ZERO_FIELD,
    fill_initial,
    formula_of,
    real_if_it_is,
    sample_key,
)
from pdrlogse.inputs.fingerprint import fingerprint
from pdrlogse.inputs.given import NOTHING_GIVEN, Given
from pdrlogse.runtime import shared_memory
from pdrlogse.runtime.arrays import Array, ComplexArray
from pdrlogse.runtime.parallel import together
from pdrlogse.schemes import scheme_for
from pdrlogse.schemes.base import Fields, State, Step
from pdrlogse.schemes.doubling import Doubled, doubled_step
from pdrlogse.schemes.problem import Problem
from pdrlogse.schemes.step_control import StepControl
from pdrlogse.simulation.balance import Amounts, Balance, RateMeter
from pdrlogse.simulation.clock import Clock
from pdrlogse.simulation.collapse import collapse_of
from pdrlogse.simulation.memory import check_memory
from pdrlogse.simulation.observables import Observables
from pdrlogse.simulation.stiffness import StepLimit
from pdrlogse.simulation.time_error import ErrorSampler, TimeError
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.space import Space

LARGEST_DRIFT = 1e-6
LEAST_MASS, MOST_MASS = 1e-100, 1e100  # at the start; a loss or gain may go on to their squares


class Moment(NamedTuple):
    """All that a step changes."""

    state: State
    clock: Clock
    tau: float  # of the step that led here
    next_tau: float  # the one to try next, if steps are adaptive
    time_error: TimeError = TimeError()
    balance: Balance | None = None  # if the equation has no constant energy


class Stepper:
    """Takes the steps of a case, once `start` or a restart has given it a field. Collective.

    A step writes only to arrays that `now` does not use, and takes effect by the one assignment to
    `now`. So whenever an exception comes, be it Ctrl-C, `now` is a whole step to go on from.
    """

    now: Moment
    targets: Invariants  # the mass and energy to keep

    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm,
        sample: Callable[[Case, str, Decomposition], Array] | None = None,
        given: Given = NOTHING_GIVEN,
    ) -> None:
        """`sample` gives the arrays of [equation], if not the case or `given` does."""
        self.case, self.given = case, given
        self.readings: list[str] = []  # what was read from which file
        self.initial_formula: Callable[..., Any] | None = None  # if `start` used one
        self.initial_fingerprint = ""  # of the initial data, if they came from a file
        sample = sample or self._sample
        self.scheme = scheme = scheme_for(case.scheme)
        self.grid = grid = Grid.of(case)
        shared_memory.check_switch(comm)
        check_memory(case, scheme, grid, comm)
        # Our messages must not meet the caller's. Dup would keep a topology that Subcomm refuses.
        self.comm = MPI.Intracomm(comm.Split(0, comm.rank))
        self.decomposition = decomposition = Decomposition(grid, self.comm)
        self._release_space: Callable[[], object] = lambda: None

        def sampled(key: str) -> Array:
            found = real_if_it_is(self.comm, sample(case, key, decomposition))
            values = decomposition.points.zeros(found.dtype.type)
            values[...] = found
            return values

        with self.closed_on_refusal():
            setting = Setting(grid, decomposition.point_part, case.time.end, sampled)
            equation = Equation(case.equation, setting)
            with together(self.comm):
                own_stiffness = equation.stiffness()
            space = Space(decomposition, scheme.fields_in_flight)
        self._release_space = weakref.finalize(self, space.close)  # also if it is never closed
        self.problem = Problem(space, equation)
        scheme.prepare(self.problem)
        stiffness = self.comm.allgather(own_stiffness)
        self.limit = StepLimit(case, scheme, stiffness, equation.dispersion.highest_frequency(grid))
        self._mass_limit, self._energy_limit = (
            LARGEST_DRIFT if invariant in scheme.keeps else sys.float_info.max
            for invariant in (Conserved.MASS, Conserved.ENERGY)
        )
        self.step_control = None
        if tolerance := case.time.tolerance:
            # A long step would see nothing of a pulse that lies within it.
            longest = min(self.limit.stable_step, case.time.step if is_driven(case) else math.inf)
            self.step_control = StepControl(scheme.order, tolerance, longest)
        self._error_sampler = ErrorSampler(scheme, is_adaptive=bool(tolerance))
        self._rate_meter = None if equation.is_autonomous else RateMeter(scheme)
        self.collapse = collapse_of(case)
        self.observables = Observables(case, scheme)
        self._fields = [scheme.new_fields() for _ in range(3 if self.step_control else 2)]
        self.first_fields = self._fields[0]  # `start` and restarts put the first u here

    @classmethod
    def started(cls, case: Case, comm: MPI.Intracomm, given: Given = NOTHING_GIVEN) -> Self:
        """At t = 0, unless the potential is too stiff."""
        stepper = cls(case, comm, given=given)
        with stepper.closed_on_refusal():
            stepper.limit.check()
            stepper.start()
        return stepper

    def start(self) -> None:
        case, u, given = self.case, self.first_fields.u, self.given.initial
        fill_initial(case, given, self.decomposition, u, on_read=self.readings.append)
        if callable(given):
            self.initial_formula = given
        if case.initial and case.initial.file:
            self.initial_fingerprint = fingerprint(self.decomposition, u)
        elif case.initial and given is None:
            self.initial_formula = formula_of(case.initial, len(self.grid.points))
        self.begin_at(Clock.starting(self.case.time.step))

    def begin_at(self, clock: Clock) -> None:
        """Go from the u in `first_fields`, and make its mass and energy those to keep."""
        measured = self.problem.measure(self.first_fields.u, clock.time)
        self.targets = measured.invariants
        if not all(map(math.isfinite, self.targets)) or self.targets.mass > MOST_MASS:
            raise InputError("The initial field is too large to compute with. Scale it down.")
        if self.targets.mass < LEAST_MASS:
            raise InputError(ZERO_FIELD)
        self.scheme.begin(self.first_fields)
        state = State(self.first_fields, measured)
        meter = self._rate_meter
        balance = Balance.starting(meter.rates(state, clock.time)) if meter else None
        self.now = Moment(state, clock, clock.tau, clock.tau, balance=balance)

    def warm_up(self) -> None:
        """Take a step and drop it, so that compiling and first use of memory are over."""
        step = Step(self.now.clock.time, self.case.time.step, self.targets)
        self.scheme.step(self.now.state, self._free_fields()[0], step)
        self._error_sampler.compile(self.now.state)

    def step(self, until: float = math.inf) -> None:
        """One step, shortened if it would pass `until`."""
        now, clock, free = self.now, self.now.clock, self._free_fields()
        remaining = until - clock.time

        if self.step_control:

            def attempt(tau: float) -> Doubled:
                new, spare = free
                step = Step(clock.time, tau, self.targets)
                return doubled_step(self.scheme, now.state, new, spare, step)

            state, tau, next_tau = self.step_control.step(
                attempt, now.state, now.next_tau, remaining
            )
        else:
            tau, next_tau = clock.step_towards(until), clock.tau
            state = self.scheme.step(now.state, free[0], Step(clock.time, tau, self.targets))
        self._check_drift(state.measured.invariants, tau)
        if self.collapse or now.balance:
            self._check_size(state, tau)
        if self.step_control or tau != clock.tau:
            later = clock.jumped_to(until if tau == remaining else clock.time + tau)
        else:
            later = clock.ticked()
        balance = now.balance
        if balance and self._rate_meter:
            balance = balance.after(self._rate_meter.rates(state, later.time))
        self.now = Moment(state, later, tau, next_tau, now.time_error, balance)
        # A step that was cut short to land somewhere says little about the others.
        is_typical = tau > now.tau / 2 or not now.time_error.rate
        end = max(self.case.time.end, later.time)  # `advance` may go past the case's
        if is_typical and now.time_error.is_due(later.step, tau, end):
            rate = self._error_sampler.rate(now.state, state, Step(clock.time, tau, self.targets))
            time_error = now.time_error.with_sample(rate, later.step, later.time, tau)
            self.now = self.now._replace(time_error=time_error)

    def drift(self, moment: Moment) -> Amounts:
        """The relative changes since t = 0."""
        found = moment.state.measured.invariants
        return Amounts(self.targets.mass_drift(found.mass), self.targets.energy_drift(found.energy))

    def imbalance(self, moment: Moment) -> Amounts:
        """The changes that the equation does not account for, relative to the larger end."""
        first, found = self.targets, moment.state.measured.invariants
        supplied = moment.balance.supplied if moment.balance else Amounts()
        unit = max(first.energy_unit, found.energy_unit)
        return Amounts(
            mass=(found.mass - first.mass - supplied.mass) / max(first.mass, found.mass),
            energy=(found.energy - first.energy - supplied.energy) / unit,
        )

    @property
    def scratch(self) -> ComplexArray:
        """An array like u, free for any use until the next step."""
        return self._free_fields()[0].u

    @property
    def is_closed(self) -> bool:
        return bool(self.comm == MPI.COMM_NULL)

    def close(self) -> None:
        """Free the communicators, of which MPI has a limited number."""
        self._release_space()
        if not self.is_closed:
            self.decomposition.close()
            self.comm.Free()

    @contextlib.contextmanager
    def closed_on_refusal(self) -> Iterator[None]:
        """For set-up, whose caller has no stepper yet that it could close."""
        try:
            yield
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        # Freeing is collective, and only our own errors are sure to be on every rank.
        if kind is None or issubclass(kind, InputError | RunError):
            self.close()

    def _sample(self, case: Case, key: str, decomposition: Decomposition) -> Array:
        given = getattr(self.given, key, None)
        return sample_key(case, key, decomposition, self.readings.append, given=given)

    def _free_fields(self) -> list[Fields]:
        in_use = self.now.state.fields
        return [fields for fields in self._fields if fields is not in_use]

    def _check_size(self, state: State, tau: float) -> None:
        """Refuse a field that has faded, grown or collapsed beyond following."""
        found = state.measured.invariants
        if not LEAST_MASS**2 < found.mass < MOST_MASS**2:
            raise StepFailed(
                f"After t = {self.now.clock.time:g} the mass is {found.mass:.0e}, which is beyond "
                "computing with. Weaken the loss or gain, or end the run earlier."
            )
        if self.collapse and self.collapse.is_possible(found.mass):
            before = self.now.state.measured
            if finding := self.collapse.finding(self.comm, before, state.measured, tau):
                raise StepFailed(
                    f"The field collapses after t = {self.now.clock.time:g}: {finding} would "
                    f"follow it further. {self.collapse.cause()}."
                )

    def _check_drift(self, found: Invariants, tau: float) -> None:
        """Refuse a step that gave NaN, or lost an invariant that the scheme should keep."""
        mass_drift = self.targets.mass_drift(found.mass)
        energy_drift = self.targets.energy_drift(found.energy)
        if abs(mass_drift) <= self._mass_limit and abs(energy_drift) <= self._energy_limit:
            return
        outcome = "gave NaN"
        if math.isfinite(mass_drift + energy_drift):
            outcome = (
                f"left the mass off by {mass_drift:.1e} and the energy by {energy_drift:.1e}, "
                f"beyond the limit of {LARGEST_DRIFT:g}"
            )
        advice = f"Try time.step = {tau / 4:.3g}, or set time.tolerance."
        if tau > self.limit.stable_step:
            advice = self.limit.advice()
        if outcome == "gave NaN" and is_driven(self.case):
            advice = f"See that equation.potential is finite at that time. If it is: {advice}"
        if self.collapse and self.collapse.is_possible(self.now.state.measured.invariants.mass):
            advice += f" {self.collapse.cause()}, so this may be a collapse."
        raise StepFailed(f"The step from t = {self.now.clock.time:g} {outcome}. {advice}")
