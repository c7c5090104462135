"""Stepping from event to event, and writing what is due."""

import contextlib
import json
import math
import shlex
import time
from typing import Any

from pdrlogse.case.durations import describe_duration, parse_duration
from pdrlogse.driver.control import REASONS, Control, Verdict
from pdrlogse.driver.job import Job
from pdrlogse.driver.recorder import Recorder
from pdrlogse.driver.trust import new_warnings
from pdrlogse.errors import RunError
from pdrlogse.parallel import on_root
from pdrlogse.solver.saving import Saver
from pdrlogse.solver.solver import Solver
from pdrlogse.storage import atomic, diagnostics
from pdrlogse.storage.header import UNKNOWN
from pdrlogse.storage.status import State, Status

STATUS_INTERVAL = 2.0


class Loop:
    """Carries a solver to its end, or to a stop, in the job's folder. Collective.

    At each step the row comes first, then the snapshot, then the checkpoint. So a checkpoint
    always has all the output up to its step, and a restart writes only what comes after.
    """

    def __init__(
        self,
        job: Job,
        solver: Solver,
        localised: str = UNKNOWN,
        warnings: list[dict[str, Any]] | None = None,
    ) -> None:
        self._job, self._solver, self._folder = job, solver, job.folder
        self._saver, self._recorder = Saver(solver), Recorder(solver, localised)
        every = solver.case.output.checkpoint_every
        by_wall = parse_duration(every) if isinstance(every, str) else math.inf
        self._checkpoint_every = None if isinstance(every, str) else every
        self._control = Control(job.comm, job.folder.stop_file, job.deadline, by_wall)
        # A new run times its first checkpoint; a resumed one goes by the last job's.
        if earlier := on_root(job.comm, job.folder.status):
            self._control.write_seconds = earlier.checkpoint_seconds
        self._status = Status(
            end=solver.case.time.end,
            warnings=warnings or [],
            ranks=job.comm.size,
            start_step=solver.clock.step,
            seconds={"setup": 0.0, "stepping": 0.0, "output": 0.0},
            folder=job.folder.path,
        )
        self._status_written = self._began = time.monotonic()
        self._last_row = self._last_snapshot = self._last_checkpoint = -1

    def run(self, resumed: bool) -> Status:
        """`resumed` says that the folder already has the output of the present step."""
        try:
            self._begin(resumed)
            reason = self._march()
            self._checkpoint()
            self._end("finished" if reason == "end" else "stopped", reason)
        except RunError as error:
            self._job.reporter.log(f"Error: {error}")
            with contextlib.suppress(RunError):  # the disk may be what failed
                self._write_status("failed", str(error))
            raise
        finally:
            self._job.reporter.end_progress()
        return self._status

    def _begin(self, resumed: bool) -> None:
        job, solver, folder = self._job, self._solver, self._folder
        self._update_status()
        job.write(lambda: folder.begin(solver.case, self._status))
        job.reporter.log_to(folder.log_file)
        job.reporter.say(_introduction(solver, job))
        step = solver.clock.step
        if resumed:
            self._last_row = self._last_snapshot = step
            if job.comm.bcast(folder.checkpoint(step).exists()):
                self._last_checkpoint = step
        else:
            self._record()
            self._snapshot()
        self._checkpoint()
        solver.warm_up()
        self._began = time.monotonic()
        self._status.seconds["setup"] = self._began - job.started

    def _march(self) -> str:
        """Step until there is a reason not to, and return it."""
        solver, clock, control = self._solver, self._solver.clock, self._control
        output, end = solver.case.output, solver.case.time.end
        snapshot_at, checkpoint_at = (
            self._next(output.snapshot_every),
            self._next(self._checkpoint_every),
        )
        seconds = self._status.seconds
        self._job.reporter.begin_progress(self._status)
        # A job that is warned of its end while starting up still takes a step, and so goes on.
        verdict = control.poll(hear_usr1=False)
        while not verdict.stop:
            before = time.monotonic()
            self._step(snapshot_at if solver.adaptive and snapshot_at < end else end)
            took = time.monotonic() - before
            seconds["stepping"] += took
            control.note_step(took)
            if clock.step % output.diagnostics_every == 0:
                self._record()
            if clock.reached(end):
                self._record()
                self._snapshot()
                return "end"
            if clock.reached(snapshot_at):
                self._snapshot()
                snapshot_at = self._next(output.snapshot_every)
            verdict = control.poll()
            if verdict.checkpoint or clock.reached(checkpoint_at):
                self._checkpoint()
                checkpoint_at = self._next(self._checkpoint_every)
            self._tick(verdict)
        return REASONS[verdict.stop]

    def _next(self, interval: float | None) -> float:
        return self._solver.clock.next_multiple(interval) if interval else math.inf

    def _step(self, until: float) -> None:
        try:
            self._solver.step(until)
        except RunError as error:
            self._record()
            self._snapshot()
            self._checkpoint()
            command = f"pdrlogse restart {shlex.quote(str(self._folder.path))} --set ..."
            raise RunError(
                f"{error} The last good state is saved: `{command}` goes on from it."
            ) from None

    def _tick(self, verdict: Verdict) -> None:
        if verdict.tick:
            self._flush()
            self._update_status()
            self._job.reporter.progress(self._status)
            self._job.write(self._refresh_status)

    def _refresh_status(self) -> None:
        if time.monotonic() - self._status_written > STATUS_INTERVAL:
            self._status.write(self._folder.status_file)
            self._status_written = time.monotonic()

    def _record(self) -> None:
        if self._last_row < self._solver.clock.step:
            self._last_row = self._solver.clock.step
            if self._recorder.record():
                self._flush()

    def _flush(self) -> None:
        if rows := self._recorder.take():
            self._job.write(lambda: diagnostics.append_rows(self._folder.diagnostics_file, rows))
            for warning in new_warnings(self._solver, rows, self._status.warnings):
                self._status.warnings.append(warning)
                self._job.reporter.say(f"Warning at t = {warning['time']:g}: {warning['message']}")

    def _snapshot(self) -> None:
        if self._last_snapshot < (step := self._solver.clock.step):
            self._save(checkpoint=False)
            self._last_snapshot = step

    def _checkpoint(self) -> None:
        if self._last_checkpoint < (step := self._solver.clock.step):
            before, keep = time.monotonic(), self._solver.case.output.keep_checkpoints
            self._save(checkpoint=True)
            self._job.write(lambda: self._folder.prune(keep))
            self._last_checkpoint = step
            self._control.note_checkpoint(time.monotonic() - before)

    def _save(self, checkpoint: bool) -> None:
        self._flush()
        folder = self._folder
        self._job.write(folder.sync_output if checkpoint else lambda: None)  # checks the lock
        path = (folder.checkpoint if checkpoint else folder.snapshot)(self._solver.clock.step)
        warnings = json.dumps(self._status.warnings)
        self._saver.save(path, checkpoint, self._recorder.localised, warnings)

    def _update_status(self) -> None:
        status, solver = self._status, self._solver
        status.step, status.time = solver.clock.step, solver.clock.time
        status.checkpoint_seconds = self._control.write_seconds
        status.mass_drift, status.energy_drift = solver.targets.drift(*solver.state.invariants[:2])
        status.seconds["output"] = time.monotonic() - self._began - status.seconds["stepping"]

    def _write_status(self, state: State, reason: str) -> None:
        self._update_status()
        self._status.state, self._status.reason = state, reason
        self._job.write(lambda: self._status.write(self._folder.status_file))

    def _end(self, state: State, reason: str) -> None:
        self._write_status(state, reason)
        if reason == "stop-file":
            self._job.write(lambda: atomic.discard(self._folder.stop_file))
        self._job.reporter.end_progress()
        self._job.reporter.say(_summary(self._status))


