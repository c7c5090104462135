"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from pdrlogse.errors import RunError

TEMPORARY = re.compile(r"\..+\.[0-9a-f]{8}\.partial.*")  # MPI-IO adds helper files of its own


def temporary_name(path: Path) -> Path:
    """Never the same twice: a killed Open MPI can leave a semaphore named after the file."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


def sync(path: Path) -> None:
    """Flush a file or a folder to disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def publish(temporary: Path, path: Path) -> None:
    sync(temporary)
    os.replace(temporary, path)


def write_text(path: Path, text: str) -> None:
    temporary = temporary_name(path)
    try:
        temporary.write_text(text, encoding="utf-8")
        publish(temporary, path)
    finally:
        discard(temporary)


def discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write as the failure of the run, with its cause."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        mend = "Make the folder writable, or choose another with --out."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            mend = "Free some space or raise the quota; a run resumes from its last checkpoint."
        raise RunError(f"Writing to {path} failed: {cause}. {mend}") from error
