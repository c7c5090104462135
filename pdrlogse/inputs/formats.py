"""Opening the array files that users bring: NumPy, HDF5, MATLAB and text."""

import contextlib
import dataclasses
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.columns import read_columns
from pdrlogse.runtime.arrays import Array
from pdrlogse.storage.header import open_hdf5

_USUAL_NAMES = {
    "initial.file": ("u", "u0", "psi", "psi0"),
    "equation.potential": ("v", "potential"),
}
_UNREADABLE = (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


class Stored:
    """An array in a file, read box by box, without its axes of length 1."""

    def __init__(self, values: Any, reversed_axes: bool = False) -> None:
        self._values, self._order = values, -1 if reversed_axes else 1
        self.shape = tuple(n for n in values.shape[:: self._order] if n != 1)
        self._pair = _complex_parts(values.dtype)
        self.is_numeric = values.dtype.kind in "biufc" or bool(self._pair)

    def __getitem__(self, box: tuple[slice, ...]) -> Array:
        cuts = iter(box[:: self._order])
        values = self._values[tuple(0 if n == 1 else next(cuts) for n in self._values.shape)]
        if self._pair:
            values = values[self._pair[0]] + 1j * values[self._pair[1]]
        values = np.asarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)
        return values.T if self._order < 0 else values


@dataclasses.dataclass
class ArrayFile:
    values: Stored
    coordinates: dict[str, Stored]
    axis_names: list[str]  # where the file says which axis is which


def kind_of(path: Path) -> str:
    """By content: names can mislead, and .mat stands for two formats."""
    try:
        with open(path, "rb") as file:
            start = file.read(520)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if start.startswith(b"MATLAB"):
        return "matlab-hdf5" if start[512:516] == b"\x89HDF" else "matlab"
    for magic, kind in ((b"\x93NUMPY", "npy"), (b"PK", "npz"), (b"\x89HDF", "hdf5")):
        if start.startswith(magic):
            return kind
    if start.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        raise InputError(f"{path} is classic netCDF. Save it as netCDF-4, or as .npy.")
    if start[:1] == b"\x80":
        raise InputError(f"{path} is a pickle, and those are never loaded. Use numpy.save.")
    by_name = {".mat": "matlab", ".npy": "npy", ".npz": "npz", ".h5": "hdf5", ".hdf5": "hdf5"}
    # MATLAB's `save -ascii` and Octave's `save` write text under any name.
    is_text = bool(start) and start.isascii() and b"\0" not in start
    return "text" if is_text else by_name.get(path.suffix.lower(), "text")


def is_sliceable(kind: str) -> bool:
    """Whether a rank can read its own part alone."""
    return kind in ("npy", "hdf5", "matlab-hdf5")


@contextlib.contextmanager
def open_array(path: Path, name: str | None, key: str) -> Iterator[ArrayFile]:
    """The array called `name`, or else the one that the case's `key` must mean."""
    kind = kind_of(path)
    try:
        with contextlib.ExitStack() as stack:
            if kind.endswith("hdf5"):
                yield _from_hdf5(stack.enter_context(open_hdf5(path)), kind, path, name, key)
                return
            arrays = {label: Stored(array) for label, array in _load(path, kind, stack).items()}
            yield ArrayFile(arrays[_choose(arrays, path, name, key)], _coordinates(arrays, ""), [])
    except InputError:
        raise
    except _UNREADABLE as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            message = "holds pickled objects, which are never loaded. Save an array of numbers"
        else:
            message = f"cannot be read as {kind} data ({error}). Save it again"
        raise InputError(f"{path} {message}.") from None


def _load(path: Path, kind: str, stack: contextlib.ExitStack) -> Mapping[str, Array]:
    if kind == "npy":
        return {"u": np.lib.format.open_memmap(path, mode="r")}
    if kind == "npz":
        archive = stack.enter_context(np.load(path, allow_pickle=False))
        return {name: value for name in archive if isinstance(value := archive[name], np.ndarray)}
    if kind == "text":
        return read_columns(path)
    import scipy.io  # slow to import, and rarely needed

    try:
        variables = scipy.io.loadmat(path, appendmat=False)
    except (scipy.io.matlab.MatReadError, IndexError) as error:
        raise ValueError(error) from None
    return {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}


def _from_hdf5(file: h5py.File, kind: str, path: Path, name: str | None, key: str) -> ArrayFile:
    arrays = {}

    def note(label: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not label.startswith("#"):
            arrays[label] = Stored(item, reversed_axes=kind == "matlab-hdf5")

    file.visititems(note)
    chosen = _choose(arrays, path, name and name.lstrip("/"), key)
    coordinates = _coordinates(arrays, chosen.rpartition("/")[0])
    dataset, axis_names = file[chosen], []
    if {"scale_factor", "add_offset"} & set(dataset.attrs):
        raise InputError(f"{path} holds {chosen} packed, with a scale. Save it as plain floats.")
    dimensions = [dim for dim, n in zip(dataset.dims, dataset.shape, strict=True) if n != 1]
    for axis, dimension in zip(AXES, dimensions, strict=False):
        scale = dimension[0] if len(dimension) else None
        axis_names.append((scale.name if scale else dimension.label).rpartition("/")[2].lower())
        if scale and "not a netCDF variable" in str(scale.attrs.get("NAME")):
            coordinates.pop(axis_names[-1], None)  # a placeholder without values
        elif scale:
            coordinates[axis] = Stored(scale)
    return ArrayFile(arrays[chosen], coordinates, axis_names)


def _axis_of(label: str) -> str | None:
    found = re.fullmatch(r"([xyz])(\1|s|v|_?grid)?", label.rpartition("/")[2].lower())
    return found[1] if found else None


def _coordinates(arrays: Mapping[str, Stored], group: str) -> dict[str, Stored]:
    """By name, from the nearest group. Of x and X, the mesh tells more: which axis is which."""

    def merit(label: str) -> tuple[bool, bool, int]:
        folder = label.rpartition("/")[0]
        return folder == group, not folder, len(arrays[label].shape)

    usable = (label for label, array in arrays.items() if array.is_numeric and array.shape)
    return {axis: arrays[label] for label in sorted(usable, key=merit) if (axis := _axis_of(label))}


def _choose(arrays: Mapping[str, Stored], path: Path, name: str | None, key: str) -> str:
    fields = [label for label, array in arrays.items() if array.is_numeric and array.shape]
    if name is not None:
        if name not in fields:
            raise InputError(
                f"{path} has no array {name!r}. It has: {', '.join(fields) or 'none'}."
            )
        return name
    fields = [label for label in fields if not _axis_of(label)]
    usual = [label for label in fields if label.lower() in _USUAL_NAMES.get(key, ())]
    if len(usual or fields) == 1:
        return (usual or fields)[0]
    if not fields:
        raise InputError(f"{path} holds no array of numbers.")
    raise InputError(
        f"{path} holds several arrays ({', '.join(fields[:10])}). "
        f'Name one, as in {key} = "{path.name}:{fields[0]}".'
    )


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """The members of a compound type that stands for a complex number."""
    names = tuple(sorted(dtype.names or (), key=str.lower, reverse=True))
    spellings = (("real", "imag"), ("re", "im"), ("r", "i"))
    return names if tuple(name.lower() for name in names) in spellings else ()
