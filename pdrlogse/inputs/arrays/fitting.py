"""Whether an array from outside lies on the grid, and with its axes in which order.

An order such as "yx" names the grid's axis for each axis of the array.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.coordinates import are_off, is_count_of, nodes_at
from pdrlogse.inputs.arrays.formats import ArrayFile, Index, Stored
from pdrlogse.inputs.arrays.names import axis_of
from pdrlogse.inputs.arrays.selection import Request
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.nodes import Nodes

_TRANSPOSE = (
    "It looks transposed: the axes must be x, y, z, as from MATLAB's ndgrid or NumPy's "
    'meshgrid(..., indexing="ij").'
)
_USUAL_ORDERS = {
    "xy": "as from ndgrid",
    "xyz": "as from ndgrid",
    "yx": "as from meshgrid",
    "yxz": "as from meshgrid",
    "zyx": "reversed",
}


class Fit(NamedTuple):
    nodes: dict[int, Nodes]  # by the axes along which the array is not on the grid's points
    notes: list[str]


class _Misfit(Exception):
    def __init__(self, finding: str, fix: str) -> None:
        self.finding, self.fix = finding, fix


def check_fit(array: ArrayFile, grid: Grid, name: str, request: Request | None = None) -> Fit:
    """Refuse another shape or other coordinates. A periodic axis may repeat its end point.

    Only an array from a file has a `request`, and so a choice of order.
    """
    order = request.order_on(grid) if request else _orders(grid)[0]
    try:
        nodes = _place(array, grid, order)
    except _Misfit as misfit:
        fix, others = misfit.fix, _passing(_place, array, grid)
        if not others and order not in (oriented := _passing(_check_axes, array, grid)):
            others = oriented
        if others:
            fix = f"It looks transposed. {_offers(request, others)}" if request else _TRANSPOSE
        chosen = f", read with axes={order}," if request and request.axes else ""
        raise InputError(f"{name}{chosen} {misfit.finding}. {fix}") from None
    if not request or request.axes:
        return Fit(nodes, [])
    others = [other for other in _passing(_place, array, grid) if other != order]
    note = (
        f"Note: {request.path.name} does not say which axis is which, so {request.key} read them "
        f"as {', '.join(order)}, as from ndgrid. {_offers(request, others)} If they are right as "
        f"they are, axes={order} removes this note."
    )
    return Fit(nodes, [note] if others else [])


def frame_indexes(shape: tuple[int, ...], grid: Grid) -> list[Index]:
    """The ways to take the last frame of a series so that it may fit the grid, likeliest first."""
    axes = range(len(shape))
    indexes = (
        tuple(None if axis in kept else -1 for axis in axes)
        for order in _orders(grid)
        for kept in itertools.combinations(reversed(axes), len(grid.points))
        if _fits(tuple(shape[axis] for axis in sorted(kept)), grid, order)
    )
    return list(dict.fromkeys(indexes))


def _orders(grid: Grid) -> list[str]:
    """The grid's own comes first."""
    return list(map("".join, itertools.permutations(AXES[: len(grid.points)])))


def _passing(
    check: Callable[[ArrayFile, Grid, str], object], array: ArrayFile, grid: Grid
) -> list[str]:
    orders = []
    for order in _orders(grid):
        with contextlib.suppress(_Misfit):
            check(array, grid, order)
            orders.append(order)
    return orders


def _offers(request: Request, orders: list[str]) -> str:
    usual = [order for order in orders if order in _USUAL_ORDERS]
    return " ".join(
        f"For the axes {', '.join(order)}{f', {_USUAL_ORDERS[order]}' if usual else ''}, "
        f"set {request.setting_with(order)}."
        for order in usual or orders
    )


def _fits(shape: tuple[int, ...], grid: Grid, order: str) -> bool:
    return len(shape) == len(order) and all(
        is_count_of(count, AXES.index(label), grid)
        for label, count in zip(order, shape, strict=True)
    )


def _wrong_shape(array: ArrayFile, grid: Grid, fix: str) -> _Misfit:
    return _Misfit(f"has the shape {array.values.shape}, but grid.points is {grid.points}", fix)


