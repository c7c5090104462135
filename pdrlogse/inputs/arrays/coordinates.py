"""Which points of an axis a file's coordinates are."""

import itertools

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.nodes import Nodes


def is_count_of(count: int, axis: int, grid: Grid) -> bool:
    return count - grid.points[axis] in ((-1, 0, 1) if axis in grid.walled_axes else (0, 1))


def are_off(found: RealArray, wanted: RealArray, axis: int, grid: Grid) -> Array:
    """Allows for coordinates printed with few digits, but not for a shift of half a cell."""
    return ~(np.abs(found - wanted) <= 0.02 * grid.bases[axis].spacing + 1e-7 * np.abs(found))


def nodes_at(found: RealArray, axis: int, grid: Grid) -> Nodes | None:
    """The nodes between the walls of an axis that have these coordinates, if there are such."""
    if axis not in grid.walled_axes or not is_count_of(len(found), axis, grid) or len(found) < 3:
        return None
    centres = grid.coordinates(axis)
    if len(found) == len(centres) and not are_off(found, centres, axis, grid).any():
        return None  # far from 0, single precision cannot tell them from nodes
    for lacks_low, lacks_high in itertools.product((False, True), repeat=2):
        nodes = Nodes(len(found), lacks_low, lacks_high)
        if not are_off(found, nodes.coordinates(grid.bases[axis]), axis, grid).any():
            return nodes
    return None
