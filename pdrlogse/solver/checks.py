"""Whether a step may be kept. One that may not ends the run with StepFailed."""

import math
import sys

from pdrlogse.case.schema import is_driven
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.term import Conserved
from pdrlogse.errors import StepFailed
from pdrlogse.schemes.base import StepResult
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import LEAST_MASS, MOST_MASS, StepState
from pdrlogse.solver.stiffness import StepLimit

LARGEST_DRIFT = 1e-6


class StepChecks:
    """For a scheme that `keeps` some invariants."""

    def __init__(self, problem: Problem, keeps: Conserved, limit: StepLimit) -> None:
        self._problem, self._collapse, self._limit = problem, problem.collapse, limit
        self._mass_limit, self._energy_limit = (
            LARGEST_DRIFT if invariant in keeps else sys.float_info.max
            for invariant in (Conserved.MASS, Conserved.ENERGY)
        )

    def check(self, before: StepState, after: StepResult, tau: float) -> None:
        """Collective."""
        if not self.conserves(before.targets, after):
            raise self._lost_invariant(before, after, tau)
        if self._collapse or before.balance:
            self._check_size(before, after, tau)

    def conserves(self, targets: Invariants, result: StepResult) -> bool:
        """For an autonomous equation that cannot collapse, this is all that `check` asks."""
        found = result.measured.invariants
        return (
            abs(targets.mass_drift(found.mass)) <= self._mass_limit
            and abs(targets.energy_drift(found.energy)) <= self._energy_limit
        )

    def _check_size(self, before: StepState, after: StepResult, tau: float) -> None:
        """Refuse a field that has faded, grown or collapsed beyond following."""
        mass, time, collapse = after.measured.invariants.mass, before.clock.time, self._collapse
        if not LEAST_MASS**2 < mass < MOST_MASS**2:
            raise StepFailed(
                f"After t = {time:g} the mass is {mass:.0e}, which is too small or too large for "
                "floating-point arithmetic. Weaken the loss or gain, or end the run earlier."
            )
        if not (collapse and collapse.is_possible(mass)):
            return
        if finding := collapse.finding(self._problem.comm, before.measured, after.measured, tau):
            raise StepFailed(
                f"The field collapses after t = {time:g}: {finding} to follow the collapse "
                f"further. {collapse.cause()}."
            )

    def _lost_invariant(self, before: StepState, after: StepResult, tau: float) -> StepFailed:
        mass_drift, energy_drift = before._replace(result=after).drift
        is_finite = math.isfinite(mass_drift + energy_drift)
        outcome = "gave NaN"
        if is_finite:
            outcome = (
                f"ended with a mass drift of {mass_drift:.1e} and an energy drift of "
                f"{energy_drift:.1e}, beyond the limit of {LARGEST_DRIFT:g}"
            )
        advice = f"Try time.step = {tau / 4:.3g}, or set time.tolerance."
        if tau > self._limit.stable_step:
            advice = self._limit.advice()
        if not is_finite and is_driven(self._problem.case):
            advice = f"Check that equation.potential is finite at that time. If it is: {advice}"
        if self._collapse and self._collapse.is_possible(before.measured.invariants.mass):
            advice += f" {self._collapse.cause()}, so this may be a collapse."
        return StepFailed(f"The step from t = {before.clock.time:g} {outcome}. {advice}")
