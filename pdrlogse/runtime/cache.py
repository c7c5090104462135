"""The folder of compiled kernels, which many ranks share.

A file is named by the digest of all that went into it. So none can be stale, and no lock is needed,
as whoever writes a file writes the same.
"""

import contextlib
import functools
import hashlib
import os
import stat
import tempfile
from pathlib import Path

_VARIABLES = ("PDRLOGSE_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
_DIGEST_BYTES = hashlib.sha256().digest_size


def path_for(recipe: str) -> Path | None:
    folder = cache_folder()
    return folder and folder / f"{hashlib.sha256(recipe.encode()).hexdigest()[:32]}.kernel"


def read(path: Path) -> bytes | None:
    """None if the file is missing, cut short or otherwise not as it was written."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    digest, code = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def write(path: Path, code: bytes) -> None:
    """A cache that is full only costs the next run a compilation."""
    temporary = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
        temporary.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()


@functools.cache
def cache_folder() -> Path | None:
    """The first cache folder that can be written; None means compiling at each start."""
    chosen = filter(None, map(os.environ.get, _VARIABLES))
    preferred = Path(next(chosen, os.path.expanduser("~/.cache"))) / "pdrlogse"
    for temporary in (False, True):
        with contextlib.suppress(OSError):
            folder = (_private_temporary_folder() if temporary else preferred) / "kernels"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"pdrlogse-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"others could put code in {folder}")
    return folder
