"""A run's snapshots and diagnostics, and a sweep's table, as xarray Datasets."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from pdrlogse.case.expressions import AXES
from pdrlogse.postprocess.snapshots import Snapshots
from pdrlogse.runtime.arrays import Array
from pdrlogse.storage import diagnostics
from pdrlogse.storage.folder import RunFolder, path_argument
from pdrlogse.sweeps.folder import SweepFolder
from pdrlogse.sweeps.table import Table

Reader = Callable[[int, tuple[Any, ...]], Array]  # of a part of the field with an index


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open the snapshots of a run as a lazy `xarray.Dataset`.

    Only the parts of the field that you index are read from disk. The run may still be in
    progress; the Dataset has the snapshots that exist when it is opened. Under MPI, a single rank
    may call this function.

    Args:
        path: A run folder, the result of `run` or `restart`, or a single snapshot or checkpoint
            file.

    Returns:
        A Dataset with the complex field `u` over the dimensions `time`, `x` and, in 2-D and 3-D,
        `y` and `z`. The step number `step` is a second coordinate along `time`. The attributes are
        `case` (the case as TOML text), `initial_mass` and `initial_energy`.

    Raises:
        InputError: The path is neither a run nor a snapshot, or the run has no snapshot yet.
            Reading values also raises it if the run has been overwritten since it was opened.
    """
    return xr.open_dataset(path_argument(path, "path"), engine=_RunBackend, cache=False)


def open_diagnostics(run: str | os.PathLike[str]) -> xr.Dataset:
    """Read the diagnostics of a run as an `xarray.Dataset`.

    The run may still be in progress. Under MPI, a single rank may call this function.

    Args:
        run: A run folder, or the result of `run` or `restart`.

    Returns:
        A Dataset over the dimension `time`, with the step number `step` as a second coordinate.
        It has a variable for each other column of `diagnostics.csv`, such as `mass`, `energy`,
        `mass_drift`, `energy_drift`, `center_x`, `width_x` and the case's observables.

    Raises:
        InputError: The folder contains no run, or its `diagnostics.csv` cannot be read.
    """
    folder = RunFolder.existing(path_argument(run, "run"))
    names = dict.fromkeys(["step", "time", *folder.column_names()])
    columns = diagnostics.read_columns(folder.diagnostics_file, [*names])
    coordinates = {"time": columns.pop("time"), "step": ("time", columns.pop("step").astype(int))}
    return xr.Dataset({name: ("time", values) for name, values in columns.items()}, coordinates)


def open_sweep(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read the table of a sweep as an `xarray.Dataset`.

    The sweep may still be in progress. Under MPI, a single rank may call this function.

    Args:
        path: The folder of the sweep.

    Returns:
        A Dataset with one dimension for each varied key, named like the key. Its attributes
        `state` and `folder` describe the whole sweep. Its variables describe each run:

        - `step`, `time`, `mass`, `energy` and so on are the run's last row of diagnostics and
          observables. For an unfinished run, they belong to an earlier time or are NaN.
        - `time_error` is the estimated relative L² error of the time stepping.
        - `state` is `"finished"`, `"failed"`, `"stopped"`, `"running"` or `"waiting"`.
        - `warnings` lists the kinds of the run's warnings, separated by spaces.
        - `reason` says why the run failed or stopped.
        - `folder` is the path of the run folder.

    Raises:
        InputError: The folder contains no sweep.
    """
    return sweep_dataset(Table.read(SweepFolder(path_argument(path, "path"))))


def sweep_dataset(table: Table) -> xr.Dataset:
    rows, varied, home = table.rows, table.manifest.varied, table.folder.path
    columns: dict[str, list[Any]] = {
        **{name: [row.numbers.get(name, np.nan) for row in rows] for name in table.number_columns},
        "state": [row.state for row in rows],
        "warnings": [row.warning_kinds for row in rows],
        "reason": [row.reason for row in rows],
        "folder": [str(home / row.folder) for row in rows],
    }
    shape = [len(labels) for labels in varied.values()]
    return xr.Dataset(
        {name: (list(varied), np.reshape(values, shape)) for name, values in columns.items()},
        varied,
        {"state": table.manifest.state, "folder": str(home)},
    )


class _RunBackend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        snapshots = Snapshots(Path(filename_or_obj))
        grid, header = snapshots.grid, snapshots.header
        axes = {AXES[axis]: grid.coordinates(axis) for axis in range(len(grid.points))}
        u = xr.Variable(
            ("time", *axes), lazy_stack((len(snapshots.paths), *grid.points), snapshots.read)
        )
        names = ("case", "initial_mass", "initial_energy")
        return xr.Dataset(
            {"u": u},
            {"time": snapshots.times, "step": ("time", snapshots.steps), **axes},
            {name: getattr(header, name) for name in names},
        )


def lazy_stack(shape: tuple[int, ...], read: Reader) -> indexing.LazilyIndexedArray:
    """Of complex fields, each of which is read only when and where it is indexed."""
    return indexing.LazilyIndexedArray(_Stack(shape, read))


class _Stack(BackendArray):
    def __init__(self, shape: tuple[int, ...], read: Reader) -> None:
        self.shape, self.dtype, self._read_one = shape, np.dtype(np.complex128), read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        chosen = np.arange(self.shape[0])[key[0]]
        sizes = (np.arange(n)[cut].shape for n, cut in zip(self.shape, key, strict=True))
        values = np.empty(sum(sizes, ()), self.dtype)
        for place, index in np.ndenumerate(chosen):
            values[place] = self._read_one(int(index), key[1:])
        return values
