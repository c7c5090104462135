"""A field on other points, in another box or mirrored, without gathering it."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Part, shares
from pdrlogse.spectral.basis import Basis, Cosine, Walls
from pdrlogse.spectral.decomposition import Decomposition

Padding = Literal["constant", "edge", "wrap"]  # as numpy.pad has them

SPLINE_ORDER = 6


def source_part(decomposition: Decomposition, points: tuple[int, ...]) -> Part:
    """What this rank must hold of a field on `points`. On a small grid it may be nothing."""
    if not decomposition.subcomms:
        return Part(points, (0,), points if decomposition.point_part.size else (0,))
    cuts = [
        shares(n, comm.size)[comm.rank : comm.rank + 2].tolist()
        for n, comm in zip(points, decomposition.subcomms, strict=False)
    ]
    cuts.append([0, points[-1]])
    return Part(points, tuple(low for low, _ in cuts), tuple(high - low for low, high in cuts))


def resample(
    decomposition: Decomposition, field: Array, points: tuple[int, ...], is_potential: bool = False
) -> Array:
    """The series of this rank's `source_part` on `points`, on its part of the grid."""

    def along(lines: Array, axis: int, wanted: int) -> Array:
        basis = decomposition.grid.bases[axis]
        if points[axis] == wanted:
            return lines
        return (
            _potential_on(basis, lines, axis) if is_potential else basis.interpolated(lines, axis)
        )

    return _axis_by_axis(decomposition, field, points, along)


def _potential_on(basis: Basis, lines: Array, axis: int) -> Array:
    """A trap is not periodic, and its series would ring. So a line with a seam gets a spline."""
    if has_walls := isinstance(basis, Walls):  # it need not vanish at them
        basis = Cosine(basis.points, basis.low, basis.length)
    series, count, reach = basis.interpolated(lines, axis), lines.shape[axis], SPLINE_ORDER // 2
    if count < 3 * SPLINE_ORDER:
        return series
    widths = [(reach, reach) if one == axis else (0, 0) for one in range(lines.ndim)]
    continued = np.pad(lines, widths, "symmetric" if has_walls else "wrap")
    roughness = np.moveaxis(abs(np.diff(continued, SPLINE_ORDER, axis)), axis, 0)
    across, within, inner = (roughness[n * reach : count - n * reach].max(axis=0) for n in range(3))
    # A spline would overshoot a step just inside an end.
    has_seam = (across > 2 * within) & (within < 3 * inner + 1e-3 * across)
    if not has_seam.any():
        return series
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    known = dataclasses.replace(basis, points=count).coordinates()
    spline = make_interp_spline(known, lines, SPLINE_ORDER - 1, axis=axis)
    return np.where(np.expand_dims(has_seam, axis), spline(basis.coordinates()), series)


def mirrored(decomposition: Decomposition, field: Array, axis: int) -> Array:
    """The image in the plane across the middle of an axis."""
    grid = decomposition.grid

    def along(lines: Array, other: int, _wanted: int) -> Array:
        return lines.take(grid.bases[axis].mirrored_indices(), axis) if other == axis else lines

    return _axis_by_axis(decomposition, field, grid.points, along)


def reframe(
    decomposition: Decomposition, field: Array, points: tuple[int, ...], padding: Sequence[Padding]
) -> Array:
    """Like `resample`, but for the same spacing: each axis is padded or cut at both ends."""

    def along(lines: Array, axis: int, wanted: int) -> Array:
        extra, before = wanted - points[axis], margin(points[axis], wanted)
        if extra <= 0:
            return lines.take(range(before, before + wanted), axis)
        widths = [(before, extra - before) if one == axis else (0, 0) for one in range(lines.ndim)]
        return np.pad(lines, widths, padding[axis])

    return _axis_by_axis(decomposition, field, points, along)


def margin(points: int, other: int) -> int:
    """How many points `reframe` adds or drops at the lower end."""
    return abs(points - other) // 2


def _axis_by_axis(
    decomposition: Decomposition,
    field: Array,
    points: tuple[int, ...],
    change: Callable[[Array, int, int], Array],
) -> Array:
    """`change(lines, axis, count)` gets whole lines along the axis. Collective."""
    wanted, last = decomposition.grid.points, len(points) - 1
    if not decomposition.point_part.size:
        return field

    def along(lines: Array, axis: int) -> Array:
        if lines.size:
            return change(lines, axis, wanted[axis])
        return np.zeros((*lines.shape[:axis], wanted[axis], *lines.shape[axis + 1 :]), lines.dtype)

    field = along(field, last)
    for axis, comm in enumerate(decomposition.subcomms):
        field = along(_realign(comm, field, axis, points[axis], last), axis)
        field = _realign(comm, field, last, wanted[last], axis)
    return field


def _realign(comm: MPI.Intracomm, field: Array, join: int, length: int, split: int) -> Array:
    """Make axis `join` whole, `length` long, and share out `split`.

    mpi4py-fft's Transfer does this too, but not where a rank holds nothing.
    """
    outgoing = np.split(field, shares(field.shape[split], comm.size)[1:-1], axis=split)
    mine = outgoing[comm.rank].shape
    shapes = [(*mine[:join], n, *mine[join + 1 :]) for n in np.diff(shares(length, comm.size))]
    counts = [int(math.prod(shape)) for shape in shapes]
    incoming = np.empty(sum(counts), field.dtype)
    packed = np.concatenate([piece.ravel() for piece in outgoing])
    comm.Alltoallv([packed, [piece.size for piece in outgoing]], [incoming, counts])
    pieces = np.split(incoming, np.cumsum(counts)[:-1])
    return np.concatenate([*map(np.reshape, pieces, shapes)], axis=join)
