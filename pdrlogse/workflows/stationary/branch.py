"""`branch`: follow a stationary state as one number changes. Collective."""

import dataclasses
import json
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import number_argument
from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.files import read_stored
from pdrlogse.inputs.fingerprint import are_alike
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, ArrayOrFunction, UserFields
from pdrlogse.runtime.parallel import check_agreement, on_root
from pdrlogse.spelling import call, option
from pdrlogse.stationary.continuation import (
    FIRST_STEP,
    Continuation,
    Foothold,
    Point,
    Stalled,
    Step,
)
from pdrlogse.stationary.goal import Goal, unreported
from pdrlogse.stationary.nearest import real_if_possible
from pdrlogse.stationary.stability import refuse_unless_conservative, spectrum_of
from pdrlogse.storage import atomic
from pdrlogse.storage.branches import FOLD, STABILITY_CHANGE, Branch, BranchFolder, BranchRow
from pdrlogse.storage.folder import RUNS, make_fresh, path_argument
from pdrlogse.storage.header import read_header
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.workflows.running.control import Control
from pdrlogse.workflows.running.job import Job, new_job
from pdrlogse.workflows.simulation import warn_of
from pdrlogse.workflows.stationary.family import Family
from pdrlogse.workflows.stationary.nearest import Constraint, converged_from_start, of_the_distance
from pdrlogse.workflows.stationary.states import goal_argument

if TYPE_CHECKING:
    import xarray as xr

MOST_POINTS = 1000
BISECTIONS = 10  # of a step, to place a change of stability
# Shares of the mass at which a branch ends: in the highest modes, and at the edge of the box.
LARGEST_TAIL, LARGEST_EDGE = 1e-4, 1e-3
LEAST_NONLINEARITY = 1e-5  # ⟨|ρF′|⟩, relative to the state's frequency


class BranchRequest(NamedTuple):
    key: str
    end: float
    constraint: Constraint
    goal: Goal
    overwrite: bool


