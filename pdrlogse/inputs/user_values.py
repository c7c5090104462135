"""The values of an array or a function from Python, on this rank's points. Collective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.fitting import check_fit
from pdrlogse.inputs.arrays.formats import ArrayFile, Stored
from pdrlogse.inputs.files import check_end_points, copy_part
from pdrlogse.inputs.user_fields import ArrayOrFunction
from pdrlogse.runtime.arrays import Box, ComplexArray
from pdrlogse.runtime.parallel import largest, together
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid


def fill_from_user(
    given: ArrayOrFunction, decomposition: Decomposition, into: ComplexArray, name: str
) -> None:
    if callable(given):
        _evaluate(given, decomposition, into, name)
    else:
        _copy(given, decomposition, into, name)


def _evaluate(
    function: Callable[..., Any], decomposition: Decomposition, into: ComplexArray, name: str
) -> None:
    """Piece by piece, which is wrong for a function that sums or averages over its points."""
    grid, part, comm = decomposition.grid, decomposition.subdomain, decomposition.comm
    peak = change = 0.0
    with together(comm), np.errstate(all="ignore"):
        for here, box in part.pieces():
            piece, values = into.reshape(part.shape)[here], function(*grid.mesh(box))
            try:
                piece[...] = values
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} must be a number for each of the {piece.shape} points that its "
                    f"function is called with, not {type(values).__name__} {np.shape(values)}."
                ) from None
        for here, box in part.pieces():  # afterwards, as it may draw random numbers
            if (piece := into.reshape(part.shape)[here]).size < grid.size:
                peak = max(peak, float(abs(piece).max()))
                change = max(change, _change_among_fewer_points(function, grid, box, piece))
    if largest(comm, change) > 1e-5 * largest(comm, peak):
        raise InputError(
            f"{name}: its function is called for a part of the grid at a time, but its value at a "
            "point depends on the other points. Take sums and means out of it, or give an array."
        )


def _change_among_fewer_points(
    function: Callable[..., Any], grid: Grid, box: Box, piece: ComplexArray
) -> float:
    """Around the largest value. 0 if that cannot be told, as for random numbers."""
    summit = np.unravel_index(abs(piece).argmax(), piece.shape)
    few = tuple(slice(max(0, int(index) - 1), int(index) + 1) for index in summit)
    starts = (cut.start for cut in box)
    mesh = grid.mesh(
        tuple(slice(low + cut.start, low + cut.stop) for low, cut in zip(starts, few, strict=True))
    )
    try:
        once, twice = (np.broadcast_to(function(*mesh), piece[few].shape) for _ in range(2))
    except Exception:  # it may be made for the size of its piece
        return 0.0
    return float(abs(once - piece[few]).max()) if np.array_equal(once, twice) else 0.0


def _copy(given: Any, decomposition: Decomposition, into: ComplexArray, name: str) -> None:
    """From the whole field, or from this rank's part of it."""
    array, labels, coordinates = np.asarray(given), list(getattr(given, "dims", ())), {}
    if labels and sorted(map(str, labels)) == list(AXES[: array.ndim]):  # xarray's, in any order
        array = array.transpose(np.argsort(labels))
        coordinates = {
            axis: Stored(np.asarray(given[axis])) for axis in labels if axis in given.coords
        }
    part, mismatch = decomposition.subdomain, 0.0
    with together(decomposition.comm):
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not {array.dtype}.")
        if array.shape != part.shape or part.shape == part.whole:
            check_fit(ArrayFile(Stored(array), coordinates, []), decomposition.grid, name)
        if array.shape == part.shape:
            into.reshape(part.shape)[...] = array
        else:
            mismatch = copy_part(Stored(array), part, into)
    check_end_points(decomposition.comm, mismatch, into, name)
