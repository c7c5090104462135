"""What an HDF5 file of ours holds: its attributes, its datasets and their dimension scales.

HDF5 takes far longer to describe a small snapshot than the disk to store it. So it makes one blank
file in memory, and snapshots are copies of that with their values put in. This is sound because the
earliest file format, which is ours, stores each value as it is, with no checksum over it.
"""

import functools
import hashlib
import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.grid import Grid

MARK_BYTES = 8  # by which a value's place is found

Attribute = str | int | float


class Shape(NamedTuple):
    """Of a dataset."""

    points: tuple[int, ...]
    dtype: Any


class _Blank(NamedTuple):
    image: bytes
    places: dict[str, int]  # of the attributes
    place_of_u: int


def lay_out(
    file: h5py.File, grid: Grid, attributes: Mapping[str, Attribute], shapes: Mapping[str, Shape]
) -> None:
    """The datasets get their space, but no values."""
    file.attrs.update(attributes)
    for name, shape in shapes.items():
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        file.create_dataset(name, shape.points, shape.dtype, dcpl=layout)
    u = file["u"]
    for axis, name in enumerate(AXES[: len(grid.points)]):
        scale = file.create_dataset(name, data=grid.coordinates(axis))
        scale.make_scale(name)
        u.dims[axis].attach_scale(scale)


def snapshot_bytes(grid: Grid, attributes: Mapping[str, Attribute], u: Array) -> bytearray:
    """A whole file."""
    stored = {name: _as_stored(value) for name, value in attributes.items()}
    kinds: dict[str, type] = {name: type(value) for name, value in attributes.items()}
    stand_ins = {
        name: _stand_in(name, kinds[name], len(data))
        for name, data in stored.items()
        if len(data) >= MARK_BYTES  # a shorter text goes into the blank as it is
    }
    blank = _blank_snapshot(grid, tuple({**attributes, **stand_ins}.items()))
    image = bytearray(blank.image)
    for name, place in blank.places.items():
        image[place : place + len(stored[name])] = stored[name]
    np.ndarray(grid.points, np.complex128, image, blank.place_of_u)[...] = u
    return image


def _as_stored(value: Attribute) -> bytes:
    return value.encode() if isinstance(value, str) else np.array(value).tobytes()


@functools.lru_cache(maxsize=1024)
def _stand_in(name: str, kind: type, size: int) -> Any:
    """A value of the same type and size, that begins with bytes found nowhere else."""
    mark = hashlib.sha256(name.encode()).hexdigest()[:MARK_BYTES]
    return mark.ljust(size) if issubclass(kind, str) else np.frombuffer(mark.encode(), kind).item()


@functools.lru_cache(maxsize=32)  # texts change their lengths
def _blank_snapshot(grid: Grid, attributes: tuple[tuple[str, Attribute], ...]) -> _Blank:
    memory = io.BytesIO()
    with h5py.File(memory, "w", libver="earliest") as file:
        lay_out(file, grid, dict(attributes), {"u": Shape(grid.points, np.complex128)})
        place_of_u = file["u"].id.get_offset()
    image, marks = memory.getvalue(), {name: _as_stored(value) for name, value in attributes}
    places = {name: image.index(mark) for name, mark in marks.items() if len(mark) >= MARK_BYTES}
    return _Blank(image, places, place_of_u)
