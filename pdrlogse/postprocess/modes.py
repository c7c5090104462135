"""The modes of a stationary state as an xarray Dataset."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pdrlogse.case.expressions import AXES
from pdrlogse.postprocess.reading import lazy_stack
from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.header import read_header, reading
from pdrlogse.storage.modes import ModeRow, dataset_name, read_rows


def modes_dataset(
    rows: list[ModeRow],
    grid: Grid,
    part: Subdomain,
    u: Array,
    shapes: Mapping[str, Any],
    chemical_potential: float,
    warnings: list[dict[str, Any]],
    file: Path | None,
) -> xr.Dataset:
    """`shapes` has the arrays a and b, with the modes along their first axes."""
    axes = {AXES[axis]: grid.coordinates(axis, cut) for axis, cut in enumerate(part.box)}
    variables: dict[str, Any] = {
        **{name: ("mode", [getattr(row, name) for row in rows]) for name in ModeRow._fields},
        "growth_rate": max(row.frequency.imag for row in rows),
        **{name: xr.Variable(("mode", *axes), values) for name, values in shapes.items()},
        "u": (list(axes), u),
    }
    attributes = {
        "chemical_potential": chemical_potential,
        "points": grid.points,
        "messages": [f"Warning ({one['kind']}): {one['message']}" for one in warnings],
    }
    coordinates = {"mode": np.arange(len(rows)), **axes}
    return xr.Dataset(variables, coordinates, attributes | ({"file": str(file)} if file else {}))


def open_modes(path: Path) -> xr.Dataset:
    """The shapes are read only when and where they are indexed."""
    header, rows = read_header(path), read_rows(path)
    grid = Grid.of(header.parsed_case)

    def read(part: str, number: int, selection: tuple[Any, ...]) -> Array:
        with reading(path) as file:
            return np.asarray(file[dataset_name(part, number)][selection])

    with reading(path) as file:
        u, mu = file["u"][...], float(file.attrs["chemical_potential"])
    shape, whole = (len(rows), *grid.points), Subdomain.all_of(grid.points)
    shapes = {part: lazy_stack(shape, functools.partial(read, part)) for part in "ab"}
    return modes_dataset(rows, grid, whole, u, shapes, mu, json.loads(header.warnings), path)
