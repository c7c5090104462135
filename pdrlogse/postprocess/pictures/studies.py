"""Telling the results of `stability` and `branch` from runs. Only those need xarray's import."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures.picture import Picture
from pdrlogse.spelling import option
from pdrlogse.storage import faults
from pdrlogse.storage.branches import BranchFolder
from pdrlogse.storage.folder import holds_branch, path_argument
from pdrlogse.storage.modes import read_rows

if TYPE_CHECKING:
    import xarray as xr


class Study(NamedTuple):
    data: "xr.Dataset"
    home: Path  # the folder that its pictures belong to

    def pictures(self, modes: list[float]) -> Iterator[tuple[str, Picture]]:
        from pdrlogse.postprocess.pictures.stability import branch_picture, mode_pictures

        if "frequency" in self.data:
            yield from mode_pictures(self.data, modes)
        elif modes:
            raise InputError(
                f"{option('mode')} does not apply to a branch. Run `stability` on one of its "
                "states, and plot the result."
            )
        else:
            yield "branch", branch_picture(self.data)


def study_at(source: Any) -> Study | None:
    if isinstance(source, Mapping) and hasattr(source, "attrs"):
        return _of_dataset(source)
    if not isinstance(source, str | os.PathLike):
        return None
    path = path_argument(source, "runs")
    if faults.is_regular_file(path):
        if not read_rows(path):
            return None
        from pdrlogse.postprocess.modes import open_modes

        return Study(open_modes(path), path.parent)
    if not holds_branch(path):
        return None
    from pdrlogse.postprocess.branches import branch_dataset

    return Study(branch_dataset(BranchFolder(path).existing(), path), path)


def _of_dataset(data: Any) -> Study | None:
    if "event" in data and "point" in data.dims:
        return Study(data, Path(data.attrs.get("folder", ".")))
    if not ("frequency" in data and "mode" in data.dims):
        return None
    if data["u"].shape == tuple(data.attrs["points"]):
        return Study(data, Path(data.attrs.get("file", ".")).parent)
    if "file" not in data.attrs:
        raise InputError(
            "This rank has only a part of each mode. Give `out=` to `stability`, so that `plot` "
            "can read the whole modes from that file."
        )
    return study_at(data.attrs["file"])
