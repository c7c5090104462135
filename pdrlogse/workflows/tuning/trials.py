"""The runs that `tune` makes, and what it measures of them. Collective."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.errors import Interrupted, PdrlogseError
from pdrlogse.runtime import signals
from pdrlogse.solver.cost import step_cost
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.workflows.accuracy.solutions import Norm, Solution
from pdrlogse.workflows.accuracy.verification import Finding, Verification, total_error
from pdrlogse.workflows.accuracy.wider_box import Ends
from pdrlogse.workflows.tuning.settings import Freedom, Settings


class Trial(NamedTuple):
    """One run, without its field."""

    settings: Settings
    cost: float  # by the model, for the steps that it took
    steps: int
    seconds: float
    warnings: dict[str, RunWarning]  # by kind
    ends: list[Ends]
    estimate: float  # its own, of the time error

    @property
    def is_aliased(self) -> bool:
        """Whether the initial data or the potential vary between the points."""
        return "aliasing" in self.warnings


class Verified(NamedTuple):
    trial: Trial
    findings: dict[str, Finding]  # by source

    @property
    def errors(self) -> dict[str, float]:
        return {source: finding.error for source, finding in self.findings.items()}

    @property
    def error(self) -> float:
        """NaN if a rerun failed."""
        return total_error(self.findings.values())


class Comparison(NamedTuple):
    trial: Trial
    distance: float  # relative, from the reference


class Reference(NamedTuple):
    widths: tuple[int, ...]
    field: Solution  # with a whole number of points in each unit of the box
    norm: Norm
    size: float  # the field's, in that norm


class Trials:
    """Its methods raise Interrupted once the time is up, and other errors if a run fails."""

    def __init__(
        self, freedom: Freedom, comm: MPI.Intracomm, deadline: float, say: Callable[[str], None]
    ) -> None:
        self.freedom, self._comm, self._deadline, self.say = freedom, comm, deadline, say
        self.count = 0  # of the runs so far
        self.verified: list[Verified] = []

    def seconds_left(self) -> float:
        """−inf after a signal, which only the command catches."""
        own = -math.inf if signals.received else self._deadline - time.monotonic()
        left: float = self._comm.allreduce(own, MPI.MIN)
        return left

    @contextlib.contextmanager
    def leaving(self, seconds: float) -> Iterator[None]:
        """For a while, the time is up so much earlier."""
        self._deadline -= seconds
        try:
            yield
        finally:
            self._deadline += seconds

    def verify(self, settings: Settings) -> Verified:
        verification, trial = self._run(settings)
        findings = {}
        for finding in verification.findings():
            if math.isnan(finding.error):
                self._check_time()
            findings[finding.source] = finding
        self.count += sum(one.source != "box" or bool(one.error) for one in findings.values())
        self.verified.append(Verified(trial, findings))
        return self.verified[-1]

    def reference(self, settings: Settings) -> Reference:
        verification, _ = self._run(settings)
        counts = zip(settings.points, settings.widths, strict=True)
        points = [2 * width * math.ceil(count / (2 * width)) for count, width in counts]
        field = self._on_points(verification.field, points)
        return Reference(settings.widths, field, verification.norm, verification.norm.of(field))

    def compare(self, settings: Settings, reference: Reference) -> Comparison | None:
        """None if the run fails. Outside its box, a field counts as 0."""
        if not (found := self._run_unless_it_fails(settings)):
            return None
        verification, trial = found
        grid = reference.field.grid
        axes = zip(grid.points, reference.widths, settings.widths, strict=True)
        field = self._on_points(verification.field, [n * own // wide for n, wide, own in axes])
        distance = reference.norm.distance_within(grid, field, reference.field)
        return Comparison(trial, distance / reference.size)

    def attempt(self, settings: Settings) -> Trial | None:
        """None if the run fails."""
        _, trial = self._run_unless_it_fails(settings) or (None, None)
        return trial

    def _run_unless_it_fails(self, settings: Settings) -> tuple[Verification, Trial] | None:
        try:
            return self._run(settings)
        except Interrupted:
            raise
        except PdrlogseError:
            return None

    def _run(self, settings: Settings) -> tuple[Verification, Trial]:
        self._check_time()
        self.count += 1
        case = self.freedom.case_with(settings)
        run = Verification(case, self._comm, between_batches=self._check_time)
        cost, seconds = step_cost(case) * run.steps, self._comm.allreduce(run.seconds, MPI.MAX)
        warnings = {warning["kind"]: warning for warning in run.warnings}
        return run, Trial(settings, cost, run.steps, seconds, warnings, run.ends, run.estimate)

    def _on_points(self, field: Solution, points: list[int]) -> Solution:
        grid = Grid(tuple(points), field.grid.bounds, field.grid.boundaries)
        with contextlib.closing(Decomposition(grid, self._comm)) as decomposition:
            return Solution(grid, decomposition.subdomain, field.on(decomposition))

    def _check_time(self) -> None:
        if (left := self.seconds_left()) < 0:
            raise Interrupted(
                "A signal ended the search." if math.isinf(left) else "The time limit was reached."
            )
