"""Failures of the file system, told apart from faults in a file, and what to advise for each."""

import contextlib
import errno
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

from pdrlogse.errors import InputError, RunError
from pdrlogse.runtime import paths
from pdrlogse.runtime.peeking import first_bytes
from pdrlogse.spelling import option

_NOT_ALLOWED = (errno.EACCES, errno.EPERM, errno.EROFS)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MPI_NAMES = {"MPI_ERR_NO_SPACE": errno.ENOSPC, "MPI_ERR_QUOTA": errno.EDQUOT}


class UnreadableFile(InputError):
    """The file system failed, so nothing is known of the file itself."""


def errno_of(error: Exception) -> int:
    """Of the system call that failed, or 0. HDF5 and MPI-IO give it only in their texts."""
    if isinstance(error, OSError) and error.errno:
        return error.errno
    if found := re.search(r"errno = (\d+)", str(error)):
        return int(found[1])
    return next((number for name, number in _MPI_NAMES.items() if name in str(error)), 0)


def unreadable(path: Path, number: int, hosts: str = "") -> UnreadableFile:
    """`hosts` are those on which it failed; by default this one."""
    fix = "The file may be intact. Check that the file system works there, and try again."
    if number == errno.ENOENT:
        fix = "Check its name, and that every node has its file system mounted."
    elif number in _NOT_ALLOWED:
        fix = "Make it readable."
    hosts = hosts or socket.gethostname()
    return UnreadableFile(f"{path} cannot be read on {hosts}: {os.strerror(number)}. {fix}")


def raise_if_unreadable(path: Path, error: Exception) -> None:
    """Returns if the error may come of what is in the file."""
    # These two come of reading at an address that a damaged file gives.
    if (number := errno_of(error)) not in (0, errno.EINVAL, errno.EOVERFLOW):
        raise unreadable(path, number) from None


def read_if_there(path: Path, most: int) -> bytes | None:
    """At most so many bytes of a small file that the folder may lack."""
    try:
        try:
            return first_bytes(path, most)
        except OSError:  # on NFS, a file that another node has just replaced is stale once
            return first_bytes(path, most)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except OSError as error:
        raise unreadable(path, errno_of(error)) from None


@contextlib.contextmanager
def looking_at(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unreadable(path, errno_of(error)) from None


def is_present(path: Path) -> bool:
    """Like that of `paths`, but a failure gets its message."""
    with looking_at(path):
        return paths.is_present(path)


def is_regular_file(path: Path) -> bool:
    with looking_at(path):
        return paths.is_regular_file(path)


def is_folder(path: Path) -> bool:
    with looking_at(path):
        return paths.is_folder(path)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write as the failure of the run, with its cause."""
    try:
        yield
    except OSError as error:
        raise _write_failure(str(path), error) from error


@contextlib.contextmanager
def writing_hdf5(folder: Path) -> Iterator[None]:
    """For one rank's own calls to h5py, which also raises RuntimeError if a write fails."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        # Closing after a failed write fails too, and hides the cause.
        first = error.__context__ if isinstance(error.__context__, OSError) else error
        raise _write_failure(f"{folder} on {socket.gethostname()}", first) from error


def _write_failure(place: str, error: Exception) -> RunError:
    number = errno_of(error)
    fix = "Check the file system, its free space and your quota"
    if number in _NO_ROOM:
        fix = "Free some space or raise the quota"
    fix += "; a run resumes from its last checkpoint."
    if number in (*_NOT_ALLOWED, errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG):
        fix = f"Make the folder writable, or choose another with {option('out')}."
    cause = os.strerror(number) if number else str(error)
    return RunError(f"Writing to {place} failed: {cause}. {fix}")
