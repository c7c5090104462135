"""The batch script that `submit` writes. No name or path can add a line to it."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from pdrlogse.batch.environment import for_new_job
from pdrlogse.case.durations import slurm_duration
from pdrlogse.case.loading import LARGEST_FILE
from pdrlogse.errors import InputError
from pdrlogse.runtime import paths
from pdrlogse.runtime.peeking import first_bytes
from pdrlogse.storage import atomic, faults

LONGEST_NOTICE = 300  # seconds between SIGUSR1 and the time limit


@dataclass(frozen=True)
class Request:
    case_text: str
    arguments: list[str]  # of `pdrlogse job`, for a sweep
    out: Path
    nodes: int
    ntasks: int
    seconds: float
    launcher: str
    modules: list[str]
    megabytes: int | None  # for each rank


def batch_script(request: Request) -> str:
    """It holds the case, so that editing the case file cannot change a queued job."""
    out = str(request.out.absolute())
    for text in (out, request.launcher, sys.executable, *request.modules, *request.arguments):
        if not text.isprintable() or "\\" in text:
            raise InputError(
                f"{text!r} has a line break, a backslash or a control character, which a batch "
                "script cannot hold. Choose another name."
            )
    if not request.launcher.strip():
        raise InputError("--launcher is empty. Give srun or mpirun.")
    log = out.replace("%", "%%").replace('"', '\\"')
    modules = [f"module load {shlex.quote(name)}" for name in request.modules]
    command = [sys.executable, "-m", "pdrlogse", "job", "-", "--out", out]
    command += [f"--launcher={request.launcher}", *request.arguments]
    # The paths in a case are absolute, but those in the arguments may be relative.
    moving = [f"cd {shlex.quote(os.getcwd())}"] if request.arguments else []
    return "\n".join(
        [
            "#!/bin/bash",
            f"#SBATCH --job-name=pdrlogse-{re.sub(r'[^A-Za-z0-9_.-]', '_', request.out.name)}",
            f"#SBATCH --nodes={request.nodes}",
            f"#SBATCH --ntasks={request.ntasks}",
            *([f"#SBATCH --mem-per-cpu={request.megabytes}M"] if request.megabytes else []),
            f"#SBATCH --time={slurm_duration(request.seconds)}",
            f'#SBATCH --output="{log}/slurm-%j.out"',
            "#SBATCH --open-mode=append",
            "#SBATCH --requeue",
            f"#SBATCH --signal=B:USR1@{max(1, min(LONGEST_NOTICE, int(request.seconds / 10)))}",
            "",
            "trap '' USR1  # ignore this signal until pdrlogse handles it",
            "",
            "# Site modules go here.",
            *modules,
            "",
            *moving,
            f"exec {shlex.join(command)} <<'END_OF_CASE'",
            request.case_text + "END_OF_CASE",
            "",
        ]
    )


def submit(request: Request, arguments: list[str]) -> str:
    """Save the script in the run folder and queue it. Returns what to tell the user."""
    out, note = request.out, ""
    path, existed = out.absolute() / "job.sh", faults.is_present(out)
    result = _queue(batch_script(request), path, arguments)
    # Some sites give out memory with whole nodes only, or do not count it at all.
    if result.returncode and request.megabytes and "mem" in result.stderr.lower():
        note = (
            f"\nNote: sbatch refused {request.megabytes} MB for each rank, so the job was "
            "submitted without a memory request. If the case does not fit, the run will say so."
        )
        result = _queue(batch_script(replace(request, megabytes=None)), path, arguments)
    if result.returncode:
        if not existed:
            path.unlink()
            out.rmdir()
        raise InputError(f"sbatch refused the job: {result.stderr.strip()}")
    return (result.stderr + result.stdout).strip() + note


def _queue(script: str, path: Path, arguments: list[str]) -> subprocess.CompletedProcess[str]:
    with faults.writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        if paths.is_present(path) and b"END_OF_CASE" not in first_bytes(path, LARGEST_FILE):
            raise InputError(
                f"{path} was not written by `submit` and would be overwritten. Rename it."
            )
        atomic.write_text(path, script)
    words, environment = ["sbatch", *arguments, str(path)], for_new_job(os.environ)
    return subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
