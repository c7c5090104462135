"""Many usual steps in a row, without Python between them. They give the bits of single steps.

On a small grid, the Python of a step costs as much as its work on the points. So the back end
records the scheme's own `step`, with its conservation solve and the check of its result, and
repeats it. Steps that depend on the time, or that need other ranks, are taken singly.
"""

from typing import Any

from pdrlogse.schemes.base import Fields, Scheme, Step
from pdrlogse.solver.checks import StepChecks
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.results import ResultTable
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.recurrence import Limits, Recurrence

MOST_POINTS = 2**14  # beyond which Python is a few percent of a step
LEAST_STEPS, MOST_STEPS = 4, 4096
SECONDS = 0.02  # so long a signal may have to wait, beside one step
# Recording a path through a step takes as long as ten steps, so a short run records few.
STEPS_PER_PATH, MOST_PATHS = 32, 256


def batcher_for(problem: Problem, scheme: Scheme, checks: StepChecks) -> "Batcher | None":
    time, is_usual = problem.case.time, problem.equation.is_autonomous and not problem.collapse
    if time.tolerance or problem.grid.size > MOST_POINTS or not is_usual:
        return None
    recurrence = problem.space.recurrence()
    return Batcher(scheme, checks, recurrence, time.end) if recurrence else None


class Batcher:
    """It steps between a set of fields of its own and a free one, so `now` stays as it is."""

    def __init__(
        self, scheme: Scheme, checks: StepChecks, recurrence: Recurrence, end: float
    ) -> None:
        self._scheme, self._checks, self._recurrence, self._end = scheme, checks, recurrence, end
        self._own = scheme.new_fields()
        self._step: Step | None = None
        self._pause = self._paused_until = 0

    def after_batch(self, now: StepState, free: Fields, most: int) -> StepState | None:
        """After up to `most` steps, with its fields in `free`. None if no step was taken."""
        clock = now.clock
        paths = int(min(max(self._end, clock.time) / clock.tau / STEPS_PER_PATH, MOST_PATHS))
        if not paths or clock.step < self._paused_until or now.result.last_tau != clock.tau:
            return None
        step = Step(0.0, clock.tau, now.targets)  # the equation does not depend on the time
        assert self._step in (None, step), "the recorded paths have τ and the targets built in"
        self._step, sets, table = step, (self._own, free), ResultTable(now.result)

        def turn(numbers: list[Any], parity: int) -> list[Any] | None:
            before = table.result(numbers)._replace(fields=sets[parity], last_tau=step.tau)
            after = self._scheme.step(before, sets[1 - parity], step)
            return table.numbers(after) if self._checks.conserves(step.targets, after) else None

        self._own.copy_from(now.result.fields)
        first, arrays = table.numbers(now.result), (self._own.arrays, free.arrays)
        rows = self._recurrence.run(turn, first, arrays, Limits(most, SECONDS, paths))
        # Where the paths keep changing, batches end at once, and single steps are quicker.
        self._pause = min(2 * self._pause + 1, MOST_STEPS) if len(rows) < LEAST_STEPS else 0
        self._paused_until = clock.step + len(rows) + self._pause
        if not len(rows):
            return None
        if len(rows) % 2 == 0:
            free.copy_from(self._own)
        last = table.result(rows[-1].tolist())
        result = last._replace(
            fields=free,
            last_tau=step.tau,
            iterations=int(last.iterations),
            solved=bool(last.solved),
        )
        later = clock.ticked(len(rows))
        return now._replace(result=result, clock=later, tau=step.tau, earlier=rows[:-1])
