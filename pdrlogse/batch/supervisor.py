"""Inside a batch job: start the ranks, pass signals on, and requeue if the run should go on."""

import contextlib
import math
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from pdrlogse.batch.slurm import SlurmJob, offers_pmix_unasked
from pdrlogse.case.loading import load_case, parse_settings
from pdrlogse.case.text import decode
from pdrlogse.errors import STOPPED, InputError
from pdrlogse.runtime import signals
from pdrlogse.storage import atomic, faults
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.status import Status

OUT_OF_TIME = ("walltime", "SIGUSR1")


class Run(NamedTuple):
    """The arguments of `pdrlogse run`."""

    case: str
    settings: list[str]
    walltime: str | None
    out: Path

    def command(self, signal_file: Path) -> list[str]:
        options = [f"--out={self.out}", "--resume", f"--signal-file={signal_file}"]
        options += [f"--set={setting}" for setting in self.settings]
        options += [f"--walltime={self.walltime}"] if self.walltime else []
        return [sys.executable, "-m", "pdrlogse", "run", *options, "--", self.case]

    def is_over_at(self, status: Status | None) -> bool:
        end = load_case(self.case, parse_settings(self.settings)).time.end
        return status is not None and (status.time > end or math.isclose(status.time, end))


class Decision(NamedTuple):
    requeue: bool
    why: str


def save_case(data: bytes, out: Path) -> Path:
    """Put a case from a batch script where all nodes can read it."""
    with faults.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        atomic.write_text(path := out / "job-case.toml", decode(data))
    return path


def supervise(run: Run, launcher: str, requeue: bool) -> int:
    """Start or resume the run under the launcher, and return the job's exit status."""
    job, folder = SlurmJob(), RunFolder(run.out)
    before = folder.status()
    exit_status = _launch(job, launcher, run)
    # srun -K and mpirun may kill ranks that are slow to exit, so the status file knows best.
    status = folder.status()
    state = status.state if status and status != before else None
    if state == "finished" or (state is None and exit_status == 0 and run.is_over_at(status)):
        return 0
    if exit_status == 0 and state in (None, "running"):  # as srun does if a task never starts
        print("The launcher reported no error, but the run has not reached its end.", flush=True)
    stopped = status if state == "stopped" else None
    if requeue and state != "failed" and (decision := _decide(job, folder, stopped)):
        verb = f"Requeueing job {job.number}" if decision.requeue else "Not requeueing"
        print(f"{verb}: {decision.why}.", flush=True)
        if decision.requeue:
            job.requeue()
    return STOPPED if stopped else exit_status or 1


def _launch(job: SlurmJob, launcher: str, run: Run) -> int:
    """A signal reaches the ranks as a file, since a launcher that is a script would die of it."""
    environment, signal_file = dict(os.environ), atomic.temporary_name(run.out / "signal")
    if "SLURM_JOB_END_TIME" not in environment and (left := job.time_left()):  # before SLURM 23.02
        environment["SLURM_JOB_END_TIME"] = str(int(time.time() + left))
    words = [*_launch_command(launcher), *run.command(signal_file)]
    child = subprocess.Popen(words, env=environment, stdin=subprocess.DEVNULL)
    while child.poll() is None:
        time.sleep(0.1)
        if signals.received:
            # Again and again: the folder may not be there yet, and a run clears it as it begins.
            with contextlib.suppress(OSError):
                signal_file.touch()
    atomic.discard(signal_file)
    return child.returncode if child.returncode >= 0 else 1


def _decide(job: SlurmJob, folder: RunFolder, stopped: Status | None) -> Decision | None:
    """Without a status the ranks have died. None if that is their own failure."""
    told_to_stop = Decision(False, "the run was told to stop")
    if os.path.exists(folder.stop_file) or (stopped and stopped.reason == "stop-file"):
        return told_to_stop
    standing = job.standing()
    # SLURM before 24.05 does not itself requeue a job that ends within its grace time.
    if standing and standing.is_running and standing.is_preempted:
        return Decision(True, "it was preempted")
    if signals.received - {"SIGUSR1"} or (standing and not standing.is_running):
        return Decision(False, "SLURM is ending the job")
    if not stopped:
        return Decision(True, "a node does not answer") if job.has_lost_a_node() else None
    if stopped.reason not in OUT_OF_TIME:
        return told_to_stop
    if stopped.step <= stopped.start_step:
        return Decision(False, "the run made no progress, so it needs a longer time limit")
    return Decision(True, "its time is up")


def _launch_command(launcher: str) -> list[str]:
    try:
        words = shlex.split(launcher)
    except ValueError:
        words = []
    if not words or not shutil.which(words[0]):
        raise InputError(f"The launcher {launcher!r} is not found. Load its module in the script.")
    if Path(words[0]).name == "srun":
        words.insert(1, "--kill-on-bad-exit=1")
        if len(words) == 2 and "SLURM_MPI_TYPE" not in os.environ and _needs_pmix():
            words.append("--mpi=pmix")
    elif len(words) == 1 and "SLURM_NTASKS" in os.environ:
        words += ["-n", os.environ["SLURM_NTASKS"]]
    return words


def _needs_pmix() -> bool:
    """Open MPI starts under srun through PMIx, which few sites make their default."""
    from mpi4py import MPI

    return MPI.get_vendor()[0] == "Open MPI" and offers_pmix_unasked()