def _introduction(solver: Solver, job: Job) -> str:
    case, ranks = solver.case, job.comm.size
    step = f"tolerance {case.time.tolerance:g}" if solver.adaptive else f"step {case.time.step:g}"
    process_grid = solver.decomposition.process_grid
    workers = " × ".join(map(str, process_grid)) if process_grid and ranks > 1 else ranks
    text = (
        f"{case.scheme.name} on {' × '.join(map(str, case.grid.points))} points, "
        f"t = {solver.clock.time:g} to {case.time.end:g}, {step}, "
        f"{workers} rank{'s' * (ranks > 1)}, into {job.folder.path}"
    )
    if ranks > 1 and not process_grid:
        text += "\nA 1-D grid runs on one rank: the others wait."
    every = case.output.snapshot_every or case.time.end
    steps = (every / case.time.step, (solver.clock.origin_time % every) / case.time.step)
    if not solver.adaptive and steps[0] > 1 and any(abs(n - round(n)) > 1e-6 for n in steps):
        text += f"\nMultiples of {every:g} fall between steps: each snapshot is of the step after."
    return text


def _summary(status: Status) -> str:
    folder = shlex.quote(str(status.folder))
    spent = ", ".join(f"{name} {describe_duration(s)}" for name, s in status.seconds.items())
    finished = status.state == "finished"
    lines = [
        f"{'Finished' if finished else f'Stopped ({status.reason})'} at t = {status.time:g}, "
        f"step {status.step} ({spent}).",
        f"Drift: mass {status.mass_drift:.1e}, energy {status.energy_drift:.1e}.",
    ]
    if status.warnings:
        kinds = ", ".join(warning["kind"] for warning in status.warnings)
        lines.append(f"Warnings: {kinds}. `pdrlogse info {folder}` says what to change.")
    follow = (
        f"`pdrlogse plot {folder}` draws them"
        if finished
        else f"`pdrlogse restart {folder}` goes on"
    )
    return "\n".join([*lines, f"The results are in {status.folder}; {follow}."])
