"""The user's cache of compiled kernels and of snapshots' times, which many ranks share.

A file is named by the digest of all that went into it. So none can be stale, and no lock is needed,
as whoever writes a file writes the same.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

KERNELS, TIMES = "kernels", "times"  # the kinds of file, each with a folder

_VARIABLES = ("PDRLOGSE_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
_DIGEST_BYTES = hashlib.sha256().digest_size


def read(recipe: str, kind: str = KERNELS) -> bytes | None:
    """None if the file is missing, cut short or otherwise not as it was written."""
    for folder in _folders(kind):
        with contextlib.suppress(OSError):
            data = (folder / _name_for(recipe, kind)).read_bytes()
            digest, code = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:
                return code
    return None


def write(recipe: str, code: bytes, kind: str = KERNELS) -> None:
    """Into the first folder that has room. With none, the work is done again next time."""
    for folder in _folders(kind):
        with (
            contextlib.suppress(OSError),
            _written(folder, hashlib.sha256(code).digest() + code) as file,
        ):
            file.replace(folder / _name_for(recipe, kind))
            return


def cache_folder() -> Path | None:
    """Where a kernel would go now; None means compiling at each start."""
    for folder in _folders(KERNELS):
        with contextlib.suppress(OSError), _written(folder, bytes(2**14)):
            return folder
    return None


def _name_for(recipe: str, kind: str) -> str:
    return f"{hashlib.sha256(recipe.encode()).hexdigest()[:32]}.{kind.removesuffix('s')}"


@contextlib.contextmanager
def _written(folder: Path, data: bytes) -> Iterator[Path]:
    temporary = folder / f"{os.urandom(8).hex()}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(data)
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


def _folders(kind: str) -> Iterator[Path]:
    """The user's, then one in the temporary folder, for when that is read-only or over quota."""
    chosen = filter(None, map(os.environ.get, _VARIABLES))
    yield Path(next(chosen, os.path.expanduser("~/.cache")), "pdrlogse", kind)
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"pdrlogse-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        # Others must not be able to put code there.
        if found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            yield private / kind
