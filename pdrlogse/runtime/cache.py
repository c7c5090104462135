"""The user's cache of compiled kernels and of snapshots' times, which many ranks share.

A file is named by the digest of all that went into it. So none can be stale, and no lock is needed,
as whoever writes a file writes the same. When a folder is full, the files used least recently go.
"""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pdrlogse.runtime.peeking import first_bytes

KERNELS, TIMES = "kernels", "times"  # the kinds of file, each with a folder

MOST_FILES = 2000  # of each kind; a kernel has about 10 kB

_OUR_FILE = re.compile(r"[0-9a-f]{16,32}\.(kernel|time|partial)")
_VARIABLES = ("PDRLOGSE_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
_DIGEST_BYTES = hashlib.sha256().digest_size
_LARGEST_FILE = 2**24  # a longer one is cut short, and so counts as damaged


def read(recipe: str, kind: str = KERNELS) -> bytes | None:
    """None if the file is missing, cut short or otherwise not as it was written."""
    for folder in _folders(kind):
        with contextlib.suppress(OSError):
            data = first_bytes(folder / _name_for(recipe, kind), _LARGEST_FILE)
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
            _prune(folder)
            return


def cache_folder() -> Path | None:
    """Where a kernel would go now; None means compiling at each start."""
    for folder in _folders(KERNELS):
        with contextlib.suppress(OSError), _written(folder, bytes(2**14)):
            return folder
    return None


def _prune(folder: Path) -> None:
    """A quarter of the files go at once, so that they are rarely all examined."""
    names = [*filter(_OUR_FILE.fullmatch, os.listdir(folder))]
    if len(names) <= MOST_FILES:
        return
    last_use = {}
    for name in names:
        with contextlib.suppress(OSError):  # another rank may be pruning too
            status = (folder / name).stat()
            last_use[name] = max(status.st_atime_ns, status.st_mtime_ns)
    for name in sorted(last_use, key=last_use.__getitem__, reverse=True)[3 * MOST_FILES // 4 :]:
        with contextlib.suppress(OSError):
            (folder / name).unlink()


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
