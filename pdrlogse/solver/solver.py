"""The solver behind `Simulation` and the commands. Its methods are collective."""

import contextlib
import math
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Self

from mpi4py import MPI

from pdrlogse.arrays import Real
from pdrlogse.case.schema import Case
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.nonlinearity import Equation
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.fields import ZERO_FIELD, Initial, fill_initial, potential_of
from pdrlogse.schemes import method_for
from pdrlogse.schemes.adaptive import StepDoubling
from pdrlogse.schemes.base import Problem
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.memory import check_memory
from pdrlogse.solver.stiffness import Stiffness
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

LARGEST_DRIFT = 1e-6


class Solver:
    """Set up with no field yet: `start`, or a restart, gives it one."""

    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm,
        potential: Callable[[Case, Decomposition], Real | None] = potential_of,
    ) -> None:
        self.case = case
        self.method = method = method_for(case.scheme)
        self.grid = grid = Grid(case.grid.points, case.grid.bounds)
        check_memory(case, method, grid, comm)
        # Our messages must not meet the caller's. Dup would keep a topology that Subcomm refuses.
        self.comm = MPI.Intracomm(comm.Split(0, comm.rank))
        self.decomposition = Decomposition(grid, self.comm)
        with self.closed_on_refusal():
            terms, values = case.equation, potential(case, self.decomposition)
            equation = Equation(
                terms.lambda_, terms.epsilon, terms.regularization, values, grid.points[-1]
            )
            self.problem = Problem(self.decomposition, equation, method)
        method.prepare(self.problem)
        self.state, self._next = method.new_state(), method.new_state()
        self.clock = Clock(case.time.step)
        self.targets = Invariants(0.0, 0.0, 0.0)
        self.tau = case.time.step  # of the last step
        local = equation.potential
        lowest = self.comm.allreduce(float(local.min(initial=0)), MPI.MIN)
        highest = self.comm.allreduce(float(local.max(initial=0)), MPI.MAX)
        self.stiffness = Stiffness(case, method, lowest, highest)
        self.adaptive = None
        if tolerance := case.time.tolerance:
            self.adaptive = StepDoubling(
                method, tolerance, case.time.step, self.stiffness.stable_step
            )

    def start(self, initial: Initial | None = None) -> None:
        fill_initial(self.case, initial, self.decomposition, self.state.u)
        self.take_targets()

    def take_targets(self) -> None:
        """Make the present mass and energy those to keep."""
        self.problem.measure(self.state)
        self.targets = self.state.invariants
        if not all(map(math.isfinite, self.targets)) or self.targets.mass > 1e100:
            raise InputError("The initial field is too large to compute with. Scale it down.")
        if self.targets.mass < 1e-100:
            raise InputError(ZERO_FIELD)

    def warm_up(self) -> None:
        """Take a step and drop it, so that compiling and first use of memory are over."""
        self.method.step(self.state, self._next, self.case.time.step, self.targets)

    def step(self, until: float = math.inf) -> None:
        """One step, shortened if it would pass `until`. If it fails, the state stays as it was."""
        clock, new = self.clock, self._next
        remaining, slack = until - clock.time, clock.slack(min(until, clock.time + clock.tau))
        if self.adaptive:
            tau = self.adaptive.step(self.state, new, remaining, self.targets)
        else:
            tau = remaining if remaining < clock.tau - slack else clock.tau
            self.method.step(self.state, new, tau, self.targets)
        mass_drift, energy_drift = self.targets.drift(*new.invariants[:2])
        energy_limit = LARGEST_DRIFT if self.method.conserves_energy else math.inf
        if not (abs(mass_drift) <= LARGEST_DRIFT and abs(energy_drift) < energy_limit):
            raise RunError(self._failure(tau, mass_drift, energy_drift))
        self.state, self._next, self.tau = new, self.state, tau
        if self.adaptive or tau != clock.tau:
            clock.jump(until if tau == remaining else clock.time + tau)
        else:
            clock.tick()

    def advance(self, until: float) -> None:
        while not self.clock.reached(until):
            self.step(until)

    def close(self) -> None:
        """Free the communicators, of which MPI has a limited number."""
        if self.comm != MPI.COMM_NULL:
            self.decomposition.close()
            self.comm.Free()

    @contextlib.contextmanager
    def closed_on_refusal(self) -> Iterator[None]:
        """For set-up, whose caller has no solver yet that it could close."""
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

    def _failure(self, tau: float, mass_drift: float, energy_drift: float) -> str:
        outcome = "gave NaN"
        if math.isfinite(mass_drift + energy_drift):
            outcome = (
                f"left the mass off by {mass_drift:.1e} and the energy by {energy_drift:.1e}, "
                f"beyond the limit of {LARGEST_DRIFT:g}"
            )
        advice = f"Try time.step = {tau / 4:.3g}, or set time.tolerance."
        if tau > self.stiffness.stable_step:
            advice = self.stiffness.advice()
        return f"The step from t = {self.clock.time:g} {outcome}. {advice}"
