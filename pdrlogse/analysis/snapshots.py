"""The snapshots of a run, read one at a time and only as far as is asked."""

from pathlib import Path
from typing import Any

import numpy as np

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.folder import INDEX, RunFolder, step_of
from pdrlogse.storage.header import read_header, reading
from pdrlogse.storage.times import times_of


class Snapshots:
    """Those of a run folder, or a single file. No file stays open."""

    def __init__(self, path: Path) -> None:
        path = path.absolute()
        folder = None if path.is_file() else RunFolder.existing(path)
        self.paths = folder.snapshots() if folder else [path]
        if not self.paths:
            raise InputError(f"{path} has no snapshot yet. Try again when the run has begun.")
        self.header = read_header(self.paths[-1])
        self.steps, self.times = np.array([self.header.step]), np.array([self.header.time])
        if folder:
            files = {step_of(file): file for file in self.paths}
            self.steps = np.array([*files])
            self.times = np.array(times_of(files, folder.index_file))
        self.case = self.header.parsed_case
        self.grid = Grid.of(self.case)

    def read(self, index: int, selection: tuple[Any, ...]) -> Array:
        with reading(self.paths[index]) as file:
            if (time := file.attrs["time"]) != self.times[index]:
                raise InputError(
                    f"{self.paths[index]} is of t = {time:g}, not {self.times[index]:g}: it was "
                    "replaced. Open the run again. If that does not help, remove the file "
                    f"{INDEX} from its folder."
                )
            return np.asarray(file["u"][selection])
