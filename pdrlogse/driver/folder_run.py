"""A run in a folder: a `Simulation` whose observers write, report and listen for a stop."""

import contextlib
import math
import shlex
import time

from pdrlogse.case.durations import parse_duration
from pdrlogse.driver import messages
from pdrlogse.driver.control import Control
from pdrlogse.driver.job import Job
from pdrlogse.driver.writer import RunWriter
from pdrlogse.errors import RunError, StepFailed
from pdrlogse.runtime.parallel import on_root
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.observers import Observer
from pdrlogse.simulation.simulation import Simulation, simulation_of
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.storage import atomic
from pdrlogse.storage.status import RunState, Status

STATUS_INTERVAL = 2.0


class _Stop(Exception):
    """Ends the stepping early, on all ranks."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class FolderRun:
    """Carries a stepper to its end, or to a stop, in the job's folder. Collective."""

    def __init__(self, job: Job, stepper: Stepper, diagnostics: Diagnostics | None = None) -> None:
        self._job, self._stepper, self._folder = job, stepper, job.folder
        self._diagnostics = diagnostics or Diagnostics.starting(stepper)
        every = stepper.case.output.checkpoint_every
        by_wall = parse_duration(every) if isinstance(every, str) else math.inf
        self._control = Control(
            job.comm, job.folder.stop_file, job.signal_file, job.deadline, by_wall
        )
        # A new run times its first checkpoint; a resumed one goes by the last job's.
        if earlier := on_root(job.comm, job.folder.status):
            self._control.write_seconds = earlier.checkpoint_seconds
        self._writer = RunWriter(job, stepper, self._diagnostics, self._control)
        self._status = Status(
            end=stepper.case.time.end,
            ranks=job.comm.size,
            start_step=stepper.now.clock.step,
            seconds={"setup": 0.0, "stepping": 0.0, "output": 0.0},
            folder=job.folder.path,
        )
        self._status_written = self._began = self._step_began = time.monotonic()

    def run(self, resumed: bool) -> Status:
        """`resumed` says that the folder already has the output of the present step."""
        try:
            with self._diagnostics.reporting_to(self._writer.append, self._writer.warn):
                self._begin(resumed)
                reason = self._advance()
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
        job, stepper, folder = self._job, self._stepper, self._folder
        self._update_status()
        job.write(lambda: folder.begin(stepper.case, self._status))
        job.reporter.log_to(folder.log_file)
        job.reporter.say(messages.introduction(stepper, job))
        if resumed:
            self._writer.count_as_written()
        else:
            for warning in self._diagnostics.given:
                self._writer.warn(warning)
        self._writer.write_all()
        stepper.warm_up()
        self._began = time.monotonic()
        self._status.seconds["setup"] = self._began - job.started

    def _advance(self) -> str:
        """Step until there is a reason not to, write the last output, and return the reason."""
        writer = self._writer
        observers = [Observer(self._time_step), *writer.observers(), Observer(self._listen)]
        self._job.reporter.begin_progress(self._status)
        try:
            if reason := self._control.poll(is_starting=True).stop:
                return reason
            self._step_began = time.monotonic()
            simulation_of(self._stepper, self._diagnostics).advance(observers=observers)
        except _Stop as stop:
            writer.checkpoint()
            return stop.reason
        except StepFailed as error:
            writer.write_all()
            command = f"pdrlogse restart {shlex.quote(str(self._folder.path))} --set ..."
            raise RunError(
                f"{error} The last good state is saved: `{command}` goes on from it."
            ) from None
        writer.write_all()
        return "end"

    def _time_step(self, _simulation: Simulation) -> None:
        seconds = time.monotonic() - self._step_began
        self._status.seconds["stepping"] += seconds
        now = self._stepper.now
        self._control.note_step(seconds, was_sampled=now.time_error.step == now.clock.step)

    def _listen(self, _simulation: Simulation) -> None:
        """Do what the wall clock and the outside world ask for."""
        if self._stepper.now.clock.reached(self._status.end):
            return
        verdict = self._control.poll()
        if verdict.checkpoint:
            self._writer.checkpoint()
        if verdict.report:
            self._diagnostics.flush()
            self._update_status()
            self._job.reporter.progress(self._status)
            self._job.write(self._refresh_status)
        if (stop := verdict.stop) == "walltime":
            # The room that is kept for writing may rest on one slow write, so time another.
            self._writer.checkpoint()
            self._control.forget_earlier_writes()
            stop = self._control.poll().stop
        if stop:
            raise _Stop(stop)
        self._step_began = time.monotonic()

    def _refresh_status(self) -> None:
        if time.monotonic() - self._status_written > STATUS_INTERVAL:
            self._status.write(self._folder.status_file)
            self._status_written = time.monotonic()

    def _update_status(self) -> None:
        status = self._status
        note_progress(status, self._stepper)
        status.warnings = list(self._diagnostics.given)
        status.checkpoint_seconds = self._control.write_seconds
        status.seconds["output"] = time.monotonic() - self._began - status.seconds["stepping"]

    def _write_status(self, state: RunState, reason: str) -> None:
        self._update_status()
        self._status.state, self._status.reason = state, reason
        self._job.write(lambda: self._status.write(self._folder.status_file))

    def _end(self, state: RunState, reason: str) -> None:
        self._write_status(state, reason)
        if reason == "stop-file":
            self._job.write(lambda: atomic.discard(self._folder.stop_file))
        self._job.reporter.end_progress()
        self._job.reporter.say(messages.summary(self._status))


def note_progress(status: Status, stepper: Stepper) -> None:
    clock, found = stepper.now.clock, stepper.now.state.measured.invariants
    status.step, status.time = clock.step, clock.time
    estimate = stepper.now.time_error
    status.time_error = estimate.size_at(clock.time) if estimate.step else None
    status.mass_drift = stepper.targets.mass_drift(found.mass)
    status.energy_drift = stepper.targets.energy_drift(found.energy)
    if stepper.now.balance:
        imbalance = stepper.imbalance(stepper.now)
        status.mass_balance, status.energy_balance = imbalance.mass, imbalance.energy
