"""Decisions that depend on the wall clock or the outside world, made alike on all ranks."""

import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime import paths, signals

# Where several apply the last counts, so that a stop meant to last is never requeued.
REASONS = ("", "walltime", "SIGUSR1", "SIGINT", "SIGTERM", "stop-file")
TICK = 0.5  # seconds between looks at the STOP file, and updates of the progress


class Verdict(NamedTuple):
    stop: str  # one of REASONS; empty to go on
    report: bool  # whether to show the progress
    checkpoint: bool


_CARRY_ON = Verdict("", False, False)


def deadline_of(walltime: float | None, started: float) -> float:
    """On the monotonic clock, less a margin for ending the job."""
    ends = [math.inf] if walltime is None else [started + walltime]
    if (epoch := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit():
        ends.append(int(epoch) - time.time() + time.monotonic())
    end = min(ends)
    return end - min(1 + 0.02 * max(end - started, 0), 30)


class Control:
    """Polls the deadline, the signals, the STOP file and the checkpoint's wall-time interval."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        stop_files: Mapping[Path, str],
        deadline: float,
        checkpoint_interval: float,
    ) -> None:
        """Each of the `stop_files` stands for one of the REASONS once it exists."""
        self._comm = comm if comm.size > 1 else None
        self._is_root = comm.rank == 0
        self._stop_files, self._deadline, self._interval = stop_files, deadline, checkpoint_interval
        self._votes = np.zeros(3, np.int64)
        self._next_tick = 0.0
        self._next_checkpoint = time.monotonic() + checkpoint_interval
        self.step_seconds = self._observing_seconds = 0.0
        self.write_seconds = self._last_write_seconds = 0.0

    def note_step(self, seconds: float, was_sampled: bool) -> None:
        """Keep the recent worst. Sampling a step's error takes up to two steps more."""
        self.step_seconds = max(seconds / 3 if was_sampled else seconds, 0.9 * self.step_seconds)

    def note_observing(self, seconds: float) -> None:
        """Keep the worst, as a slow observer may come only now and then."""
        self._observing_seconds = max(seconds, self._observing_seconds)

    def note_checkpoint(self, seconds: float) -> None:
        self.write_seconds = max(seconds, 0.5 * self.write_seconds)
        self._last_write_seconds = seconds
        self._next_checkpoint = time.monotonic() + self._interval

    def forget_earlier_writes(self) -> None:
        self.write_seconds = self._last_write_seconds

    def poll(self, is_starting: bool = False) -> Verdict:
        """Collective, with one Allreduce.

        A job that is starting takes a step even if it has been warned of its end, or an earlier job
        wrote slowly. That makes it go on in the next job, and time a write anew.
        """
        verdict = self._vote(is_starting)
        if self._comm is None:
            return verdict
        self._votes[:] = REASONS.index(verdict.stop), verdict.report, verdict.checkpoint
        self._comm.Allreduce(MPI.IN_PLACE, self._votes, MPI.MAX)
        stop, report, checkpoint = self._votes.tolist()
        return Verdict(REASONS[stop], bool(report), bool(checkpoint))

    def _vote(self, is_starting: bool) -> Verdict:
        now = time.monotonic()
        # Room for a sampled step and one to spare, and two writes twice as slow as seen.
        room = 4 * (self.step_seconds + self.write_seconds) + self._observing_seconds
        late = now + (self._last_write_seconds if is_starting else room) > self._deadline
        tick = self._is_root and now >= self._next_tick
        checkpoint = self._is_root and now >= self._next_checkpoint
        if not (late or tick or checkpoint or signals.received):
            return _CARRY_ON
        reasons = {"", *signals.received}
        if late:
            reasons.add("walltime")
        if tick:
            self._next_tick = now + TICK
            reasons |= {why for file, why in self._stop_files.items() if paths.seems_present(file)}
        if is_starting:
            reasons.discard("SIGUSR1")
        return Verdict(max(reasons, key=REASONS.index), tick, checkpoint)
