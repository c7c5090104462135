"""What a batch job asks of SLURM. A busy controller may fail to answer, so it is asked again."""

import os
import re
import subprocess
import time
from collections.abc import Iterator
from typing import NamedTuple

from pdrlogse.case.durations import parse_duration
from pdrlogse.errors import InputError, RunError
from pdrlogse.runtime import signals

PAUSES = (1, 2, 4, 8, 15, 30, 60, 60)  # seconds between attempts
NODE_PATIENCE = 60  # seconds


class Standing(NamedTuple):
    is_running: bool  # not after `scancel`, nor once it is requeued
    is_preempted: bool


class SlurmJob:
    """The job that this process is part of."""

    def __init__(self) -> None:
        if not (number := os.environ.get("SLURM_JOB_ID")):
            raise InputError(
                "`job` works inside a SLURM job only. Outside one, use `submit` or `run`."
            )
        self.number = self._name = number
        # One task of an array has the array's own number, which alone would mean all of them.
        array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
        # A job that such a task has queued inherits both variables, and must not requeue the task.
        if array and task and self._ask("ArrayTaskID") != ["N/A"]:
            self._name = f"{array}_{task}"

    def time_left(self) -> float | None:
        try:
            return parse_duration("".join(self._ask("TimeLeft")))
        except ValueError:
            return None

    def standing(self, is_patient: bool) -> Standing | None:
        """None if SLURM does not answer."""
        attempts = _attempts(PAUSES if is_patient else ())
        return next(filter(None, (self._standing() for _ in attempts)), None)

    def requeue(self) -> bool:
        """False if the job was cancelled meanwhile, which requeueing would undo."""
        cause = "SLURM is not responding"
        for _ in _attempts(PAUSES):
            if (standing := self._standing()) and not standing.is_running:
                return False
            if standing is None and "SIGTERM" in signals.received:  # which may be from `scancel`
                continue
            if (result := _call("scontrol", "requeue", self._name)).returncode == 0:
                return True
            cause = result.stderr.strip()
            if "disabled" in cause or "Only batch jobs" in cause:  # asking again will not help
                break
        raise RunError(f"scontrol requeue failed ({cause}). Submit the job again.")

    def has_lost_a_node(self) -> bool:
        """SLURM itself takes minutes to notice, by when the job would have ended as failed."""
        nodes, here = os.environ.get("SLURM_JOB_NUM_NODES", "1"), os.environ.get("SLURMD_NODENAME")
        if nodes == "1" or not here:
            return False
        # Where srun does not work at all, it tells nothing.
        return not _can_start_on(nodes) and _can_start_on("1", f"--nodelist={here}")

    def _standing(self) -> Standing | None:
        answer = self._ask("State:30,PreemptTime:30")
        if len(answer) < 2:
            return None
        state, preempted_at, *_ = answer
        return Standing(state == "RUNNING", preempted_at not in ("N/A", "None", "Unknown"))

    def _ask(self, fields: str) -> list[str]:
        words = ["--noheader", "--states=all", f"--jobs={self._name}", f"--Format={fields}"]
        return _call("squeue", *words).stdout.split()


def offers_pmix_unasked() -> bool:
    """Whether srun has PMIx, and the site has made no plugin its default."""
    default = re.search(r"^MpiDefault\s*= (\w+)", _call("scontrol", "show", "config").stdout, re.M)
    listing = _call("srun", "--mpi=list")
    offered = re.search(r"^(srun:)?\s*pmix\s*$", listing.stdout + listing.stderr, re.M)
    return bool(offered) and (default is None or default[1] == "none")


def _attempts(pauses: tuple[float, ...]) -> Iterator[None]:
    """A signal cuts a pause short, as SLURM may be ending the job."""
    yield
    for pause in pauses:
        end, known = time.monotonic() + pause, set(signals.received)
        while time.monotonic() < end and signals.received == known:
            time.sleep(0.1)
        yield


def _can_start_on(nodes: str, *options: str) -> bool:
    shape = [f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1", *options]
    words = ["srun", "--overlap", "--mpi=none", "--kill-on-bad-exit=1", *shape, "true"]
    return _call(*words, timeout=NODE_PATIENCE).returncode == 0


def _call(*words: str, timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(words, 1, "", str(error))
