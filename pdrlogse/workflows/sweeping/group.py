"""What one group of ranks does in a sweep: check some members, then run one after another."""

import contextlib
import dataclasses
import gc
import math
import time
from collections.abc import Callable, Sequence

from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError, PdrlogseError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.solver.starting import started
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.status import Status
from pdrlogse.sweeps.folder import SweepFolder
from pdrlogse.sweeps.plan import Member, Plan, refusal
from pdrlogse.sweeps.table import Result, read_result
from pdrlogse.workflows.running.control import Control
from pdrlogse.workflows.running.job import Job
from pdrlogse.workflows.running.starting import run_case
from pdrlogse.workflows.sweeping.queue import Queue


@dataclasses.dataclass
class Outcome:
    stop: str = ""  # why the group left work undone; one of the control's REASONS
    has_progressed: bool = False
    failures: dict[str, str] = dataclasses.field(default_factory=dict)  # by folder name
    # Read by the rank that wrote them, as a network file system may show them late to another.
    results: dict[str, Result] = dataclasses.field(default_factory=dict)
    error: PdrlogseError | None = None  # one that ends the whole sweep


class Group:
    """Its methods are collective over its own ranks only."""

    def __init__(self, job: Job, comm: MPI.Intracomm, plan: Plan) -> None:
        self._job, self._comm, self._plan = job, comm, plan
        self._stop_files = dict(job.stop_files)

    def check(self, members: Sequence[Member]) -> Outcome:
        """Set each one up as far as its first step. Nothing is written."""
        control = Control(self._comm, self._stop_files, self._job.deadline, math.inf)
        for member in members:
            if stop := control.poll(is_starting=True).stop:
                return Outcome(stop)
            try:
                started(self._case_of(member), self._comm).stepper.problem.close()
            except InputError as error:
                return Outcome(error=refusal(member.description, error))
            _free_arrays()
        return Outcome()

    def work(self, folder: SweepFolder, queue: Queue, on_report: Callable[[], None]) -> Outcome:
        outcome, is_first = Outcome(), True
        self._stop_files |= {folder.stop_file: "stop-file", queue.halt_file: "SIGUSR1"}
        control = Control(self._comm, self._stop_files, self._job.deadline, math.inf)
        while not outcome.stop:
            outcome.stop = control.poll(is_starting=is_first).stop
            try:
                if outcome.stop or not (member := on_root(self._comm, queue.claim)):
                    break
            except PdrlogseError as error:
                outcome.error = error
                break
            out = folder.member(member.folder_name)
            try:
                status = self._run(member, out, on_report)
            except PdrlogseError as error:
                outcome.failures[member.folder_name] = str(error)
            else:
                outcome.has_progressed |= status.state == "finished" or status.has_progressed
                outcome.stop = status.reason if status.state == "stopped" else ""
                # The next run needs about as long to begin.
                control.write_seconds = status.seconds.get("setup", 0.0) + status.checkpoint_seconds
            if self._comm.rank == 0:
                with contextlib.suppress(InputError):  # rank 0 will try again, and report it
                    outcome.results[member.folder_name] = read_result(out)
            is_first = False
            _free_arrays()
            on_report()
        if outcome.stop not in ("", "walltime"):  # a signal may have reached this group alone
            queue.halt()
        return outcome

    def _case_of(self, member: Member) -> Case:
        return on_root(self._comm, lambda: self._plan.case_of(member))

    def _run(self, member: Member, out: RunFolder, on_report: Callable[[], None]) -> Status:
        case = self._case_of(member)
        job = Job(self._comm, walltime=None, quiet=True, started=time.monotonic())
        job.deadline, job.stop_files = self._job.deadline, self._stop_files
        job.is_member, job.on_report = True, on_report
        try:
            return run_case(job, case, {}, out.path, resume=True, overwrite=False)
        finally:
            job.release()


def _free_arrays() -> None:
    """Those in reference cycles. A full collection would take longer than a small run."""
    gc.collect(generation=1)
