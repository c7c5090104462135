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
from typing import BinaryIO, NamedTuple

from pdrlogse.batch.environment import stale_in_job
from pdrlogse.batch.slurm import SlurmJob, offers_pmix_unasked
from pdrlogse.case.loading import LARGEST_FILE, case_text, load_case, parse_settings
from pdrlogse.errors import STOPPED, InputError
from pdrlogse.runtime import paths, signals
from pdrlogse.storage import atomic, faults
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.status import Status
from pdrlogse.sweeps.folder import Manifest, SweepFolder

OUT_OF_TIME = ("walltime", "SIGUSR1")


class Work(NamedTuple):
    """The arguments of `pdrlogse run`, or if it has `variations`, of `pdrlogse sweep`."""

    case: str
    settings: list[str]
    walltime: str | None
    out: Path
    variations: list[str]
    ranks_per_run: int

    def command(self, signal_file: Path) -> list[str]:
        options = [f"--out={self.out}", "--resume", f"--signal-file={signal_file}"]
        options += [f"--set={setting}" for setting in self.settings]
        options += [f"--walltime={self.walltime}"] if self.walltime else []
        name = "sweep" if self.variations else "run"
        if self.variations:
            options += [f"--vary={variation}" for variation in self.variations]
            options.append(f"--ranks-per-run={self.ranks_per_run}")
        return [sys.executable, "-m", "pdrlogse", name, *options, "--", self.case]

    def status(self) -> Status | Manifest | None:
        return SweepFolder(self.out).manifest() if self.variations else RunFolder(self.out).status()

    def is_over(self) -> bool:
        """If it wrote no status. A run that is over writes none, but a sweep always does."""
        if self.variations:
            return False
        end = load_case(self.case, parse_settings(self.settings)).time.end
        return has_reached(time_reached(RunFolder(self.out)), end)


def time_reached(folder: RunFolder) -> float | None:
    """By the checkpoints: the status of a run that failed may be ahead of them."""
    from pdrlogse.storage.header import DamagedFile, read_header

    for path in reversed(folder.checkpoints()):
        with contextlib.suppress(DamagedFile):
            return read_header(path).time
    return None


def has_reached(reached: float | None, end: float) -> bool:
    return reached is not None and (reached > end or math.isclose(reached, end))


class Decision(NamedTuple):
    requeue: bool
    why: str


def save_case(standard_input: BinaryIO, out: Path) -> Path:
    """Put a case from a batch script where all nodes can read it."""
    text = case_text(standard_input.read(LARGEST_FILE + 1), "Standard input")
    with faults.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        atomic.write_text(path := out / "job-case.toml", text)
    return path


def supervise(run: Work, launcher: str, requeue: bool) -> int:
    """Start or resume the run under the launcher, and return the job's exit status."""
    for name in stale_in_job(os.environ):
        del os.environ[name]
    job, folder = SlurmJob(), RunFolder(run.out)
    before = run.status()
    exit_status = _launch(job, launcher, run)
    # srun -K and mpirun may kill ranks that are slow to exit, so the status file knows best.
    written = status if (status := run.status()) != before else None
    state = written.state if written else None
    if state == "finished" or (state is None and exit_status == 0 and run.is_over()):
        return 0
    if exit_status == 0 and state in (None, "running"):  # as srun does if a task never starts
        print("The launcher reported no error, but the run has not reached its end.", flush=True)
    is_requeued = False
    if requeue and state != "failed" and (decision := _decide(job, folder, written)):
        verb = f"Requeueing job {job.number}" if decision.requeue else "Not requeueing"
        print(f"{verb}: {decision.why}.", flush=True)
        if decision.requeue and not (is_requeued := job.requeue()):
            print("Not requeueing after all: SLURM is ending the job.", flush=True)
    if state == "stopped" and not is_requeued:
        print("To continue, submit the job again with the same output folder.", flush=True)
    return STOPPED if state == "stopped" else exit_status or 1


def _launch(job: SlurmJob, launcher: str, run: Work) -> int:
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


def _decide(job: SlurmJob, folder: RunFolder, written: Status | Manifest | None) -> Decision | None:
    """`written` is the status that this job left. None if the ranks died of their own failure."""
    stopped = written if written and written.state == "stopped" else None
    is_out_of_time = stopped is not None and stopped.reason in OUT_OF_TIME
    told_to_stop = Decision(False, "the run was told to stop")
    # If the file system fails, the next job finds the STOP file and obeys it.
    if paths.seems_present(folder.stop_file) or (stopped and stopped.reason == "stop-file"):
        return told_to_stop
    standing = job.standing(is_patient=not is_out_of_time)
    # SLURM before 24.05 does not itself requeue a job that ends within its grace time.
    if standing and standing.is_running and standing.is_preempted:
        return Decision(True, "it was preempted")
    if signals.received - {"SIGUSR1"} or (standing and not standing.is_running):
        return Decision(False, "SLURM is ending the job")
    if not stopped:
        # A job that cannot even begin might do the same in every allocation.
        is_cut_off = written is not None and job.has_lost_a_node()
        return Decision(True, "a node is not responding") if is_cut_off else None
    if not is_out_of_time:
        return told_to_stop
    if not stopped.has_progressed:
        return Decision(False, "the run had no time to make progress; raise the time limit")
    return Decision(True, "its time limit is near")


def _launch_command(launcher: str) -> list[str]:
    try:
        words = shlex.split(launcher)
    except ValueError:
        words = []
    if not words or not shutil.which(words[0]):
        raise InputError(f"The launcher {launcher!r} was not found. Load its module in the script.")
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
