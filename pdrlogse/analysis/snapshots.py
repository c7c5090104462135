"""The snapshots of a run, read one at a time and only as far as is asked."""

from pathlib import Path
from typing import Any

import numpy as np

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.header import read_header, reading


class Snapshots:
    """Those of a run folder, or a single file. No file stays open."""

    def __init__(self, path: Path) -> None:
        path = path.absolute()
        self.paths = [path] if path.is_file() else RunFolder.existing(path).snapshots()
        if not self.paths:
            raise InputError(f"{path} has no snapshot yet. Try again when the run has begun.")
        headers = [read_header(file) for file in self.paths]
        self.times = np.array([header.time for header in headers])
        self.steps = np.array([header.step for header in headers])
        self.header = headers[-1]
        self.case = self.header.parsed_case
        self.grid = Grid.of(self.case)

    def read(self, index: int, selection: tuple[Any, ...]) -> Array:
        with reading(self.paths[index]) as file:
            return np.asarray(file["u"][selection])
