"""Writing a run: its rows in batches, and its snapshots and checkpoints as tasks. Collective.

At each step the row comes first, then the snapshot, then the checkpoint. So a checkpoint always
has all the output up to its step, and a restart writes only what comes after.
"""

import time
from pathlib import Path

from mpi4py import MPI

from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.diagnostics.series import Columns
from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.solver.loop import EveryInterval, Task
from pdrlogse.solver.saving import Saver
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.stepper import Stepper
from pdrlogse.storage.diagnostics import append_rows
from pdrlogse.storage.times import add_to_index
from pdrlogse.workflows.running.control import Control
from pdrlogse.workflows.running.job import Job


class RunWriter:
    """Fills a run folder. Nothing is written twice for one step, however often it is asked for."""

    def __init__(
        self, job: Job, stepper: Stepper, inputs: Inputs, diagnostics: Diagnostics, control: Control
    ) -> None:
        self._job, self._folder, self._stepper = job, job.folder, stepper
        self._diagnostics, self._control = diagnostics, control
        self._case, self._saver = inputs.case, Saver(stepper.problem, inputs)
        self._last_snapshot = self._last_checkpoint = -1

    def snapshot_tasks(self) -> list[Task]:
        every = self._case.output.snapshot_every
        return [Task(self.snapshot, EveryInterval(every, exactly=True))] if every else []

    def checkpoint_tasks(self) -> list[Task]:
        """Checkpoints by wall time are not among them: the ranks have to agree on those."""
        every = self._case.output.checkpoint_every
        return [] if isinstance(every, str) else [Task(self.checkpoint, EveryInterval(every))]

    def count_as_written(self) -> None:
        """For a resumed run, whose folder has the row and the snapshot of the present step."""
        step = self._stepper.now.clock.step
        self._diagnostics.last_row = self._last_snapshot = step
        if self._folder.checkpoint(step) in self._job.write(self._folder.checkpoints):
            self._last_checkpoint = step

    def write_all(self) -> None:
        self._diagnostics.note(needs_row=True)
        self.snapshot()
        self.checkpoint()

    def snapshot(self) -> None:
        if self._last_snapshot < (step := self._stepper.now.clock.step):
            self._save(self._folder.snapshot(step), checkpoint=False)
            self._last_snapshot = step
            if self._job.comm.rank == 0:
                add_to_index(self._folder.index_file, step, self._stepper.now.clock.time)

    def checkpoint(self) -> None:
        clock, case = self._stepper.now.clock, self._case
        if self._last_checkpoint < clock.step:
            if clock.reached(case.time.end):  # a restart from it would write nothing more
                self._diagnostics.note(needs_row=True)
                self.snapshot()
            before = time.monotonic()
            self._save(self._folder.checkpoint(clock.step), checkpoint=True)
            self._job.write(lambda: self._folder.prune(case.output.keep_checkpoints))
            self._last_checkpoint = clock.step
            self._control.note_checkpoint(time.monotonic() - before)

    def _save(self, path: Path, checkpoint: bool) -> None:
        self._diagnostics.flush()
        self._job.write(self._folder.sync_output if checkpoint else lambda: None)  # checks the lock
        self._saver.save(
            path,
            self._stepper.now,
            checkpoint=checkpoint,
            localised=self._diagnostics.localised,
            boundary=self._diagnostics.boundary.to_json(),
            warnings=self._diagnostics.given,
        )

    def append(self, rows: Columns) -> None:
        self._job.comm.Allreduce(MPI.IN_PLACE, rows["peak_density"], MPI.MAX)
        self._job.write(lambda: append_rows(self._folder.diagnostics_file, rows))

    def warn(self, warning: RunWarning) -> None:
        self._job.reporter.say(f"Warning at t = {warning['time']:g}: {warning['message']}")
