"""Inside a batch job: start the ranks, pass signals on, and requeue if the run should go on."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from pdrlogse.case.durations import parse_duration
from pdrlogse.case.text import decode
from pdrlogse.errors import STOPPED, InputError, RunError
from pdrlogse.runtime import signals
from pdrlogse.storage import atomic
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.status import Status

OUT_OF_TIME = ("walltime", "SIGUSR1")


def save_case(data: bytes, out: Path) -> Path:
    """Put a case from a batch script where all nodes can read it."""
    with atomic.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        atomic.write_text(path := out / "job-case.toml", decode(data))
    return path


def supervise(arguments: list[str], out: Path, launcher: str, requeue: bool) -> int:
    """Run `pdrlogse run ARGUMENTS --resume` under the launcher, and return its exit status."""
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        raise InputError("`job` works inside a SLURM job only. Use `submit`, or else `run`.")
    folder, environment = RunFolder(out), dict(os.environ)
    if "SLURM_JOB_END_TIME" not in environment and (left := _time_left(job)):
        environment["SLURM_JOB_END_TIME"] = str(int(time.time() + left))
    run = [sys.executable, "-m", "pdrlogse", "run", f"--out={out}", "--resume", *arguments]
    before = folder.status()
    child = subprocess.Popen(
        [*_launch_command(launcher), *run], env=environment, stdin=subprocess.DEVNULL
    )
    passed_on = False
    while child.poll() is None:
        time.sleep(0.1)
        if signals.received and not passed_on:
            # Until the ranks have written their status, the signal might find them unprepared.
            cancelled = signals.received != {"SIGUSR1"}
            if cancelled or folder.status() != before:
                child.send_signal(signal.SIGUSR1)
                passed_on = True
    # srun -K and mpirun may kill ranks that are slow to exit, so the status file knows best.
    status = folder.status()
    if status is None or status == before or status.state not in ("finished", "stopped"):
        return child.returncode if child.returncode >= 0 else 1
    if status.state == "finished":
        return 0
    if requeue:
        _requeue_if_due(job, folder, status)
    return STOPPED


def _requeue_if_due(job: str, folder: RunFolder, status: Status) -> None:
    obstacle = None
    if status.reason not in OUT_OF_TIME or folder.stop_file.exists():
        obstacle = "the run was told to stop"
    elif signals.received - {"SIGUSR1"} or _ask(job, "%T") not in ("RUNNING", ""):
        obstacle = "the job was cancelled"
    elif status.step <= status.start_step:
        obstacle = "the run made no progress, so it needs a longer time limit"
    print(f"Not requeueing: {obstacle}." if obstacle else f"Requeueing job {job}.", flush=True)
    if not obstacle:
        result = _slurm("scontrol", "requeue", _own_name(job))
        if result.returncode and "SIGTERM" not in signals.received:
            raise RunError(f"scontrol requeue failed ({result.stderr.strip()}). Submit it again.")


def _own_name(job: str) -> str:
    """One task of an array has the array's own number, which alone would mean all of them."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    return f"{array}_{task}" if array and task else job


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

    if MPI.get_vendor()[0] != "Open MPI":
        return False
    default = re.search(r"^MpiDefault\s*= (\w+)", _slurm("scontrol", "show", "config").stdout, re.M)
    listing = _slurm("srun", "--mpi=list")
    offered = re.search(r"^(srun:)?\s*pmix\s*$", listing.stdout + listing.stderr, re.M)
    return bool(offered) and (default is None or default[1] == "none")


def _time_left(job: str) -> float | None:
    """For SLURM before 23.02, which does not say when a job ends."""
    try:
        return parse_duration(_ask(job, "%L"))
    except ValueError:
        return None


def _ask(job: str, field: str) -> str:
    return _slurm(
        "squeue", "--noheader", f"--jobs={_own_name(job)}", f"--format={field}"
    ).stdout.strip()


def _slurm(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
