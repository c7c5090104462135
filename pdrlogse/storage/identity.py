"""Whether two files, or one file at two times, are the same."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from pdrlogse.storage.faults import looking_at


class Stamp(NamedTuple):
    """Equal stamps spare the reading of a file for its digest."""

    size: int
    modified: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_size, status.st_mtime_ns)


def digest_of(path: Path) -> str:
    with looking_at(path), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
