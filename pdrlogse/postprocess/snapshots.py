"""The snapshots of a run, read one at a time and only as far as is asked."""

from pathlib import Path
from typing import Any

import numpy as np

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage import faults
from pdrlogse.storage.folder import INDEX, RunFolder, step_of
from pdrlogse.storage.header import read_header, reading
from pdrlogse.storage.times import times_of


class Snapshots:
    """Those of a run folder, or a single file. No file stays open."""

    def __init__(self, path: Path) -> None:
        path = path.absolute()
        folder = None if faults.is_regular_file(path) else RunFolder.existing(path)
        self.paths = folder.snapshots() if folder else [path]
        if not self.paths:
            raise InputError(f"{path} has no snapshot yet. Try again when the run has begun.")
        self.header, self._last_written = read_header(self.paths[-1]), _written(self.paths[-1])
        self.steps, self.times = np.array([self.header.step]), np.array([self.header.time])
        if folder:
            files = {step_of(file): file for file in self.paths}
            self.steps = np.array([*files])
            self.times = np.array(times_of(files, folder.index_file))
        self.case = self.header.parsed_case
        self.grid = Grid.of(self.case)

    def read(self, index: int, selection: tuple[Any, ...]) -> Array:
        path = self.paths[index]
        if _written(self.paths[-1]) != self._last_written and _written(path) > self._last_written:
            raise InputError(
                f"{path} was replaced by another run. Open the run again. To keep a Dataset's "
                "values, call its `load()` method before the run is overwritten."
            )
        with reading(path) as file:
            if file.attrs["time"] != self.times[index] or file["u"].shape != self.grid.points:
                raise InputError(
                    f"{path} does not have the expected time or grid size, so it was "
                    "replaced. Open the run again. If that does not help, remove the file "
                    f"{INDEX} from its folder."
                )
            return np.asarray(file["u"][selection])


def _written(path: Path) -> int:
    """When; 0 if it is gone."""
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
