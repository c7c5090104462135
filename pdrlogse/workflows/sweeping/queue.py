"""The list of runs to do, from which a free group of ranks takes the next.

A group claims a run by creating a file, which only one can do. MPI's one-sided calls would serve
too, but over TCP they wait until the rank that holds the counter has ended its batch of steps.
"""

import bisect
import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from pdrlogse.runtime import paths
from pdrlogse.storage import faults
from pdrlogse.sweeps.plan import Member

_FOLDER_NAME = re.compile(r"\.claims-[0-9a-f]{8}")


class Queue:
    """Make it on one rank, and send it to the others. It does not communicate."""

    def __init__(self, sweep_path: Path, members: Sequence[Member]) -> None:
        """Each launch has a new folder, so that no node remembers the files of an earlier one."""
        for name in filter(_FOLDER_NAME.fullmatch, os.listdir(sweep_path)):
            shutil.rmtree(sweep_path / name, ignore_errors=True)
        self.members, self._folder = members, sweep_path / f".claims-{secrets.token_hex(4)}"
        self._folder.mkdir()
        self.halt_file = self._folder / "halt"  # by which one group stops the others
        self._claimed = 0

    def count_claimed(self) -> int:
        """Runs are claimed in order, so a bisection finds the end. It may lag behind."""

        def is_free(index: int) -> bool:
            return not paths.seems_present(self._folder / str(index))

        if not is_free(self._claimed):
            indices = range(len(self.members))
            self._claimed = bisect.bisect_left(indices, True, self._claimed, key=is_free)
        return self._claimed

    def claim(self) -> Member | None:
        for index in range(self.count_claimed(), len(self.members)):
            with faults.writing(self._folder), contextlib.suppress(FileExistsError):
                (self._folder / str(index)).touch(exist_ok=False)
                self._claimed = index + 1
                return self.members[index]
        return None

    def halt(self) -> None:
        with contextlib.suppress(OSError):
            self.halt_file.touch()

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
