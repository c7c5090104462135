"""The steps along a branch: its rows, its special points and its end. Collective."""

import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.files import read_stored
from pdrlogse.runtime.parallel import on_root
from pdrlogse.spelling import option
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
from pdrlogse.stationary.stability import spectrum_of
from pdrlogse.storage import atomic
from pdrlogse.storage.branches import FOLD, STABILITY_CHANGE, Branch, BranchFolder, BranchRow
from pdrlogse.storage.header import read_header
from pdrlogse.workflows.running.control import Control
from pdrlogse.workflows.running.job import Job
from pdrlogse.workflows.stationary.family import Family

MOST_POINTS = 1000
BISECTIONS = 10  # of a step, to place a change of stability
LEAST_SLOPE = 1e-7  # of the first step: its share of the range, over its length
SHORTEST_JUMP = 1e-3  # a step that is shorter is taken to stay on its branch
# Shares of the mass at which a branch ends: in the highest modes, and at the edge of the box.
LARGEST_TAIL, LARGEST_EDGE = 1e-4, 1e-3
LEAST_NONLINEARITY = 1e-5  # ⟨|ρF′|⟩, relative to the state's frequency


class _Examined(NamedTuple):
    point: Point
    row: BranchRow
    warnings: list[RunWarning]
    residual: float

    @property
    def is_unstable(self) -> bool:
        return self.row.growth_rate > 0


class _Ended(Exception):
    def __init__(self, state: Any, reason: str) -> None:
        self.state, self.reason = state, reason


