"""The errors of one run, measured by reruns: at half the step, on finer points, in a wider box.

Each rerun changes one thing, so the other two errors cancel in its distance from the run. Nothing
is written, and only one run is in memory at a time. A run on strips is first repeated on the whole
box, which gives the error of its cuts, and the other reruns are compared with that one. Collective.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.case.loading import load_case
from pdrlogse.case.schema import Case, has_noise, is_driven
from pdrlogse.diagnostics import advice
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.equation.drive import Substep
from pdrlogse.errors import InputError, PdrlogseError
from pdrlogse.inputs.fields import sample_key
from pdrlogse.inputs.files import read_stored
from pdrlogse.inputs.fingerprint import are_alike, points_of
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, UserFields
from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import on_root
from pdrlogse.solver.loop import BetweenBatches, EveryInterval, Task, advance
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.starting import Inputs, Start, read_initial_data, start_of
from pdrlogse.solver.stepper import Stepper
from pdrlogse.solver.substeps import each_split
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid, fast_count
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.header import read_header
from pdrlogse.workflows.accuracy.solutions import Norm, Solution
from pdrlogse.workflows.accuracy.wider_box import ENLARGEMENT, Ends, WiderBox

IMPROVEMENT = 0.1  # of the error, that the advice on the step aims at
ACCUMULATED_ROUND_OFF = 1e-11  # as it adds up over a run
# How sentences name the sources of error that have a rerun of their own.
SOURCE_NAMES = {"step": "time step", "points": "grid resolution", "box": "box size"}


class Finding(NamedTuple):
    source: (
        str  # cuts, step, points or box; or history, if a run was not made with one case throughout
    )
    error: float  # relative, in L²; NaN if the rerun failed
    rerun: str  # what was changed, or why it failed
    advice: str = ""


def total_error(findings: Iterable[Finding]) -> float:
    return math.hypot(*(finding.error for finding in findings))


class _Rerun(NamedTuple):
    field: Solution
    estimate: float  # of its time error


class _Baseline(NamedTuple):
    """What the reruns on other grids are compared with, and how it split the run's steps."""

    field: Solution
    splits: int


class _UnevenStep(NamedTuple):
    """One that was adaptive, or had substeps."""

    end: float
    substeps: tuple[Substep, ...] | None


