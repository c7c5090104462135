"""Whether all ranks see the same files, which on several nodes they need not. Collective."""

import contextlib
import os
import secrets
import socket
import time
from pathlib import Path

from mpi4py import MPI

from pdrlogse.errors import InputError
from pdrlogse.runtime import paths
from pdrlogse.runtime.parallel import on_root, together
from pdrlogse.storage import atomic
from pdrlogse.storage.faults import errno_of, unreadable
from pdrlogse.storage.identity import Stamp, digest_of

PATIENCE = 3.0  # seconds for a new file to show on another node
MOST_NAMES = 4


def check_shared_folder(comm: MPI.Intracomm, folder: Path) -> None:
    """By a file that rank 0 puts there for a moment. The folder need not exist yet."""
    if comm.size == 1 or not (probe := on_root(comm, lambda: _put_probe(folder))):
        return
    deadline = time.monotonic() + PATIENCE
    while not (is_seen := paths.seems_present(probe)) and time.monotonic() < deadline:
        time.sleep(0.1)
    blind = _hosts_where(comm, not is_seen)
    if comm.rank == 0:
        atomic.discard(probe)
    if blind:
        raise InputError(
            f"{comm.bcast(os.path.abspath(folder))} is not the same folder on {blind} as on "
            f"{comm.bcast(socket.gethostname())}. All nodes write into it, so choose one on a "
            "shared file system, not on a node's own disk."
        )


def check_same_file(comm: MPI.Intracomm, path: Path) -> None:
    """For a file of which each rank reads its part. Each node may have a copy of its own."""
    if comm.size == 1:
        return
    stamp, failure = None, 0
    try:
        with open(path, "rb") as file:  # opening makes NFS ask the server
            stamp = Stamp.of(os.fstat(file.fileno()))
    except OSError as error:
        failure = errno_of(error)
    if worst := comm.allreduce(failure, MPI.MAX):
        raise unreadable(path, worst, _hosts_where(comm, failure == worst))
    stamps = comm.allgather(stamp)
    if len(set(stamps)) == 1:
        return
    reader, digest = stamps.index(stamp), ""
    with together(comm):
        if reader == comm.rank:
            digest = digest_of(path)
    digests = comm.allgather(digest)
    if others := _hosts_where(comm, digests[reader] != digests[0]):
        raise InputError(
            f"{path} is not the same file on {others} as on {comm.bcast(socket.gethostname())}. "
            "Put it on a shared file system, or copy it to every node again."
        )


def _put_probe(folder: Path) -> Path | None:
    """None if nothing can be written there, which the first real write will report."""
    with contextlib.suppress(OSError, StopIteration):
        nearest = next(filter(paths.is_folder, (folder, *folder.parents)))
        (probe := nearest / f".pdrlogse-probe-{secrets.token_hex(8)}").touch()
        return probe
    return None


def _hosts_where(comm: MPI.Intracomm, is_so: bool) -> str:
    names = [*dict.fromkeys(filter(None, comm.allgather(socket.gethostname() * is_so)))]
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more
