"""The values of an array or a function from Python, on this rank's points. Collective."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.fitting import check_fit
from pdrlogse.inputs.arrays.formats import ArrayFile, Stored
from pdrlogse.inputs.arrays.names import axis_of
from pdrlogse.inputs.files import check_end_points, copy_part
from pdrlogse.inputs.node_data import at_centres, interpolation_of, part_to_read
from pdrlogse.inputs.random_draws import GeneratorStates, Seeds, own_seeds, shares_a_generator
from pdrlogse.inputs.user_fields import ArrayOrFunction
from pdrlogse.runtime.arrays import Box, ComplexArray, RealArray, Subdomain
from pdrlogse.runtime.parallel import largest, together
from pdrlogse.runtime.redistribution import redistributed
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid


def fill_from_user(
    given: ArrayOrFunction,
    decomposition: Decomposition,
    into: ComplexArray,
    name: str,
    is_potential: bool,
) -> list[str]:
    """Returns what the log should say of it."""
    if not callable(given):
        return _copy(given, decomposition, into, name, is_potential)
    _evaluate(given, decomposition, into, name)
    return []


def _evaluate(
    function: Callable[..., Any], decomposition: Decomposition, into: ComplexArray, name: str
) -> None:
    """Piece by piece, which is wrong for a function that sums or averages over its points."""
    grid, part, comm = decomposition.grid, decomposition.subdomain, decomposition.comm
    before = GeneratorStates() if decomposition.split_axes else None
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
    if before and shares_a_generator(function, decomposition, before):
        raise _same_noise(name)
    peak, changes = 0.0, []
    with np.errstate(all="ignore"):
        for here, box in part.pieces():  # afterwards, as it may draw random numbers
            if (piece := into.reshape(part.shape)[here]).size < grid.size:
                peak = max(peak, float(abs(piece).max()))
                changes.append(_change_among_fewer_points(function, grid, box, piece))
    # Only a function that repeats itself is called again, so that no other loses a number.
    if before and comm.allreduce(None not in changes, MPI.LAND):
        seeds = own_seeds(function, decomposition, _summit(decomposition, into))
        if seeds is Seeds.SHARED:
            raise _same_noise(name)
        if seeds is Seeds.DIFFERENT and comm.allreduce(len(changes) <= 1, MPI.LAND):
            return  # each seed served one call
    change = max(filter(None, changes), default=0.0)
    if largest(comm, change) > 1e-5 * largest(comm, peak):
        raise InputError(
            f"{name}: its function is called for a part of the grid at a time, but its value at a "
            "point depends on the other points. Move sums, means and the seeding of random "
            "numbers out of the function, or give an array."
        )


def _same_noise(name: str) -> InputError:
    return InputError(
        f"{name}: its function draws random numbers from the same seed on several ranks, so their "
        "parts of the grid would get the same noise. Give the whole array instead, or for initial "
        "data, use `noise` in initial.expression, which does not depend on the ranks."
    )


def _summit(decomposition: Decomposition, values: ComplexArray) -> tuple[RealArray, ...]:
    """The coordinates of the largest value on all ranks."""
    part, sizes = decomposition.subdomain, abs(values)
    index = np.add(np.unravel_index(sizes.argmax(), part.shape), part.start) if part.size else ()
    peaks = decomposition.comm.allgather(sizes.max(initial=-1))
    index = decomposition.comm.bcast(index, int(np.argmax(peaks)))
    return decomposition.grid.mesh(tuple(slice(one, one + 1) for one in index))


def _change_among_fewer_points(
    function: Callable[..., Any], grid: Grid, box: Box, piece: ComplexArray
) -> float | None:
    """Around the largest value. None if that cannot be told, as for random numbers."""
    summit = np.unravel_index(abs(piece).argmax(), piece.shape)
    few = tuple(slice(max(0, int(index) - 1), int(index) + 1) for index in summit)
    starts = (cut.start for cut in box)
    mesh = grid.mesh(
        tuple(slice(low + cut.start, low + cut.stop) for low, cut in zip(starts, few, strict=True))
    )
    try:
        once, twice = (np.broadcast_to(function(*mesh), piece[few].shape) for _ in range(2))
    except Exception:  # it may be made for the size of its piece
        return None
    return float(abs(once - piece[few]).max()) if np.array_equal(once, twice) else None


def _copy(
    given: Any, decomposition: Decomposition, into: ComplexArray, name: str, is_potential: bool
) -> list[str]:
    """From the whole field, or from this rank's part of it."""
    array, dimensions, coordinates = np.asarray(given), getattr(given, "dims", ()), {}
    axes = [axis_of(str(name)) or "" for name in dimensions]  # of xarray, in any order
    if axes and sorted(axes) == list(AXES[: array.ndim]):
        array, named = array.transpose(np.argsort(axes)), zip(axes, dimensions, strict=True)
        coordinates = {
            axis: Stored(np.asarray(given[one])) for axis, one in named if one in given.coords
        }
    elif (known := list(filter(None, axes))) != sorted(known):
        raise InputError(f"{name} has the dimensions {dimensions}. Put them in the order x, y, z.")
    comm, part, nodes = decomposition.comm, decomposition.subdomain, {}
    # A ground state is shared out as the whole box is, which strips are not.
    held = getattr(given, "_subdomain", None)
    size = held.size if isinstance(held, Subdomain) and held.whole == part.whole else 0
    if decomposition.strips and comm.allreduce(size) == decomposition.grid.size:
        array = redistributed(comm, held or Subdomain.none_of(part.whole), array, part)
    with together(comm):
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not {array.dtype}.")
        if is_whole := array.shape != part.shape or part.shape == part.whole:
            whole = ArrayFile(Stored(array), coordinates, [])
            nodes = check_fit(whole, decomposition.grid, name).nodes
    # Ranks without points may give nothing.
    found = comm.allgather(nodes if part.size else None)
    nodes = next(one for one in found if one is not None)
    if any(other not in (None, nodes) for other in found):
        raise InputError(
            f"{name} is given on the grid nodes on only some of the ranks. Give all ranks the "
            "whole array."
        )
    part, mismatch = part_to_read(decomposition, nodes), 0.0
    read = np.empty(part.shape, into.dtype) if nodes else into
    if is_whole:
        mismatch = copy_part(Stored(array), part, read)
    else:
        read.reshape(part.shape)[...] = array
    check_end_points(comm, mismatch, read, name)
    if not nodes:
        return []
    centred = at_centres(decomposition, read, nodes, name, is_potential)
    into.reshape(centred.shape)[...] = centred
    return [f"{name} has coordinates. {interpolation_of(nodes)}"]