class Verification:
    """Makes the run itself. With a `folder`, it ends at the last snapshot there.

    `field`, `warnings`, `estimate`, `steps` and `seconds` are those of that run. `between_batches`
    is called during all runs, and may raise to end them.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm,
        folder: RunFolder | None = None,
        given: UserFields = NO_USER_FIELDS,
        between_batches: Callable[[], None] = lambda: None,
    ) -> None:
        self._tasks = [Task(between_batches, BetweenBatches())]
        case = given.named_in(case)
        self.case, self._comm, self._folder, self._given = case, comm, folder, given
        self.time, self._stored = case.time.end, None
        last = on_root(comm, folder.snapshots)[-1:] if folder else []
        header = on_root(comm, lambda: read_header(last[0])) if last else None
        if folder:
            self.time = header.time if header else 0
        if folder and not self.time:
            raise InputError(
                f"{folder.path} has no snapshot after t = 0. To verify its case, give "
                f"{folder.case_file}."
            )
        if case.grid.strips > 1:
            _check_room_for_the_whole_box(case, comm.size)
        self._step_size = min(case.time.step, self.time)
        with Problem.build(case, comm, given, sampler=self._first_sample) as problem:
            stepper, inputs = self._begin(problem)
            stepper.limit.check()
            if header:
                _check_same_start(header.initial_fingerprint, inputs.fingerprint)
            self._advance(stepper, inputs)
            if last:
                self._stored = Solution.of(problem, self._read(last[0], "u", problem.decomposition))
        self.norm = Norm(comm, within=self._wider.interior)
        self._size, self.ends = self.norm.of(self.field), self._wider.ends

    def findings(self) -> Iterator[Finding]:
        of_the_run = self.field
        if self.case.grid.strips > 1:
            yield self._cuts()
        self._baseline = _Baseline(self.field, splits=1)
        for source, measure in (("step", self._step), ("points", self._points), ("box", self._box)):
            try:
                yield measure()
            except PdrlogseError as error:
                yield Finding(source, math.nan, str(error))
        # Round-off, which differs between processors, stays far below this unless it matters.
        if self._stored and (apart := self._distance_to(self._stored, of_the_run)) > 1e-10:
            fix = "Run it again from the start with its present settings."
            yield Finding("history", apart, "an uninterrupted run of the folder's case.toml", fix)

    def _cuts(self) -> Finding:
        whole = self._rerun({})
        error = self._distance_to(whole.field)
        self.field, self.estimate = whole
        return Finding("cuts", error, "grid.strips = 1", self._cuts_advice)

    def _step(self) -> Finding:
        """The rerun has an error too. The two runs' own estimates tell how much of one."""
        halved = self._rerun({}, splits=2)
        if self._is_near_the_limit:
            self._baseline = _Baseline(halved.field, splits=2)
        share = np.clip(halved.estimate / (self.estimate or 1), 2.0**-self._order, 0.5)
        error = self._distance_to(halved.field) / (1 - share)
        step = f"time.step = {self._step_size / 2:g}"
        return Finding(
            "step", error, "each step halved" if self._uneven else step, self._step_advice
        )

    def _points(self) -> Finding:
        points = [fast_count(ENLARGEMENT * count) for count in self.case.grid.points]
        setting = f"grid.points = {points}"
        field, splits = self._baseline
        error = self._distance_to(self._rerun({"grid.points": points}, splits).field, field)
        return Finding("points", error, setting, self._advice_to_try(setting))

    def _box(self) -> Finding:
        wider = self._wider
        if wider.grid.points == self.case.grid.points:
            walls = len(self.field.grid.walled_axes) == len(wider.ends)
            closed = "the walls are" if walls else "the box is"
            return Finding("box", 0.0, f"no rerun, because {closed} part of the problem")
        changes, (field, splits) = wider.changes(), self._baseline
        in_wider = self._rerun(changes, splits).field
        error = self.norm.distance_within(wider.compared, field, in_wider) / self._size
        error /= 1 - wider.remaining_error
        bounds = ", ".join(f"[{low:.6g}, {high:.6g}]" for low, high in wider.grid.bounds)
        setting = f"grid.bounds = [{bounds}] and grid.points = {list(wider.grid.points)}"
        if absorber := changes.get("equation.absorber"):
            widths = ", ".join(f"{width:.6g}" for width in absorber["width"])
            setting = f"equation.absorber.width = [{widths}], {setting}"
        fix = self._advice_to_try(setting)
        if wider.confinement().interior:
            fix = f"Remove the absorbing layers from equation.potential. {fix}"
        if Ends.PERHAPS_A_RING in wider.ends:
            fix += (
                " If the domain is meant to be periodic, this is not an error: set grid.unbounded "
                "to false."
            )
        return Finding("box", error, setting, fix)

    def _advice_to_try(self, setting: str) -> str:
        if any(warning["kind"] == "jump" for warning in self.warnings):
            return "Remove the jump at the edge first, because refining the grid cannot fix it."
        return f"Set {setting}, and verify again to see whether that is enough."

    def _distance_to(self, other: Solution, field: Solution | None = None) -> float:
        return self.norm.distance(field or self.field, other) / self._size

    def _begin(self, problem: Problem) -> Start:
        """Start it, and keep what the reruns cannot get from a formula."""
        case, folder = self.case, self._folder
        is_array = bool(case.initial and case.initial.file) and not callable(self._given.initial)
        is_sampled = is_array or has_noise(case)
        if is_sampled and folder and folder.snapshot(0) in on_root(self._comm, folder.snapshots):
            u = problem.space.new_field()
            u[...] = self._read(folder.snapshot(0), "u", problem.decomposition)
            start = Start(Stepper(problem, u), Inputs(case))
        else:
            start = start_of(problem)
        self._start = Solution.of(problem, start.stepper.now.u) if is_sampled else None
        sampled = problem.equation.sampled
        self._sampled = {key: Solution.of(problem, sampled[key]) for key in case.equation.file_keys}
        return start

    def _advance(self, stepper: Stepper, inputs: Inputs) -> None:
        diagnostics = Diagnostics.starting(stepper, inputs)
        self._wider = WiderBox(stepper.problem, diagnostics.localised, diagnostics.boundary.layers)
        self._uneven: list[_UnevenStep] = []

        def note() -> None:
            now = stepper.now
            if now.substeps or stepper.is_adaptive:
                self._uneven.append(_UnevenStep(now.clock.time, now.substeps))

        landing = EveryInterval(self.case.output.snapshot_every or self.time, exactly=True)
        tasks = [diagnostics.task(), Task(note, BetweenBatches()), Task(lambda: None, landing)]
        began = time.monotonic()
        advance(stepper, self.time, [*tasks, *self._tasks])
        self.seconds = time.monotonic() - began
        # An adaptive step is taken whole and in two halves, and so are substeps, to find them.
        extra = sum(3 * len(one.substeps or [one]) - 1 for one in self._uneven)
        self.steps = stepper.now.clock.step + extra
        self.field = Solution.of(stepper.problem, stepper.now.u)
        self.warnings = diagnostics.warnings()
        estimate = stepper.now.time_error.at(self.time)
        self.estimate, self._order = estimate.total, stepper.scheme.order
        self._step_advice = advice.to_reduce(stepper, estimate, IMPROVEMENT)
        self._cuts_advice = advice.for_cuts(stepper.problem)
        # More points or a wider box shorten the stable step of a rotating frame.
        is_near = ENLARGEMENT * self._step_size > stepper.limit.stable_step
        self._is_near_the_limit = is_near and bool(stepper.problem.equation.rotation)

    def _rerun(self, changes: dict[str, Any], splits: int = 1) -> _Rerun:
        """With each of the run's steps and substeps split into so many."""
        step = self._step_size / splits
        if self.case.time.tolerance:  # then it only has to be as long as any step of the run
            step = self._step_size if is_driven(self.case) else self.time
        fixed = {"time.step": step, "time.tolerance": None, "output.snapshot_every": None}
        case = load_case(self.case, changes | fixed | {"grid.strips": 1})
        confinement = self._wider.confinement() if "grid.bounds" in changes else None
        with Problem.build(
            case, self._comm, self._given, sampler=self._sample, confinement=confinement
        ) as problem:
            u = problem.space.new_field()
            if self._start:
                u[...] = self._moved(self._start, problem.decomposition, is_potential=False)
            else:
                read_initial_data(problem, u)
            stepper = Stepper(problem, u, finds_substeps=False)
            for end, substeps in self._uneven:
                if substeps:
                    advance(stepper, substeps[0].start, self._tasks)
                    stepper.step_through(each_split(substeps, splits))
                else:  # an adaptive step was two halves
                    for until in np.linspace(stepper.now.clock.time, end, 2 * splits + 1)[1:]:
                        advance(stepper, float(until), self._tasks)
            advance(stepper, self.time, self._tasks)
            estimate = stepper.now.time_error.size_at(self.time)
            return _Rerun(Solution.of(problem, stepper.now.u), estimate)

    def _first_sample(self, case: Case, key: str, decomposition: Decomposition) -> Array:
        """A run's own checkpoint has its arrays, whatever became of their files."""
        checkpoints = on_root(self._comm, self._folder.checkpoints) if self._folder else []
        if key in case.equation.file_keys and checkpoints:
            return self._read(checkpoints[-1], f"restart/{key}", decomposition)
        return sample_key(case, key, decomposition, given=getattr(self._given, key, None))

    def _sample(self, case: Case, key: str, decomposition: Decomposition) -> Array:
        given = getattr(self._given, key, None)
        if key in case.equation.file_keys and not callable(given):
            return self._moved(self._sampled[key], decomposition, is_potential=True)
        return sample_key(case, key, decomposition, given=given)

    def _moved(self, array: Solution, decomposition: Decomposition, is_potential: bool) -> Array:
        if decomposition.grid.bounds == array.grid.bounds:
            return array.on(decomposition, is_potential=is_potential)
        return array.on(decomposition, self._wider.padding(is_potential))

    def _read(self, path: Path, name: str, decomposition: Decomposition) -> Array:
        header = on_root(self._comm, lambda: read_header(path))
        values = np.empty(decomposition.subdomain.shape, np.complex128)
        read_stored(path, header, name, decomposition, values)
        return values


def _check_room_for_the_whole_box(case: Case, ranks: int) -> None:
    try:
        Grid.of(case).process_grid(ranks)
    except InputError as error:
        raise InputError(f"A run on strips is verified against the whole box. {error}") from None


def _check_same_start(record: str, read: str) -> None:
    """A branch has no snapshot of t = 0, and the file that it began from may have changed."""
    if record and read and points_of(record) == points_of(read) and not are_alike(record, read):
        raise InputError(
            "initial.file no longer holds the data that the run began with, and the folder has no "
            "snapshot of t = 0. Put the old file back."
        )
