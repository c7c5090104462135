"""The field that an array file holds, joined from the arrays that were chosen."""

import contextlib
from collections.abc import Iterator, Mapping

import h5py
import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.choosing import choose
from pdrlogse.inputs.arrays.deferred import number_type
from pdrlogse.inputs.arrays.fitting import frame_indexes
from pdrlogse.inputs.arrays.formats import (
    MOST_ARRAYS,
    ArrayFile,
    Contents,
    Stored,
    is_ours,
    open_contents,
)
from pdrlogse.inputs.arrays.names import Role, axis_of
from pdrlogse.inputs.arrays.selection import Pick, Picks, Request, listed
from pdrlogse.runtime.arrays import Array, Box
from pdrlogse.spectral.grid import Grid

MOST_VALUES_AT_ONCE = 2**24  # or twice the field, if that is more

_READ_AS = {
    Role.X: "x",
    Role.WHOLE: "{}",
    Role.REAL: "Re {}",
    Role.IMAGINARY: "Im {}",
    Role.MODULUS: "|{}|",
    Role.DENSITY: "|{}|²",
    Role.PHASE: "arg {}",
    Role.DEGREES: "arg {} in degrees",
}


@contextlib.contextmanager
def open_array(request: Request, grid: Grid) -> Iterator[ArrayFile]:
    """Nothing large has been loaded yet, so that `check_fit` can refuse it first."""
    with open_contents(request.path, grid, None if request.selection else MOST_ARRAYS) as contents:
        picks = choose(request, contents)
        parts = {role: _frame(pick, request, contents) for role, pick in picks.items()}
        for column in parts.values() if contents.table else ():
            column.source.values()  # a bad cell explains more than the wrong length that it causes
        x = parts.pop(Role.X, None)
        _check_parts(parts, picks, request, grid)
        lead = next(iter(parts))
        array = ArrayFile(Stored(_Joined(parts, picks, request)), {}, [])
        labels = {} if contents.table else _coordinate_labels(contents, picks, lead, grid)
        array.coordinates = {axis: contents.arrays[label] for axis, label in labels.items()}
        _take_dimension_scales(parts[lead], array)
        array.coordinates |= {"x": x} if x else {}
        array.account = _account(request, contents, picks)
        _check_sizes(parts, array, request, grid)
        yield array


class _Joined:
    """Indexed like an array."""

    def __init__(self, parts: Mapping[Role, Stored], picks: Picks, request: Request) -> None:
        self._parts, self._picks, self._request = parts, picks, request
        first, *others = parts.values()
        self.shape, self.dtype = first.shape, number_type(first.is_complex or bool(others))

    def __getitem__(self, box: Box) -> Array:
        values: Array = np.ones(())
        parts = {role: part[box] for role, part in self._parts.items()}
        for role in (Role.WHOLE, Role.REAL, Role.MODULUS):
            values = parts.get(role, values)
        with np.errstate(invalid="ignore"):  # values that are not finite are refused later
            if Role.DENSITY in parts:
                values = self._root(parts[Role.DENSITY])
            if Role.IMAGINARY in parts:
                values = values + 1j * parts[Role.IMAGINARY]
            if Role.PHASE in parts:
                values = values * np.exp(1j * parts[Role.PHASE])
            if Role.DEGREES in parts:
                values = values * np.exp(1j * np.radians(parts[Role.DEGREES]))
        return values

    def _root(self, density: Array) -> Array:
        if (density < 0).any():
            request, pick = self._request, self._picks[Role.DENSITY]
            raise InputError(
                f"{request.path}: a density cannot be negative, and {pick} has "
                f"{np.nanmin(density):.3g}. Clip it at 0, or if it is {request.symbol} itself, "
                f"set {request.setting({Role.WHOLE: pick})}."
            )
        return np.sqrt(density)


def _frame(pick: Pick, request: Request, contents: Contents) -> Stored:
    array = contents.arrays[pick.label]
    shape, name = array.full_shape, f"{request.path}: {pick.label or 'the array'}"
    if len(pick.index) > len(shape) or any(
        entry is not None and not -n <= entry < n
        for entry, n in zip(pick.index, shape, strict=False)
    ):
        raise InputError(
            f"{name} has the shape {shape}, so there is no {str(pick)[:80]}. "
            "Frames count from 0, and -1 is the last."
        )
    if isinstance(array.source, h5py.Dataset) and (
        {"scale_factor", "add_offset"} & set(array.source.attrs)
    ):
        raise InputError(f"{name} is packed with a scale factor. Save it as plain floats.")
    return array.frame(pick.index)


