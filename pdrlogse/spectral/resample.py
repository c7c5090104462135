"""A field's Fourier series on another number of points, without gathering it."""

import math

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Part, shares
from pdrlogse.spectral.decomposition import Decomposition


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


def resample(decomposition: Decomposition, field: Array, points: tuple[int, ...]) -> Array:
    """From this rank's `source_part` on `points` to its part of the grid. Collective."""
    wanted, last = decomposition.grid.points, len(points) - 1
    if not decomposition.point_part.size:
        return field
    field = _along(field, last, wanted[last])
    for axis, comm in enumerate(decomposition.subcomms):
        field = _realign(comm, field, axis, points[axis], last)
        field = _along(field, axis, wanted[axis])
        field = _realign(comm, field, last, wanted[last], axis)
    return field


def _along(field: Array, axis: int, points: int) -> Array:
    """Pad or cut the spectrum. A Nyquist mode is shared between ±k, so real data stay real."""
    import scipy.signal  # slow to import, and rarely needed

    if not field.size:
        return np.zeros((*field.shape[:axis], points, *field.shape[axis + 1 :]), field.dtype)
    return np.asarray(scipy.signal.resample(field, points, axis=axis))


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
