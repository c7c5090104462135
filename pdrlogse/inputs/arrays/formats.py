"""Listing the arrays in the files that users bring: NumPy, HDF5, MATLAB and text."""

import contextlib
import dataclasses
import functools
import io
import itertools
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.columns import Table, read_table
from pdrlogse.inputs.arrays.deferred import Deferred, number_type
from pdrlogse.inputs.arrays.matlab import matlab_arrays
from pdrlogse.runtime.arrays import Array, Box
from pdrlogse.runtime.peeking import is_hdf5
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.faults import raise_if_unreadable
from pdrlogse.storage.header import open_hdf5

Index = tuple[int | None, ...]  # None keeps the axis

MOST_ARRAYS = 10_000  # to look through for one that the case does not name
_LONGEST_NPY_HEADER = 2**14
_UNREADABLE = (
    *(OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, OverflowError),
    *(struct.error, tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)
# How the user block begins if the writer stores its arrays with their axes reversed.
_COLUMN_MAJOR = {
    b"MATLAB": "matlab-hdf5",
    b"HDF5-based Julia Data Format": "julia-hdf5",
    b"Julia data file (HDF5)": "julia-hdf5",
}
_JULIA_GROUPS = ("_refs/", "_types/", "_creator/")  # which hold no variables, like MATLAB's #refs#
_PICKLED = "holds pickled objects, which are never loaded. Save an array of numbers."


class Stored:
    """An array in a file, or a frame of it, read box by box, without its axes of length 1."""

    def __init__(self, values: Any, reversed_axes: bool = False, index: Index = ()) -> None:
        self.source, self._order = values, -1 if reversed_axes else 1
        self.full_shape: tuple[int, ...] = tuple(values.shape[:: self._order])
        self._index = [
            0 if n == 1 else fixed for n, fixed in itertools.zip_longest(self.full_shape, index)
        ]
        self.kept_axes = [axis for axis, fixed in enumerate(self._index) if fixed is None]
        self.shape = tuple(self.full_shape[axis] for axis in self.kept_axes)
        self._pair = _complex_parts(values.dtype)
        self.is_complex = values.dtype.kind == "c" or bool(self._pair)
        self.is_numeric = values.dtype.kind in "biuf" or self.is_complex

    def dimension(self, axis: int) -> Any:
        """HDF5's label and scales of one of the axes that are left."""
        return list(self.source.dims)[:: self._order][self.kept_axes[axis]]

    def frame(self, index: Index) -> "Stored":
        return Stored(self.source, self._order < 0, index)

    @property
    def loaded_at_once(self) -> int:
        """How many values it takes into memory to read a single one."""
        if isinstance(self.source, Deferred):
            return self.source.size
        is_packed = isinstance(self.source, h5py.Dataset) and self.source.chunks
        if is_packed and self.source.id.get_create_plist().get_nfilters():
            return int(math.prod(self.source.chunks))
        return 1

    def __getitem__(self, box: Box) -> Array:
        cuts = iter(box)
        index = tuple(next(cuts) if fixed is None else fixed for fixed in self._index)
        values = self.source[index[:: self._order]]
        if self._pair:
            values = values[self._pair[0]] + 1j * values[self._pair[1]]
        array: Array = np.asarray(values, number_type(self.is_complex))
        return array.T if self._order < 0 else array


class Transposed:
    """Indexed like `values.transpose(axes)`, but without loading it."""

    def __init__(self, values: Stored, axes: list[int]) -> None:
        self._values, self._axes = values, axes
        self.shape = tuple(values.shape[axis] for axis in axes)
        self.dtype = number_type(values.is_complex)

    def __getitem__(self, box: Box) -> Array:
        return self._values[tuple(box[i] for i in np.argsort(self._axes))].transpose(self._axes)


@dataclasses.dataclass
class ArrayFile:
    """With its axes in the file's order."""

    values: Stored
    coordinates: dict[str, Stored]  # by the name of the grid's axis
    axis_names: list[str]  # where the file says which axis is which
    scales: dict[int, Stored] = dataclasses.field(default_factory=dict)  # by the array's axis
    account: str = ""  # what was read as what


@dataclasses.dataclass
class Contents:
    """The arrays of numbers in a file, by label. None of their values has been loaded."""

    arrays: dict[str, Stored]
    aliases: dict[str, str] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    table: Table | None = None

    @property
    def noun(self) -> str:
        return "column" if self.table else "array"


def kind_of(path: Path) -> str:
    """By content: names can mislead, and .mat stands for two formats."""
    try:
        with open(path, "rb") as file:
            start, has_signature = file.read(520), is_hdf5(file)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if has_signature:
        return next(
            (kind for mark, kind in _COLUMN_MAJOR.items() if start.startswith(mark)), "hdf5"
        )
    for magic, kind in ((b"MATLAB", "matlab"), (b"\x93NUMPY", "npy"), (b"PK", "npz")):
        if start.startswith(magic):
            return kind
    if start.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        raise InputError(f"{path} is classic netCDF. Save it as netCDF-4, or as .npy.")
    if start[:1] == b"\x80":
        raise InputError(f"{path} is a pickle, and those are never loaded. Use numpy.save.")
    by_name = {".mat": "matlab", ".npy": "npy", ".npz": "npz"}
    by_name |= dict.fromkeys((".h5", ".hdf5", ".nc", ".jld", ".jld2"), "hdf5")
    # MATLAB's `save -ascii` and Octave's `save` write text under any name.
    is_text = bool(start) and start.isascii() and b"\0" not in start
    return "text" if is_text else by_name.get(path.suffix.lower(), "text")


def is_ours(file: h5py.File) -> bool:
    """Whether it is a snapshot or a checkpoint."""
    return "format_version" in file.attrs and "case" in file.attrs


def is_sliceable(kind: str) -> bool:
    """Whether a rank can read its own part alone."""
    return kind in ("npy", "hdf5", *_COLUMN_MAJOR.values())


@contextlib.contextmanager
def open_contents(path: Path, grid: Grid, most_arrays: int | None) -> Iterator[Contents]:
    """Whatever goes wrong with the file, in the block too, becomes an InputError."""
    kind = kind_of(path)
    try:
        with contextlib.ExitStack() as stack:
            if kind == "text":
                table = read_table(path, grid)
                arrays = {label: Stored(column) for label, column in table.columns.items()}
                yield Contents(arrays, table.labels_by_number, table.units, table)
            else:
                yield _contents(path, kind, most_arrays, stack)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save it as .npy or HDF5.") from None
    except _UNREADABLE as error:
        raise_if_unreadable(path, error)
        if "Python objects" in str(error):
            raise InputError(f"{path} {_PICKLED}") from None
        cause = str(error)[:200]
        raise InputError(
            f"{path} cannot be read as {kind} data ({cause}). Save it again."
        ) from None


def _contents(
    path: Path, kind: str, most_arrays: int | None, stack: contextlib.ExitStack
) -> Contents:
    listing: Iterator[tuple[str, Any]]
    if kind == "npy":
        with open(path, "rb") as file:
            _npy_header(file)  # NumPy would read one of any length
        listing = iter([("", np.lib.format.open_memmap(path, mode="r"))])
    elif kind == "npz":
        listing = _npz_arrays(stack.enter_context(zipfile.ZipFile(path)))
    elif kind == "matlab":
        listing = matlab_arrays(stack.enter_context(path.open("rb")))
    else:
        hidden = _JULIA_GROUPS if kind == "julia-hdf5" else ("#",)
        listing = _hdf5_arrays(stack.enter_context(open_hdf5(path)), most_arrays, hidden)
    found: dict[str, Any] = dict(itertools.islice(listing, most_arrays))
    if len(found) == most_arrays:
        raise InputError(
            f"{path} holds {most_arrays:,} arrays or more. Name one, as in {path.name}:NAME."
        )
    is_reversed = kind in _COLUMN_MAJOR.values()
    stored = {label: Stored(values, is_reversed) for label, values in found.items()}
    arrays = {label: array for label, array in stored.items() if array.is_numeric and array.shape}
    if not arrays and kind == "npz" and any(values.dtype.hasobject for values in found.values()):
        raise InputError(f"{path} {_PICKLED}")
    units = {label: _units(found[label]) for label in arrays} if kind == "hdf5" else {}
    return Contents(arrays, {"u": ""} if kind == "npy" else {}, units)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    start = io.BytesIO(file.read(_LONGEST_NPY_HEADER))
    is_first_version = np.lib.format.read_magic(start) == (1, 0)
    read = np.lib.format.read_array_header_1_0
    shape, _, dtype = (read if is_first_version else np.lib.format.read_array_header_2_0)(start)
    return shape, dtype


def _npz_arrays(archive: zipfile.ZipFile) -> Iterator[tuple[str, Deferred]]:
    def load(member: str) -> Array:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    for member in archive.namelist():
        with archive.open(member) as file:
            if file.read(6) == b"\x93NUMPY":
                file.seek(0)
                shape, dtype = _npy_header(file)
                loader = functools.partial(load, member)
                yield member.removesuffix(".npy"), Deferred(shape, dtype, loader)


def _hdf5_arrays(
    file: h5py.File, most_arrays: int | None, hidden: tuple[str, ...]
) -> Iterator[tuple[str, h5py.Dataset]]:
    datasets = {}

    def note(label: str, item: Any) -> bool | None:
        """Any result but None ends the visit."""
        if isinstance(item, h5py.Dataset) and item.shape and not label.startswith(hidden):
            datasets[label] = item
        return len(datasets) == most_arrays or None

    file.visititems(note)
    return iter(datasets.items())


def _units(dataset: h5py.Dataset) -> str:
    units = dataset.attrs.get("units", "")
    return units.decode(errors="replace") if isinstance(units, bytes) else str(units)


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """The members of a compound type that stands for a complex number."""
    names = tuple(sorted(dtype.names or (), key=str.lower, reverse=True))
    spellings = (("real", "imag"), ("re", "im"), ("re_", "im_"), ("r", "i"))
    is_pair = tuple(name.lower() for name in names) in spellings
    return names if is_pair and all(dtype[name].kind in "iuf" for name in names) else ()
