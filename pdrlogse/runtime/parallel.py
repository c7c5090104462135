"""Keeping ranks in step: shared errors, and work that one rank does for all."""

import contextlib
import enum
import os
import pprint
import sys
import time
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from pdrlogse.errors import InputError, PdrlogseError
from pdrlogse.runtime import launcher

Result = TypeVar("Result")

_SHARED_ERRORS = (PdrlogseError, OSError)


# Over TCP, Open MPI sends no message of 64 KiB until the receiver answers. That answer would queue
# behind the receiver's own data, and the link would idle.
EAGER_BYTES = 60 * 2**10


class Tag(enum.IntEnum):
    """Every message has one, since mpi4py would otherwise receive a message of any kind."""

    REDISTRIBUTION = 1
    FORWARD_TRANSPOSE = 2
    BACKWARD_TRANSPOSE = 3
    HALO = 4


class Stopwatch:
    """Adds up the time that its `with` blocks take."""

    seconds = 0.0

    def __enter__(self) -> None:
        self._began = time.perf_counter()

    def __exit__(self, *_exception: object) -> None:
        self.seconds += time.perf_counter() - self._began


def world(comm: MPI.Intracomm | None = None) -> MPI.Intracomm:
    """`comm`, by default all ranks, once it is sure that they form one job that ends as one."""
    if not (comm is None or isinstance(comm, MPI.Intracomm)):
        raise InputError(f"`comm=` needs an mpi4py communicator, not {repr(comm)[:40]}.")
    launcher.check_world(MPI.COMM_WORLD.size, MPI.get_vendor()[0])
    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _abort
    return MPI.COMM_WORLD if comm is None else comm


def check_agreement(comm: MPI.Intracomm, **arguments: object) -> None:
    """Ranks that are told different things would wait for ever, or mix two problems."""
    if comm.size == 1:
        return
    outlines = comm.allgather({name: _outline(value) for name, value in arguments.items()})
    for rank, theirs in enumerate(outlines):
        if differing := [name for name in theirs if theirs[name] != outlines[0].get(name)]:
            raise InputError(
                f"`{differing[0]}=` differs between the ranks 0 and {rank}, which work on one "
                "problem together. Pass the same value on all ranks, or pass `comm=MPI.COMM_SELF` "
                "so that each rank works alone."
            )


def _outline(value: object) -> str:
    return os.fspath(value) if isinstance(value, str | os.PathLike) else pprint.pformat(value)


def _abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """The other ranks would wait for this one until the allocation ends."""
    if isinstance(error, PdrlogseError) and MPI.COMM_WORLD.rank != 0:
        # All ranks have this error: let rank 0 tell it and end the job, if it shares our fate.
        time.sleep(2)
    sys.__excepthook__(kind, error, trace)
    sys.stderr.flush()
    MPI.COMM_WORLD.Abort(1)


@contextlib.contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on all ranks the first expected error of any. The body must not communicate."""
    error = None
    try:
        yield
    except _SHARED_ERRORS as caught:
        error = caught
    first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(error, root=first)
        raise error if error is not None and first == comm.rank else shared


def on_root(comm: MPI.Intracomm, work: Callable[[], Result]) -> Result:
    """Do the work on rank 0; every rank gets its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    shared: Result = comm.bcast(result)
    return shared


def all_arrive(
    comm: MPI.Intracomm, seconds: float, while_waiting: Callable[[], None] = lambda: None
) -> bool:
    """Whether all ranks call this within the time. If not, `comm` is of no further use."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not (have_arrived := request.Test()) and time.monotonic() < deadline:
        while_waiting()
        time.sleep(1e-3)
    return have_arrived


def node_of(comm: MPI.Intracomm) -> int:
    """The lowest rank of `comm` on this rank's node. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    lowest: int = node.allreduce(comm.rank, MPI.MIN)
    node.Free()
    return lowest


def largest(comm: MPI.Intracomm, value: float) -> float:
    """Of the ranks' values."""
    buffer = np.array(value, np.float64)
    comm.Allreduce(MPI.IN_PLACE, buffer, MPI.MAX)
    return float(buffer)