def branch(
    case: Source,
    key: str,
    end: float,
    out: str | os.PathLike[str] | None = None,
    *,
    mass: float | None = None,
    chemical_potential: float | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 10000,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    overwrite: bool = False,
    walltime: str | float | None = None,
    pass_signal: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> "xr.Dataset":
    """Follow the state that `stationary_state` finds, around folds, as a `key` changes to `end`.

    The key is a real one of the case, "mass" or "chemical_potential". With a folder `out`, every
    state is kept, and the same call goes on with a branch that was stopped. `walltime` and
    `pass_signal` are as for `run`.

    The Dataset has `value`, `mass`, `energy`, `chemical_potential`, `growth_rate` and `event` over
    `point`. Its attributes `state` and `reason` say how the branch ended.
    """
    from pdrlogse.postprocess.branches import branch_dataset

    folder, given = (
        None if out is None else path_argument(out, "out"),
        UserFields(initial, potential),
    )
    if not isinstance(key, str):
        raise InputError(f'`key=` needs a name such as "equation.lambda", not {repr(key)[:40]}.')
    constraint = Constraint.checked(mass, chemical_potential)
    goal = goal_argument(tolerance, max_iterations)
    request = BranchRequest(key, number_argument("end", end), constraint, goal, overwrite)
    with new_job(comm, walltime, quiet, pass_signal=pass_signal) as job:
        numbers = {"key": key, "end": request.end, **constraint._asdict(), **goal.settings}
        check_agreement(job.comm, case=case, out=folder, **given.forms, **numbers)
        loaded = on_root(job.comm, lambda: load_case(case))
        warn_of(notes_of(loaded), job.comm)
        found = follow_branch(job, loaded, request, folder, writes=bool(folder), given=given)
    if quiet and found.state == "failed":
        warn_of([found.reason], job.comm)
    return branch_dataset(found, folder)


def follow_branch(
    job: Job,
    case: Case,
    request: BranchRequest,
    out: Path | None,
    writes: bool = True,
    given: UserFields = NO_USER_FIELDS,
) -> Branch:
    """If it `writes`, then by default into a fresh folder."""
    comm, case = job.comm, given.named_in(case)
    family, mu = Family(case, request.key, comm, given), request.constraint.chemical_potential
    if writes:
        check_shared_folder(comm, out or RUNS)
    with family.workspace() as workspace:
        refuse_unless_conservative(workspace.problem, "A branch")
        start = workspace.start()
        family.constraint = Constraint(request.constraint.mass or start.targets.mass, mu)
        family.check_end(request.end)
        record = Branch(family.key, family.first, request.end, _settings(case, request))
        record.fingerprint, record.localised = workspace.inputs.fingerprint, workspace.localised
        for reading in workspace.inputs.readings:
            job.reporter.say(reading)
        if out:
            on_root(comm, BranchFolder(out).check_usable)
        if earlier := on_root(comm, lambda: None if request.overwrite else _earlier(out, record)):
            record, point = earlier, None
        else:
            hamiltonian = family.hamiltonian_in(workspace, record.first)
            nearest = converged_from_start(workspace, hamiltonian, request.goal)
            point = Point(nearest.stationary.at.u, record.first)
            record.add_warnings(of_the_distance(nearest))
    folder = None
    if writes:
        job.hold(out or on_root(comm, lambda: make_fresh("branch")))
        folder = BranchFolder(job.folder.path)
        if point:
            job.write(folder.clear)
    _Follower(job, family, record, folder, request.goal).follow(point)
    job.reporter.say("\n".join(_summary(record, folder)))
    return record


def _settings(case: Case, request: BranchRequest) -> str:
    """All that the points depend on, but for the end."""
    tables = case.model_dump(
        mode="json", exclude={"time", "scheme", "output"}, exclude_defaults=True
    )
    asked = {**request.constraint._asdict(), "tolerance": request.goal.tolerance}
    return json.dumps({**tables, **asked}, sort_keys=True)


def _earlier(out: Path | None, wanted: Branch) -> Branch | None:
    """The branch to go on with. Its end may move further out."""
    if not (out and (found := BranchFolder(out).read()) and found.rows):
        return None
    is_same = (found.key, found.settings) == (wanted.key, wanted.settings)
    if is_same and found.fingerprint:
        is_same = are_alike(found.fingerprint, wanted.fingerprint)
    if not is_same or (wanted.end - found.first) / (found.end - found.first) < 1:
        raise InputError(
            f"{out} holds another branch, of {found.key} from {found.first:g} to {found.end:g}. It "
            f"can go on only with the same settings, and the same end or a farther one. Choose "
            f"another {option('out')}, or give {option('overwrite', True)}."
        )
    return dataclasses.replace(found, end=wanted.end)


class _Ended(Exception):
    def __init__(self, state: Any, reason: str) -> None:
        self.state, self.reason = state, reason


class _Follower:
    def __init__(
        self, job: Job, family: Family, record: Branch, folder: BranchFolder | None, goal: Goal
    ) -> None:
        self._job, self._family, self._record, self._folder = job, family, record, folder
        self._continuation = Continuation(family, job.comm, record.first, record.end, goal)
        stop_files = job.stop_files | ({job.folder.stop_file: "stop-file"} if folder else {})
        self._control = Control(job.comm, stop_files, job.deadline, math.inf)

    def follow(self, first: Point | None) -> None:
        """From its first point, or else from the last one in the folder."""
        record, display = self._record, self._job.reporter.display()
        point = first or self._last_stored()
        record.state, record.reason, share = "running", "", 0.0
        self._job.reporter.say(_heading(record.key))
        try:
            if first:
                record.sign, record.step = math.copysign(1, record.end - record.first), FIRST_STEP
                self._add([(first, "")])
            self._check_end()
            foothold = self._continuation.foothold(point, record.sign)
            while True:
                began = time.monotonic()
                foothold = self._advance(foothold)
                self._control.note_step(time.monotonic() - began, was_sampled=False)
                self._check_end()
                share = (foothold.point.value - record.first) / (record.end - record.first)
                display.update(share, f"{record.key} = {foothold.point.value:.6g}")
                if reason := self._control.poll().stop:
                    raise _Ended("stopped", reason)
        except _Ended as ending:
            record.state, record.reason = ending.state, ending.reason
        except RunError as error:
            record.state, record.reason = "failed", str(error)
        finally:
            display.close(share, "")
        if record.reason == "stop-file":
            self._job.write(lambda: atomic.discard(self._job.folder.stop_file))
        self._publish()

    def _advance(self, start: Foothold) -> Foothold:
        record = self._record
        try:
            step = self._continuation.step(start, record.step)
        except Stalled:
            raise _Ended(
                "failed",
                f"The branch could not be followed beyond {self._place}: Newton's method failed "
                "for every step. It may end there or meet another, or the grid may be too coarse.",
            ) from None
        end = step.foothold
        found = [*self._events(start, step), (end.point, "")]
        self._add(found, math.copysign(1, end.tangent.value), step.next_length)
        return end

    def _events(self, start: Foothold, step: Step) -> list[tuple[Point, str]]:
        """The special points within a step, in their order."""
        continuation, found = self._continuation, []
        if start.tangent.value * step.foothold.tangent.value < 0:
            found.append((continuation.fold(start, step.length), FOLD))
        was_unstable = self._record.rows[-1].growth_rate > 0
        if was_unstable != self._is_unstable(step.foothold.point):
            low, high, point = 0.0, step.length, None
            for _ in range(BISECTIONS):
                if not (middle := continuation.at_distance(start, (low + high) / 2)):
                    break
                is_before = self._is_unstable(point := middle) == was_unstable
                low, high = ((low + high) / 2, high) if is_before else (low, (low + high) / 2)
            found.append((point, STABILITY_CHANGE))
        placed = [(point or step.foothold.point, event) for point, event in found]
        return sorted(placed, key=lambda one: continuation.distance(start, one[0]))

    def _is_unstable(self, point: Point) -> bool:
        return self._examined(point, keep_as=None)[0].growth_rate > 0

    def _add(self, points: list[tuple[Point, str]], sign: float = 0, step: float = 0) -> None:
        """All of them or none, so that a branch goes on from a whole step."""
        record, rows, alarms = self._record, list[BranchRow](), []
        for point, event in points:
            row, its_warnings = self._examined(point, keep_as=len(record.rows) + len(rows))
            rows.append(row._replace(event=event))
            alarms += [one | {"value": point.value} for one in its_warnings]
        for row in rows:
            self._job.reporter.say(_line(len(record.rows), row))
            record.rows.append(row)
        record.add_warnings(alarms)
        record.sign, record.step = sign or record.sign, step or record.step
        self._publish()

    def _examined(self, point: Point, keep_as: int | None) -> tuple[BranchRow, list[RunWarning]]:
        with self._family.workspace(point.value) as workspace:
            workspace.localised, problem = self._record.localised, workspace.problem
            state = workspace.hold(point.u)
            hamiltonian = workspace.hamiltonian(state.targets.mass)
            at = hamiltonian.evaluate(state.u)
            spectrum = spectrum_of(problem, hamiltonian, at, 0, workspace.localised, unreported)
            alarms, mu = [*workspace.warnings_of(state), *spectrum.warnings], at.mu
            mu += hamiltonian.offset
            if self._folder and keep_as is not None:
                self._job.write(self._folder.make_room)
                numbers = {"chemical_potential": mu, "residual": hamiltonian.error(at)}
                workspace.save(self._folder.state_file(keep_as), state, alarms, numbers)
            series, unit = workspace.series(state), hamiltonian.frequency_unit(at)
            row = BranchRow(
                value=point.value,
                mass=state.targets.mass,
                energy=state.targets.energy,
                chemical_potential=mu,
                growth_rate=spectrum.growth_rate,
                growing_modes=sum(mode.frequency.imag > 0 for mode in spectrum.modes),
                event="",
                warnings=",".join(dict.fromkeys(one["kind"] for one in alarms)),
                spectral_tail=float(series.spectral_tail[0]),
                edge_mass=float(series.edge_mass[0]),
                nonlinearity=hamiltonian.inner(at.u, np.abs(at.linearization) * at.u) / unit,
            )
            self._record.localised = workspace.localised
        return row, alarms

    def _check_end(self) -> None:
        record, last, place = self._record, self._record.rows[-1], self._place
        if last.spectral_tail > LARGEST_TAIL:
            reason = f"The grid does not resolve the state at {place}. Raise grid.points."
            raise _Ended("failed", reason)
        if last.edge_mass > LARGEST_EDGE:
            reason = f"The state has spread to the edge of the box at {place}. Widen grid.bounds."
            raise _Ended("failed", reason)
        if last.value == record.end:
            raise _Ended("finished", f"The branch has reached {place}.")
        if last.value == record.first and len(record.rows) > 1:
            raise _Ended("finished", f"The branch has turned back, and returned to {place}.")
        has_fixed_mu = self._family.constraint.chemical_potential is not None
        if has_fixed_mu and last.nonlinearity < min(
            LEAST_NONLINEARITY, record.rows[0].nonlinearity
        ):
            raise _Ended("finished", f"The state has faded into a linear mode at {place}.")
        if len(record.rows) >= MOST_POINTS:
            reason = f"The branch has {MOST_POINTS} points at {place}. Start a new one from there."
            raise _Ended("failed", reason)

    @property
    def _place(self) -> str:
        return f"{self._record.key} = {self._record.rows[-1].value:.9g}"

    def _last_stored(self) -> Point:
        value, folder = self._record.rows[-1].value, BranchFolder(self._job.folder.path)
        path = folder.state_file(len(self._record.rows) - 1)
        header = on_root(self._job.comm, lambda: read_header(path))
        with self._family.workspace(value) as workspace:
            read_stored(path, header, "u", workspace.problem.decomposition, workspace.fields.u)
            hamiltonian = self._family.hamiltonian_in(workspace, value)
            at = hamiltonian.evaluate(u := real_if_possible(hamiltonian, workspace.fields.u))
            allowed = 10 * hamiltonian.reachable(at, self._continuation.goal.tolerance)
            if not hamiltonian.error(at) <= allowed:
                raise InputError(
                    f"{path} is not stationary in this potential, so the branch began with another "
                    f"one. Choose another {option('out')}, or give {option('overwrite', True)}."
                )
        self._job.reporter.say(f"Going on from point {len(self._record.rows) - 1}, {self._place}.")
        return Point(u, value)

    def _publish(self) -> None:
        if folder := self._folder:
            self._job.write(lambda: folder.write(self._record))


def _heading(key: str) -> str:
    names = (key[-15:], "mass", "energy", "μ", "growth rate")
    return "point" + "".join(f"{name:>17}" for name in names)


def _line(number: int, row: BranchRow) -> str:
    numbers = (row.value, row.mass, row.energy, row.chemical_potential, row.growth_rate)
    remarks = filter(None, [row.event, f"warning: {row.warnings}" * bool(row.warnings)])
    return f"{number:5}{''.join(f'{one:17.9g}' for one in numbers)}  {', '.join(remarks)}".rstrip()


def _summary(record: Branch, folder: BranchFolder | None) -> Iterator[str]:
    yield from record.events()
    yield from record.warning_lines()
    if record.state != "stopped":
        yield record.reason
    elif folder:
        yield f"Stopped ({record.reason}). With {option('out', str(folder.path))}, it goes on."
    else:
        yield f"Stopped ({record.reason})."
    if folder:
        yield f"The table is {folder.table_file}; {call('plot', folder.path)} draws it."