def _check_axes(array: ArrayFile, grid: Grid, order: str) -> None:
    """Against the shape, the names of the axes and the directions of the meshes."""
    if not _fits(array.values.shape, grid, order):
        fix = "Change grid.points, or the array."
        if grid.walled_axes:
            fix += " Between walls, the points are the centres of the cells."
        raise _wrong_shape(array, grid, fix)
    names = dict(zip(order, map(axis_of, array.axis_names), strict=False))
    # Only their order counts, so that a plane with the axes x, z fits a 2-D grid.
    if (named := [name for label in sorted(names) if (name := names[label])]) != sorted(named):
        raise _Misfit(f"has the axes {', '.join(array.axis_names)}", _TRANSPOSE)
    for along, label in enumerate(order):
        mesh = array.coordinates.get(label)
        if mesh and len(mesh.shape) > 1:
            line = _line(mesh, along, AXES.index(label), grid)
            if line.min() == line.max():
                raise _Misfit(
                    f"has a coordinate mesh for {label} that is constant along that axis",
                    _TRANSPOSE,
                )


def _place(array: ArrayFile, grid: Grid, order: str) -> dict[int, Nodes]:
    _check_axes(array, grid, order)
    placed = {}
    for axis, label in enumerate(sorted(order)):
        along, found = order.index(label), None
        if coordinates := array.scales.get(along) or array.coordinates.get(label):
            found = _line(coordinates, along, axis, grid)
        count, is_walled = array.values.shape[along], axis in grid.walled_axes
        if is_walled and found is None and count != grid.points[axis]:
            fix = (
                "Between walls, the points are the centres of the cells. If the values are on the "
                f"nodes instead, save their coordinates with them, under the name {label}."
            )
            raise _wrong_shape(array, grid, fix)
        if found is None:
            continue
        if is_walled and len(found) != count:
            fix = "Save one coordinate for each data point."
            raise _Misfit(f"has {len(found)} values of {label} for {count} points of data", fix)
        if nodes := nodes_at(found, axis, grid):
            placed[axis] = nodes
        else:
            _check_coordinates(found, axis, grid)
    return placed


def _line(coordinates: Stored, along: int, axis: int, grid: Grid) -> RealArray:
    """Of a vector, or `along` one axis of a mesh. It is loaded only if its length may be right."""
    shape = coordinates.shape
    along = along if len(shape) > 1 else 0
    if not is_count_of(count := math.prod(shape[along : along + 1]), axis, grid):
        raise _Misfit(
            f"has {count} values of {AXES[axis]} for {grid.points[axis]} grid points",
            _TRANSPOSE if len(shape) > 1 else "Save the grid's coordinates, or none.",
        )
    box = tuple(slice(None if other == along else 1) for other in range(len(shape)))
    return coordinates[box].real.ravel()


def _check_coordinates(found: RealArray, axis: int, grid: Grid) -> None:
    (low, high), basis, label = grid.bounds[axis], grid.bases[axis], AXES[axis]
    wanted = np.append(grid.coordinates(axis), high)[: len(found)]
    points = f"{low:g} + {basis.spacing:.8g} j, without the end point {high:g}"
    if is_walled := axis in grid.walled_axes:
        points = (
            f"the cells' centres, {low:g} + {basis.spacing:.8g} (j + 1/2); equally spaced nodes "
            f"from {low:g} to {high:g}, with or without the end points, are also accepted"
        )
    fix = f"The grid's points are {points}. Change grid.bounds, or sample the data there."
    if is_walled and len(found) != basis.points:
        raise _Misfit(
            f"has {len(found)} values of {label} from {found[0]:.8g} to {found[-1]:.8g}, which are "
            f"neither the {basis.points} grid points nor nodes of the box",
            fix,
        )
    if (wrong := are_off(found, wanted, axis, grid)).any():
        first = int(np.argmax(wrong))
        raise _Misfit(
            f"is on a different grid: {label}[{first}] is {found[first]:.8g}, but the grid has "
            f"{wanted[first]:.8g}",
            fix,
        )
