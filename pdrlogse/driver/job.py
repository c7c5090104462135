"""One launch of a run: its ranks, its deadline, its reporter, and the folder that it locks."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from pdrlogse.case.durations import duration_option
from pdrlogse.driver.control import deadline_of
from pdrlogse.driver.reporter import Reporter
from pdrlogse.errors import InputError
from pdrlogse.runtime import compiler, signals
from pdrlogse.runtime.parallel import on_root, world
from pdrlogse.storage import faults
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.lock import FolderLock
from pdrlogse.storage.sharing import check_shared_folder

Result = TypeVar("Result")


class Job:
    folder: RunFolder
    signal_file: Path | None = None  # by which `job` passes a signal on

    def __init__(
        self, comm: MPI.Intracomm, walltime: float | None, quiet: bool, started: float
    ) -> None:
        self.comm, self.started = comm, started
        self.deadline = deadline_of(walltime, started)
        self.reporter = Reporter(comm.rank, quiet)
        self._lock: FolderLock | None = None

    def hold(self, path: Path) -> None:
        """Create the folder if need be, and lock it. Collective."""

        def lock() -> None:
            with faults.writing(path):
                path.mkdir(parents=True, exist_ok=True)
                self._lock = FolderLock(path)

        check_shared_folder(self.comm, path)
        on_root(self.comm, lock)
        self.folder = RunFolder(path)

    def write(self, change: Callable[[], Result]) -> Result:
        """Have rank 0 change the folder, if it is still ours. Collective."""

        def guarded() -> Result:
            with faults.writing(self.folder.path):
                if self._lock:
                    self._lock.check()
                return change()

        return on_root(self.comm, guarded)

    def release(self) -> None:
        if self._lock:
            self._lock.release()


@contextlib.contextmanager
def new_job(
    comm: MPI.Intracomm | None, walltime: str | float | None, quiet: bool, started: float | None
) -> Iterator[Job]:
    """`started` is when the wall time began to run, on the monotonic clock; by default, now."""
    comm = world(comm)
    seconds = duration_option("walltime", walltime) if isinstance(walltime, str) else walltime
    if seconds is not None and not seconds > 0:
        raise InputError(f"walltime must be a positive number of seconds, not {seconds}.")
    job = Job(comm, seconds, quiet, time.monotonic() if started is None else started)
    with signals.caught(), compiler.announced_through(job.reporter.say):
        try:
            yield job
        finally:
            job.release()