def _check_parts(parts: Mapping[Role, Stored], picks: Picks, request: Request, grid: Grid) -> None:
    for role, part in parts.items():
        if part.is_complex and role is not Role.WHOLE:
            raise InputError(
                f"{request.path}: {'column ' * picks[role].label.isdecimal()}{picks[role]} is "
                f"complex, so it cannot be {_READ_AS[role].format(request.symbol)}. To read it "
                f"alone, set {request.setting({Role.WHOLE: picks[role]})}."
            )
    first, *others = parts.values()
    if any(other.shape != first.shape for other in others):
        shapes = " and ".join(f"{picks[role]} {part.shape}" for role, part in parts.items())
        raise InputError(
            f"{request.path}: the shapes of {shapes} differ. Save them with the same shape."
        )
    if len(first.shape) > len(grid.points) and (indexes := frame_indexes(first.full_shape, grid)):
        frames = [
            picks | {role: Pick(picks[role].label, index) for role in parts}
            if request.selection
            else Pick("", index)
            for index in indexes[:2]
        ]
        raise InputError(
            f"{request.path} has the shape {first.shape}, but grid.points is {grid.points}. If it "
            f"is a series, pick a frame: the last is {' or '.join(map(request.setting, frames))}."
        )


def _check_sizes(
    parts: Mapping[Role, Stored], array: ArrayFile, request: Request, grid: Grid
) -> None:
    """A misfit is left to `check_fit`, whose message says more."""
    most = max(MOST_VALUES_AT_ONCE, 2 * int(np.prod(np.add(grid.points, 1))))
    if not frame_indexes(array.values.shape, grid):
        return
    for stored in (*parts.values(), *array.coordinates.values(), *array.scales.values()):
        if stored.loaded_at_once > most:
            raise InputError(
                f"{request.path}: reading from its array of shape {stored.full_shape} would load "
                f"{stored.loaded_at_once:,} values at once, and the limit is {most:,}. Save only "
                "what lies on the grid, or use .npy, or HDF5 with small chunks."
            )


def _coordinate_labels(contents: Contents, picks: Picks, lead: Role, grid: Grid) -> dict[str, str]:
    """By name, from the nearest group. Of x and X, the mesh tells more: which axis is which."""
    group = picks[lead].label.rpartition("/")[0]

    def merit(label: str) -> tuple[bool, bool, int]:
        folder = label.rpartition("/")[0]
        return folder == group, not folder, len(contents.arrays[label].shape)

    taken = {pick.label for pick in picks.values()}
    labels = sorted((label for label in contents.arrays if label not in taken), key=merit)
    axes = AXES[: len(grid.points)]
    return {axis: label for label in labels if (axis := axis_of(label) or "") in axes}


def _take_dimension_scales(part: Stored, array: ArrayFile) -> None:
    if not isinstance(part.source, h5py.Dataset):
        return
    if part.source.name.startswith("/restart/") and is_ours(part.source.file):
        array.axis_names += AXES[: len(part.shape)]
        return
    for axis in range(len(part.shape)):
        dimension = part.dimension(axis)
        scale = dimension[0] if len(dimension) else None
        name = (scale.name if scale else dimension.label).rpartition("/")[2].lower()
        array.axis_names.append(name)
        if scale and "not a netCDF variable" in str(scale.attrs.get("NAME")):
            array.coordinates.pop(name, None)  # a placeholder without values
        elif scale:
            array.scales[axis] = Stored(scale)


def _account(request: Request, contents: Contents, picks: Picks) -> str:
    *others, last = (
        f"{pick} as {_READ_AS[role].format(request.symbol)}".lstrip()
        for role, pick in picks.items()
    )
    noun = contents.noun + "s" * bool(others)
    readings = f"{', '.join(others)} and {last}" if others else last
    taken = {pick.label for pick in picks.values()}
    shapes = {contents.arrays[pick.label].shape for role, pick in picks.items() if role != Role.X}
    left = [
        label
        for label, array in contents.arrays.items()
        if label not in taken and array.shape in shapes and (contents.table or not axis_of(label))
    ]
    rest = f", leaving out {listed(left, most=4)}" if left else ""
    return f"{request.key}: read {request.path.name}'s {noun} {readings}{rest}."
