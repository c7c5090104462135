"""Whether an array from outside lies on the grid."""

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.formats import ArrayFile, Stored
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.grid import Grid

_TRANSPOSE = (
    "It looks transposed: the axes must be x, y, z, as from MATLAB's ndgrid or NumPy's "
    'meshgrid(..., indexing="ij").'
)


def check_fit(array: ArrayFile, grid: Grid, name: str) -> None:
    """Refuse another shape or other coordinates. An axis may repeat its periodic end point."""
    shape = array.values.shape
    if not _fits(shape, grid.points):
        hint = "Change grid.points, or the array."
        if any(_fits(turned, grid.points) for turned in (shape[::-1], shape[1::-1] + shape[2:])):
            hint = _TRANSPOSE
        raise InputError(f"{name} has the shape {shape}, but grid.points is {grid.points}. {hint}")
    named = [axis for axis in array.axis_names if axis in AXES]
    if named != sorted(named):
        raise InputError(f"{name} has the axes {', '.join(array.axis_names)}. {_TRANSPOSE}")
    for axis, label in enumerate(AXES[: len(shape)]):
        if label in array.coordinates:
            _check_coordinates(array.coordinates[label], axis, grid, name)


def _fits(shape: tuple[int, ...], points: tuple[int, ...]) -> bool:
    return len(shape) == len(points) and all(
        found - n in (0, 1) for found, n in zip(shape, points, strict=True)
    )


def _line(coordinates: Stored, axis: int) -> RealArray:
    box = tuple(slice(None if other == axis else 1) for other in range(len(coordinates.shape)))
    return coordinates[box].real.ravel()


def _check_coordinates(coordinates: Stored, axis: int, grid: Grid, name: str) -> None:
    is_mesh = len(coordinates.shape) > 1
    found = _line(coordinates, axis if is_mesh else 0)
    if is_mesh and found.min() == found.max():
        raise InputError(f"{name}: its {AXES[axis]} is constant along that axis. {_TRANSPOSE}")
    n, (low, high) = grid.points[axis], grid.bounds[axis]
    wanted, spacing = np.append(grid.coordinates(axis), high), (high - low) / n
    if len(found) - n not in (0, 1):
        raise InputError(f"{name} has {len(found)} values of {AXES[axis]} for {n} grid points.")
    # Allows for coordinates printed with few digits, but not for a shift of half a cell.
    wrong = ~(np.abs(found - wanted[: len(found)]) <= 0.02 * spacing + 1e-7 * np.abs(found))
    if wrong.any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"{name}: {AXES[axis]}[{first}] is {found[first]:.8g}, but the grid has "
            f"{wanted[first]:.8g}. The grid's points are {low:g} + {spacing:.8g} j, without the "
            f"end point {high:g}. Change grid.bounds, or sample the data there."
        )
