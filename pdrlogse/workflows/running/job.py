"""One launch of a run: its ranks, its deadline, its reporter, and the folder that it locks."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from pdrlogse.case.values import walltime_argument
from pdrlogse.errors import PdrlogseError
from pdrlogse.runtime import notices, signals
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.storage import faults
from pdrlogse.storage.folder import RunFolder, refuse_if_member
from pdrlogse.storage.lock import FolderLock
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.workflows.running.control import deadline_of
from pdrlogse.workflows.running.reporter import Reporter
from pdrlogse.workflows.simulation import Observer, Observers, observers_argument

Result = TypeVar("Result")


class Job:
    folder: RunFolder
    observers: Sequence[Observer] = ()  # the user's
    meeting_place: MPI.Intracomm  # for ranks whose observers raise, while others may communicate
    is_member = False  # of a sweep
    is_supervised = False  # by `pdrlogse job`, which says how a stopped run goes on

    def __init__(
        self, comm: MPI.Intracomm, walltime: float | None, quiet: bool, started: float
    ) -> None:
        self.comm, self.started = comm, started
        self.deadline = deadline_of(walltime, started)
        self.reporter = Reporter(comm.rank, quiet)
        self.stop_files: dict[Path, str] = {}  # other than its folder's own, with their reasons
        self.on_report: Callable[[], None] = lambda: None  # called whenever progress is shown
        self._lock: FolderLock | None = None

    def listen_to(self, signal_file: Path | None) -> None:
        """By this file, `pdrlogse job` passes a signal on."""
        if signal_file:
            self.stop_files[signal_file] = "SIGUSR1"
            self.is_supervised = True

    def hold(self, path: Path) -> None:
        """Create the folder if need be, and lock it. Collective."""

        def lock() -> None:
            if not self.is_member:
                refuse_if_member(path)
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
    comm: MPI.Intracomm | None,
    walltime: str | float | None,
    quiet: bool,
    started: float | None = None,
    observers: Observers = (),
    pass_signal: bool = False,
) -> Iterator[Job]:
    """`started` is when the wall time began to run, on the monotonic clock; by default, now."""
    comm = world(comm)
    started = time.monotonic() if started is None else started
    job = Job(comm, walltime_argument(walltime), quiet, started)
    job.observers = observers_argument(observers)
    check_agreement(comm, observers=[one.every for one in job.observers])
    job.meeting_place = comm.Dup() if job.observers and comm.size > 1 else MPI.COMM_SELF

    def end_together() -> None:
        signals.received.update(*comm.allgather(signals.received) if pass_signal else ())
        if job.meeting_place != MPI.COMM_SELF:
            job.meeting_place.Free()

    with signals.caught(pass_signal), notices.given_through(job.reporter.say):
        try:
            yield job
        except PdrlogseError:
            end_together()
            raise
        else:
            end_together()
        finally:
            job.release()
