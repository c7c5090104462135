"""What the MPI launcher says about this process, read without starting MPI."""

import itertools
import os
import sys
from pathlib import Path
from typing import NamedTuple

from pdrlogse.errors import InputError

# The innermost launcher comes first: mpirun's ranks may inherit the variables of a SLURM step.
# SLURM_NTASKS is not among them, as a plain `python` in a batch script has it too.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpirun"),
    ("PMI_SIZE", "PMI_RANK", "an MPICH-style launcher"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")
_JOB_PREFIXES = ("OMPI_", "ORTE_", "PMIX_")
_INTERACTIVE_STEP = str(2**32 - 6)


class _Launch(NamedTuple):
    size: int
    rank: int
    launcher: str


def _launch() -> _Launch | None:
    for size_name, rank_name, launcher in _VARIABLES:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "")
        if launcher == "srun" and os.environ.get("SLURM_STEP_ID") == _INTERACTIVE_STEP:
            continue
        if size.isdigit() and rank.isdigit():
            return _Launch(int(size), int(rank), launcher)
    return None


def rank() -> int:
    launch = _launch()
    return launch.rank if launch else 0


def size() -> int:
    launch = _launch()
    return launch.size if launch else 1


def name() -> str | None:
    launch = _launch()
    return launch.launcher if launch else None


def check_world(world_size: int, library: str) -> None:
    """Refuse to run as one of several copies that each think they are rank 0."""
    launch = _launch()
    if launch and launch.size > 1 and world_size == 1:
        fix = "Use the mpirun of that library, or rebuild mpi4py with this launcher's MPI."
        if "SLURM_STEP_NUM_TASKS" in os.environ:
            fix = (
                "Try `srun --mpi=pmix` (see `srun --mpi=list`), or in a shell from `srun --pty`, "
                f"unset SLURM_STEP_NUM_TASKS. Otherwise: {fix}"
            )
        raise InputError(
            f"{launch.size} processes were started by {launch.launcher}, but mpi4py's {library} "
            f"sees each as a separate job, so the launcher belongs to another MPI. {fix}"
        )


def forget_own_job() -> None:
    """Without a launcher, Open MPI writes this process's job into the environment as it starts.

    A child `mpirun` would take itself for part of that job, and exit with 1 and no word. These
    variables are the ones that Python, which read the environment earlier, does not know.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if _launch() or not mpi or not mpi.Is_initialized():
        return
    for name in _names_in_the_environment():
        if name.startswith(_JOB_PREFIXES) and name not in os.environ:
            os.unsetenv(name)


def _names_in_the_environment() -> list[str]:
    """As the C library has them."""
    import ctypes

    try:
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except (OSError, ValueError):
        return []
    present = itertools.takewhile(bool, map(entries.__getitem__, itertools.count()))
    return [os.fsdecode(entry.partition(b"=")[0]) for entry in present if entry]


def output_is_terminal() -> bool:
    """Whether a person is watching. mpirun hides the answer: its ranks get a pty or a pipe."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if _launch() is None:
        return sys.stdout.isatty()
    process = Path(f"/proc/{os.getppid()}")
    try:
        while not (process / "comm").read_text().startswith(_LAUNCHERS):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path(f"/proc/{parent}")
        return os.readlink(process / "fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
