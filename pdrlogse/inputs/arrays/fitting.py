"""Whether an array from outside lies on the grid."""

import itertools

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.formats import ArrayFile, Index, Stored
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.grid import Grid

_TRANSPOSE = (
    "It looks transposed: the axes must be x, y, z, as from MATLAB's ndgrid or NumPy's "
    'meshgrid(..., indexing="ij").'
)


def check_fit(array: ArrayFile, grid: Grid, name: str) -> None:
    """Refuse another shape or other coordinates. A periodic axis may repeat its end point."""
    shape = array.values.shape
    if not _fits(shape, grid):
        hint = "Change grid.points, or the array."
        if grid.walled_axes:
            hint += " Between walls, the points are the centres of the cells."
        if any(_fits(turned, grid) for turned in (shape[::-1], shape[1::-1] + shape[2:])):
            hint = _TRANSPOSE
        raise InputError(f"{name} has the shape {shape}, but grid.points is {grid.points}. {hint}")
    named = [axis for axis in array.axis_names if axis in AXES]
    if named != sorted(named):
        raise InputError(f"{name} has the axes {', '.join(array.axis_names)}. {_TRANSPOSE}")
    for axis, label in enumerate(AXES[: len(shape)]):
        if label in array.coordinates:
            _check_coordinates(array.coordinates[label], axis, grid, name)


def frame_indexes(shape: tuple[int, ...], grid: Grid) -> list[Index]:
    """The ways to take the last frame of a series so that it fits the grid."""
    axes = range(len(shape))
    return [
        tuple(None if axis in kept else -1 for axis in axes)
        for kept in itertools.combinations(reversed(axes), len(grid.points))
        if _fits(tuple(shape[axis] for axis in sorted(kept)), grid)
    ]


def _fits(shape: tuple[int, ...], grid: Grid) -> bool:
    return len(shape) == len(grid.points) and all(
        _is_count_of(count, axis, grid) for axis, count in enumerate(shape)
    )


def _is_count_of(count: int, axis: int, grid: Grid) -> bool:
    return count - grid.points[axis] in ((0,) if axis in grid.walled_axes else (0, 1))


def _line(coordinates: Stored, axis: int) -> RealArray:
    box = tuple(slice(None if other == axis else 1) for other in range(len(coordinates.shape)))
    return coordinates[box].real.ravel()


def _check_coordinates(coordinates: Stored, axis: int, grid: Grid, name: str) -> None:
    is_mesh = len(coordinates.shape) > 1
    along = axis if is_mesh else 0
    n, (low, high) = grid.points[axis], grid.bounds[axis]
    count = coordinates.shape[along] if along < len(coordinates.shape) else 1
    if not _is_count_of(count, axis, grid):
        hint = _TRANSPOSE if is_mesh else "Save the grid's coordinates, or none."
        raise InputError(f"{name} has {count} values of {AXES[axis]} for {n} grid points. {hint}")
    found = _line(coordinates, along)
    if is_mesh and found.min() == found.max():
        raise InputError(f"{name}: its {AXES[axis]} is constant along that axis. {_TRANSPOSE}")
    wanted, spacing = np.append(grid.coordinates(axis), high), (high - low) / n
    # Allows for coordinates printed with few digits, but not for a shift of half a cell.
    wrong = ~(np.abs(found - wanted[: len(found)]) <= 0.02 * spacing + 1e-7 * np.abs(found))
    if wrong.any():
        first = int(np.argmax(wrong))
        points = f"{low:g} + {spacing:.8g} j, without the end point {high:g}"
        if axis in grid.walled_axes:
            points = f"the cells' centres, {low:g} + {spacing:.8g} (j + 1/2)"
        raise InputError(
            f"{name}: {AXES[axis]}[{first}] is {found[first]:.8g}, but the grid has "
            f"{wanted[first]:.8g}. The grid's points are {points}. Change grid.bounds, or sample "
            "the data there."
        )
