"""A run in a folder: the solver's loop, with tasks that write, report and listen for a stop."""

import contextlib
import functools
import math
import time
from collections.abc import Callable

from pdrlogse.case.durations import parse_duration
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.errors import RunError, StepFailed
from pdrlogse.runtime.parallel import Stopwatch, all_arrive, on_root
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.loop import BetweenBatches, Schedule, Task, advance
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.state import StepState
from pdrlogse.solver.stepper import Stepper
from pdrlogse.spelling import call
from pdrlogse.storage import atomic
from pdrlogse.storage.status import RunState, Status
from pdrlogse.workflows.progress import Progress
from pdrlogse.workflows.running import messages
from pdrlogse.workflows.running.control import Control
from pdrlogse.workflows.running.job import Job
from pdrlogse.workflows.running.network import NetworkWatch
from pdrlogse.workflows.running.writer import RunWriter
from pdrlogse.workflows.simulation import Observer, schedule_of, viewer

STATUS_INTERVAL = 2.0
PATIENCE = 10.0  # seconds for the other ranks' observers to raise too


class _Stop(Exception):
    """Ends the stepping early, on all ranks."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class _AfterOneStepThenBetweenBatches(Schedule):
    """A job that is out of time from its start then takes one step, which is no progress."""

    def begin(self, clock: Clock) -> None:
        self._first_step = clock.step

    def longest_batch(self, clock: Clock) -> float:
        return 1 if clock.step == self._first_step else math.inf


class FolderRun:
    """Carries a stepper to its end, or to a stop, in the job's folder. Collective."""

    def __init__(
        self, job: Job, stepper: Stepper, inputs: Inputs, diagnostics: Diagnostics
    ) -> None:
        self._job, self._stepper, self._folder = job, stepper, job.folder
        self._inputs, self._diagnostics = inputs, diagnostics
        every = inputs.case.output.checkpoint_every
        by_wall = parse_duration(every) if isinstance(every, str) else math.inf
        stop_files = {**job.stop_files, job.folder.stop_file: "stop-file"}
        self._control = Control(job.comm, stop_files, job.deadline, by_wall)
        # A new run times its first checkpoint; a resumed one goes by the last job's.
        if earlier := on_root(job.comm, job.folder.status):
            self._control.write_seconds = earlier.checkpoint_seconds
        self._writer = RunWriter(job, stepper, inputs, diagnostics, self._control)
        self._status = Status(
            end=inputs.case.time.end,
            ranks=job.comm.size,
            start_step=stepper.now.clock.step,
            seconds={"setup": 0.0, "stepping": 0.0, "output": 0.0},
            folder=job.folder.path,
        )
        self._status_written = self._began = self._step_began = time.monotonic()
        self._observing_seconds = 0.0  # since the last step

    def run(self, resumed: bool) -> Status:
        """`resumed` says that the folder already has the output of the present step."""
        try:
            with self._diagnostics.reporting_to(self._writer.append, self._writer.warn):
                self._begin(resumed)
                reason = self._advance()
            self._end("finished" if reason == "end" else "stopped", reason)
        except RunError as error:
            self._fail(str(error))
            raise
        return self._status

    def _begin(self, resumed: bool) -> None:
        job, stepper, folder = self._job, self._stepper, self._folder
        self._update_status()
        job.write(lambda: folder.begin(self._inputs.case, self._status))
        job.reporter.log_to(folder.log_file)
        job.reporter.say(messages.introduction(stepper, self._inputs, self._diagnostics, job))
        if resumed:
            self._writer.count_as_written()
        else:
            for warning in self._diagnostics.given:
                self._writer.warn(warning)
        with (first_output := Stopwatch()):
            self._writer.write_all()
        stepper.warm_up()
        self._network = NetworkWatch(stepper.problem)
        self._began = time.monotonic() - first_output.seconds
        self._status.seconds["setup"] = self._began - job.started

    def _advance(self) -> str:
        """Step until there is a reason not to, write the last output, and return the reason."""
        job, writer, stepper = self._job, self._writer, self._stepper
        with contextlib.closing(job.reporter.progress_of(stepper)) as progress:
            if reason := self._control.poll(is_starting=True).stop:
                return reason
            show = viewer(stepper, self._diagnostics, self._inputs.case)
            observing = [
                Task(functools.partial(self._show, show, one), schedule_of(one))
                for one in job.observers
            ]
            tasks = [
                self._diagnostics.task(),
                Task(self._time_step, BetweenBatches()),
                *writer.snapshot_tasks(),
                *observing,
                *writer.checkpoint_tasks(),
                Task(functools.partial(self._listen, progress), _AfterOneStepThenBetweenBatches()),
            ]
            for task in observing if not stepper.now.clock.step else ():
                task.action()
            self._step_began = time.monotonic()
            try:
                advance(stepper, self._status.end, tasks)
            except _Stop as stop:
                writer.checkpoint()
                return stop.reason
            except StepFailed as error:
                writer.write_all()
                restart = call("restart", self._folder.path, with_overrides=True)
                saved = f" The last good state is saved; resume from it with {restart}."
                raise RunError(f"{error}{'' if job.is_member else saved}") from None
        self._watch_network()
        writer.write_all()
        return "end"

    def _show(self, show: Callable[[Observer], None], observer: Observer) -> None:
        """If the user's code raises, the run is saved. That takes all ranks."""
        before = time.monotonic()
        try:
            show(observer)
        except BaseException as error:  # also sys.exit
            if not all_arrive(self._job.meeting_place, PATIENCE):
                # Not one of our errors, which are taken to be on all ranks.
                raise RuntimeError("An observer raised an exception on some ranks only.") from error
            with contextlib.suppress(RunError):
                self._writer.checkpoint()
            self._fail(f"An observer raised {error!r}.")
            raise
        self._observing_seconds += time.monotonic() - before

    def _fail(self, reason: str) -> None:
        self._job.reporter.log(f"Error: {reason}")
        with contextlib.suppress(RunError):  # the disk may be what failed
            self._write_status("failed", reason)

    def _time_step(self) -> None:
        seconds = time.monotonic() - self._step_began
        self._status.seconds["stepping"] += seconds
        now = self._stepper.now
        self._control.note_step(seconds, was_sampled=now.time_error.step == now.clock.step)

    def _listen(self, progress: Progress) -> None:
        """Do what the wall clock and the outside world ask for."""
        if self._stepper.now.clock.reached(self._status.end):
            return
        self._control.note_observing(self._observing_seconds)
        self._observing_seconds = 0.0
        verdict = self._control.poll()
        if verdict.checkpoint:
            self._writer.checkpoint()
        if verdict.report:
            self._diagnostics.flush()
            self._update_status()
            self._watch_network()
            progress.update()
            self._job.on_report()
            self._job.write(self._refresh_status)
        if (stop := verdict.stop) == "walltime":
            # The room that is kept for writing may rest on one slow write, so time another.
            self._writer.checkpoint()
            self._control.forget_earlier_writes()
            stop = self._control.poll().stop
        if stop:
            raise _Stop(stop)
        self._step_began = time.monotonic()

    def _watch_network(self) -> None:
        steps = self._stepper.now.clock.step - self._status.start_step
        if note := self._network.note(steps, self._status.seconds["stepping"]):
            self._job.reporter.say(note)

    def _refresh_status(self) -> None:
        if time.monotonic() - self._status_written > STATUS_INTERVAL:
            self._status.write(self._folder.status_file)
            self._status_written = time.monotonic()

    def _update_status(self) -> None:
        status = self._status
        note_progress(status, self._stepper.now)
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
        self._job.reporter.say(messages.summary(self._status, self._job))


def note_progress(status: Status, state: StepState) -> None:
    status.step, status.time = state.clock.step, state.clock.time
    estimate = state.time_error
    status.time_error = estimate.size_at(state.clock.time) if estimate.step else None
    status.mass_drift, status.energy_drift = state.drift
    status.cut_error = state.cut_error or None
    if state.balance:
        status.mass_balance, status.energy_balance = state.imbalance
