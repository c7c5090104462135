"""Where fields in flight wait between two pencils, and the messages that carry them over.

The near pencil has its lines along one axis, and the far pencil along the axis before. The data
wait in one chunk for each peer, with the axes (field, x, y, z) on both sides. The chunk that a rank
would send to itself is shared by both sides and never copied, so on one rank all is in place.
"""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import ComplexArray, aligned_zeros, shares
from pdrlogse.runtime.assembly import COMPLEX_BYTES
from pdrlogse.spectral.copies import SQUARE, Segment
from pdrlogse.spectral.decomposition import Lines


class LineLayout:
    """A pencil's lines as compiled code finds them: each cut into one segment for each chunk.

    Lines are grouped into slabs: in 3-D by the first axis across them, and otherwise all in one.
    """

    def __init__(self, lines: Lines, chunks: list[ComplexArray]) -> None:
        self.lines, self._chunks = lines, chunks
        self.is_transposed = lines.axis < len(lines.shape) - 1
        self.slabs = lines.shape[0] if len(lines.shape) == 3 else 1
        self.lines_in_slab = lines.count // self.slabs
        self.segments = (Segment * len(chunks))()
        start = 0
        for segment, chunk in zip(self.segments, chunks, strict=True):
            view = np.moveaxis(chunk, 1 + lines.axis, -1)
            view = np.expand_dims(view, tuple(range(1, 1 + 4 - view.ndim)))
            segment.address, segment.start, segment.count = view.ctypes.data, start, view.shape[-1]
            segment.field_stride, segment.slab_stride, segment.line_stride, _ = view.strides
            segment.point_stride = view.strides[-1] if self.is_transposed else COMPLEX_BYTES
            start += segment.count

    @property
    def is_contiguous(self) -> bool:
        """Whether FFTW can work on a line where it lies."""
        return len(self.segments) == 1 and not self.is_transposed


def padded_chunk(fields: int, shape: tuple[int, ...]) -> ComplexArray:
    """With its stride along x an odd number of pairs of cache lines.

    At a power of two, the points of a line along x would all fall into the same few cache sets.
    """
    if len(shape) == 1:
        return padded_chunk(fields, (1, *shape))[:, 0]
    inner = math.prod(shape[1:])
    pitch = 2 * SQUARE * (math.ceil(inner / (2 * SQUARE)) | 1) if inner >= 64 else inner
    rows = aligned_zeros(fields * shape[0] * pitch).reshape(fields, shape[0], pitch)
    return rows[..., :inner].reshape(fields, *shape)


class Exchange:
    """Carries up to `fields` fields between two pencils.

    `own` may give the rank's own chunk. A `spare` array that is idle whenever the far side is in
    use saves allocating that side.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        near: Lines,
        far: Lines,
        fields: int,
        own: ComplexArray | None = None,
        spare: ComplexArray | None = None,
    ) -> None:
        self._comm = comm if comm.size > 1 else None
        own_shape = tuple(map(min, near.part.shape, far.part.shape))
        self.own = padded_chunk(fields, own_shape) if own is None else own
        self._near = _Chunks(comm, near, fields, self.own, None)
        self._far = _Chunks(comm, far, fields, self.own, spare)
        self.near, self.far, self.near_buffer = self._near.side, self._far.side, self._near.buffer

    @property
    def is_local(self) -> bool:
        return self._comm is None

    def to_far(self, fields: int) -> None:
        if self._comm is not None:
            self._comm.Alltoallv(self._near.messages[fields], self._far.messages[fields])

    def to_near(self, fields: int) -> None:
        if self._comm is not None:
            self._comm.Alltoallv(self._far.messages[fields], self._near.messages[fields])


class _Chunks:
    """One side's chunks. `messages[n]` describes the first n fields of the peers' to MPI."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        lines: Lines,
        fields: int,
        own: ComplexArray,
        spare: ComplexArray | None,
    ) -> None:
        widths = np.diff(shares(lines.length, comm.size))
        sizes = lines.count * widths
        sizes[comm.rank] = 0
        starts = fields * (np.cumsum(sizes) - sizes)
        needed = fields * int(sizes.sum())
        self.buffer = spare if spare is not None and spare.size >= needed else aligned_zeros(needed)
        chunks = []
        for peer, (start, size, width) in enumerate(zip(starts, sizes, widths, strict=True)):
            shape = list(lines.part.shape)
            shape[lines.axis] = width
            theirs = self.buffer[start : start + fields * size]
            chunks.append(own if peer == comm.rank else theirs.reshape(fields, *shape))
        self.side = LineLayout(lines, chunks)
        self.messages: list[Any] = [
            [self.buffer, ((count * sizes).tolist(), starts.tolist()), MPI.C_DOUBLE_COMPLEX]
            for count in range(fields + 1)
        ]