class Follower:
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
                self._add([self._examined(first)])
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
        length = self._record.step
        while True:
            step = self._step(start, length)
            self._check_departure(step)
            last = self._examined(step.foothold.point)
            if (events := self._events(start, step, last)) is not None:
                sign = math.copysign(1, step.foothold.tangent.value)
                self._add([*events, last], sign, step.next_length)
                return step.foothold
            length = step.length / 3

    def _check_departure(self, step: Step) -> None:
        record = self._record
        share = (step.foothold.point.value - record.first) / (record.end - record.first)
        if len(record.rows) == 1 and share < LEAST_SLOPE * step.length:
            raise _Ended(
                "failed",
                f"No branch leaves the state at {self._place} in that direction. This happens if "
                "the change breaks a symmetry, for example when a potential is switched on for a "
                "free soliton. Start from a value slightly closer to the end value.",
            )

    def _step(self, start: Foothold, length: float) -> Step:
        try:
            return self._continuation.step(start, length)
        except Stalled:
            raise _Ended(
                "failed",
                f"The branch could not be followed beyond {self._place}: Newton's method failed "
                "for every step size. The branch may end there or meet another one, or the grid "
                "may be too coarse.",
            ) from None

    def _events(self, start: Foothold, step: Step, last: _Examined) -> list[_Examined] | None:
        """The special points within a step, in their order. None if it has left the branch."""
        continuation, found = self._continuation, {}
        if (self._record.rows[-1].growth_rate > 0) != last.is_unstable:
            change = self._change_of_stability(start, step, last)
            if not change and step.length > SHORTEST_JUMP:
                return None
            found[STABILITY_CHANGE] = change or last
        if start.tangent.value * step.foothold.tangent.value < 0:
            fold = continuation.fold(start, step)
            found[FOLD] = self._examined(fold) if fold else last
        marked = (one._replace(row=one.row._replace(event=event)) for event, one in found.items())
        return sorted(marked, key=lambda one: continuation.distance(start, one.point))

    def _change_of_stability(
        self, start: Foothold, step: Step, last: _Examined
    ) -> _Examined | None:
        """None if there is a gap between the two sides, as where a tilt unfolds a pitchfork."""
        low, high, before, beyond = 0.0, step.length, start.point, last.point
        for _ in range(BISECTIONS):
            if not (point := self._continuation.between(start, step, middle := (low + high) / 2)):
                return None
            # Its mode of frequency 0 would get a warning on any grid.
            examined = self._examined(point, judges_modes=False)
            if examined.is_unstable == last.is_unstable:
                high, beyond = middle, point
            else:
                low, before = middle, point
        return (
            examined if self._continuation.separation(before, beyond) < 4 * (high - low) else None
        )

    def _add(self, points: list[_Examined], sign: float = 0, step: float = 0) -> None:
        """All of them or none, so that a branch goes on from a whole step."""
        record = self._record
        if self._folder:
            self._job.write(self._folder.make_room)
            for number, one in enumerate(points, start=len(record.rows)):
                self._save(one, self._folder.state_file(number))
        for one in points:
            self._job.reporter.say(_line(len(record.rows), one.row))
            record.rows.append(one.row)
            record.add_warnings([found | {"value": one.point.value} for found in one.warnings])
        record.sign, record.step = sign or record.sign, step or record.step
        self._publish()

    def _save(self, examined: _Examined, path: Path) -> None:
        mu = examined.row.chemical_potential
        with self._family.workspace(examined.point.value) as workspace:
            workspace.localised = self._record.localised
            numbers = {"chemical_potential": mu, "residual": examined.residual}
            workspace.save(path, workspace.hold(examined.point.u), examined.warnings, numbers)

    def _examined(self, point: Point, judges_modes: bool = True) -> _Examined:
        with self._family.workspace(point.value) as workspace:
            workspace.localised, problem = self._record.localised, workspace.problem
            state = workspace.hold(point.u)
            hamiltonian = workspace.hamiltonian(state.targets.mass)
            at = hamiltonian.evaluate(state.u)
            spectrum = spectrum_of(problem, hamiltonian, at, 0, workspace.localised, unreported)
            alarms = [*workspace.warnings_of(state), *spectrum.warnings * judges_modes]
            series, unit = workspace.series(state), hamiltonian.frequency_unit(at)
            row = BranchRow(
                value=point.value,
                mass=state.targets.mass,
                energy=state.targets.energy,
                chemical_potential=at.mu + hamiltonian.offset,
                growth_rate=spectrum.growth_rate,
                growing_modes=sum(mode.frequency.imag > 0 for mode in spectrum.modes),
                event="",
                warnings=",".join(dict.fromkeys(one["kind"] for one in alarms)),
                spectral_tail=float(series.spectral_tail[0]),
                edge_mass=float(series.edge_mass[0]),
                nonlinearity=hamiltonian.inner(at.u, np.abs(at.linearization) * at.u) / unit,
            )
            self._record.localised = workspace.localised
            return _Examined(point, row, alarms, hamiltonian.error(at))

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
            raise _Ended(
                "finished", f"The state has become a mode of the linear equation at {place}."
            )
        if len(record.rows) >= MOST_POINTS:
            reason = (
                f"The branch has reached the limit of {MOST_POINTS} points at {place}. Start a new "
                "branch from there."
            )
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
                    f"{path} is not stationary in this potential, so the stored branch was "
                    f"computed with a different potential. Choose another {option('out')}, or give "
                    f"{option('overwrite', True)}."
                )
        self._job.reporter.say(f"Resuming from point {len(self._record.rows) - 1}, {self._place}.")
        return Point(u, value)

    def _publish(self) -> None:
        if folder := self._folder:
            self._job.write(lambda: folder.write(self._record))


def _heading(key: str) -> str:
    names = (key.rpartition(".")[2][-16:], "mass", "energy", "μ", "growth rate")
    return "point" + "".join(f"{name:>17}" for name in names)


def _line(number: int, row: BranchRow) -> str:
    numbers = (row.value, row.mass, row.energy, row.chemical_potential, row.growth_rate)
    remarks = filter(None, [row.event, f"warning: {row.warnings}" * bool(row.warnings)])
    return f"{number:5}{''.join(f'{one:17.9g}' for one in numbers)}  {', '.join(remarks)}".rstrip()
