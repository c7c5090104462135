"""Keeping ranks in step: shared errors, work done by one rank, and fields passed in pieces."""

import contextlib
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
from pdrlogse.runtime.arrays import Array, Box, Part

Result = TypeVar("Result")

_SHARED_ERRORS = (PdrlogseError, OSError)


def world(comm: MPI.Intracomm | None = None) -> MPI.Intracomm:
    """`comm`, by default all ranks, once it is sure that they form one job that ends as one."""
    if not (comm is None or isinstance(comm, MPI.Intracomm)):
        raise InputError(f"`comm=` needs a communicator of mpi4py, not {repr(comm)[:40]}.")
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
                "problem together. Give all ranks the same, or to have each work alone, "
                "`comm=MPI.COMM_SELF`."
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


def all_arrive(comm: MPI.Intracomm, seconds: float) -> bool:
    """Whether all ranks call this within the time. If not, `comm` is of no further use."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not (have_arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(1e-3)
    return have_arrived


def redistributed(comm: MPI.Intracomm, held: Part, local: Array, wanted: Part) -> Array:
    """The `wanted` part of an array of which each rank holds a part."""
    parts = comm.allgather((held, wanted))
    if all(theirs == wish for theirs, wish in parts):
        return local
    pieces = comm.alltoall([local[held.overlap(wish)] for _, wish in parts])
    result = np.empty(wanted.shape, local.dtype)
    for (theirs, _), piece in zip(parts, pieces, strict=True):
        result[wanted.overlap(theirs)] = piece
    return result


def gathered(comm: MPI.Intracomm, part: Part, local: Array, root: int = 0) -> Array | None:
    """The whole array on `root`, and None elsewhere."""
    whole = np.empty(part.whole, local.dtype) if comm.rank == root else None
    for box, piece in stream_to_root(comm, part, local, root):
        if whole is not None:
            whole[box] = piece
    return whole


def stream_to_root(
    comm: MPI.Intracomm, part: Part, local: Array, root: int = 0
) -> Iterator[tuple[Box, Array]]:
    """Yield every rank's pieces on `root`, one at a time. All ranks must exhaust the iterator."""
    local = local.reshape(part.shape)
    parts = comm.gather(part, root)
    if parts is None:
        for here, _ in part.pieces():
            comm.Ssend(np.ascontiguousarray(local[here]), root)
        return
    for rank, theirs in enumerate(parts):
        for here, box in theirs.pieces():
            if rank == root:
                yield box, local[here]
            else:
                piece = np.empty(Part.of_box(part.whole, box).shape, local.dtype)
                comm.Recv(piece, rank)
                yield box, piece
