"""How the transform buffers lie in memory: in chunks, which cut every line into segments."""

import math

from pdrlogse.backends.compiled.assembly import COMPLEX_BYTES
from pdrlogse.backends.compiled.copies import SQUARE, Segment
from pdrlogse.runtime.arrays import Chunk, ComplexArray, Subdomain, aligned_zeros
from pdrlogse.spectral.decomposition import Pencil


def padded_chunk(fields: int, subdomain: Subdomain, memory: ComplexArray | None = None) -> Chunk:
    """In `memory` of at least `padded_size`, or in new zeros."""
    size = padded_size(fields, subdomain)
    memory = aligned_zeros(size) if memory is None else memory
    rows, points = _rows_and_points(subdomain)
    values = memory[:size].reshape(fields, rows, _pitch(points))[..., :points]
    return Chunk(subdomain, values.reshape(fields, *subdomain.shape))


def padded_size(fields: int, subdomain: Subdomain) -> int:
    rows, points = _rows_and_points(subdomain)
    return fields * rows * _pitch(points)


def _rows_and_points(subdomain: Subdomain) -> tuple[int, int]:
    """A row is all that has one x, or in 1-D the whole line."""
    rows, *rest = subdomain.shape if len(subdomain.shape) > 1 else (1, *subdomain.shape)
    return rows, math.prod(rest)


def _pitch(points: int) -> int:
    """From one row to the next: an odd number of pairs of cache lines.

    At a power of two, the points of a line along x would all fall into the same few cache sets.
    """
    return 2 * SQUARE * (math.ceil(points / (2 * SQUARE)) | 1) if points >= 64 else points


class LineLayout:
    """A batch of a pencil's lines as compiled code finds them, with one segment for each chunk.

    Lines are grouped into slabs: in 3-D by the first axis across them, and otherwise all in one.
    Slabs and their lines have their numbers in the pencil, whichever of them are in the `batch`.
    """

    def __init__(self, pencil: Pencil, batch: Subdomain, chunks: list[Chunk]) -> None:
        self.pencil, self.batch = pencil, batch
        self.chunks = sorted(chunks, key=lambda chunk: chunk.subdomain.start[pencil.axis])
        self.is_transposed = pencil.axis < len(pencil.shape) - 1
        self.lines_in_slab = pencil.lines // (pencil.shape[0] if len(pencil.shape) == 3 else 1)
        cuts = pencil.subdomain.overlap(batch)
        across = [range(cuts[axis].start, cuts[axis].stop) for axis in pencil.across]
        self.slabs = across[0] if len(across) == 2 else range(1)
        self.in_slab = across[-1] if across else range(pencil.lines)
        self.segments = (Segment * len(chunks))(*map(self._segment, self.chunks))

    @property
    def is_contiguous(self) -> bool:
        """Whether FFTW can work on a line where it lies."""
        return len(self.segments) == 1 and not self.is_transposed

    def _segment(self, chunk: Chunk) -> Segment:
        pencil, subdomain = self.pencil, chunk.subdomain
        field_stride, *strides = chunk.values.strides
        slab_stride, line_stride = [0, 0, *(strides[axis] for axis in pencil.across)][-2:]
        origin = pencil.subdomain.start
        before = sum((subdomain.start[a] - origin[a]) * strides[a] for a in pencil.across)
        return Segment(
            address=chunk.values.ctypes.data - before,
            start=subdomain.start[pencil.axis],
            count=subdomain.shape[pencil.axis],
            field_stride=field_stride,
            slab_stride=slab_stride,
            line_stride=line_stride,
            point_stride=strides[pencil.axis] if self.is_transposed else COMPLEX_BYTES,
        )
