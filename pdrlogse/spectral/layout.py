"""How the fields in flight lie in memory: in chunks, which cut every line into segments."""

import math
from typing import NamedTuple

from pdrlogse.runtime.arrays import ComplexArray, Part, aligned_zeros
from pdrlogse.runtime.assembly import COMPLEX_BYTES
from pdrlogse.spectral.copies import SQUARE, Segment
from pdrlogse.spectral.decomposition import Lines


class Chunk(NamedTuple):
    """A box of the grid, for all fields in flight."""

    part: Part
    values: ComplexArray  # with the axes (field, x, y, z)

    @classmethod
    def padded(cls, fields: int, part: Part, memory: ComplexArray | None = None) -> "Chunk":
        """In `memory` of at least `padded_size`, or in new zeros."""
        size = padded_size(fields, part)
        memory = aligned_zeros(size) if memory is None else memory
        rows, points = _rows_and_points(part)
        values = memory[:size].reshape(fields, rows, _pitch(points))[..., :points]
        return cls(part, values.reshape(fields, *part.shape))

    def within(self, part: Part) -> "Chunk":
        return Chunk(self.part.intersection(part), self.values[:, *self.part.overlap(part)])


def padded_size(fields: int, part: Part) -> int:
    rows, points = _rows_and_points(part)
    return fields * rows * _pitch(points)


def _rows_and_points(part: Part) -> tuple[int, int]:
    """A row is all that has one x, or in 1-D the whole line."""
    rows, *rest = part.shape if len(part.shape) > 1 else (1, *part.shape)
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

    def __init__(self, lines: Lines, batch: Part, chunks: list[Chunk]) -> None:
        self.lines = lines
        self._chunks = sorted(chunks, key=lambda chunk: chunk.part.start[lines.axis])
        self.is_transposed = lines.axis < len(lines.shape) - 1
        self.lines_in_slab = lines.count // (lines.shape[0] if len(lines.shape) == 3 else 1)
        cuts = lines.part.overlap(batch)
        across = [range(cuts[axis].start, cuts[axis].stop) for axis in lines.across]
        self.slabs = across[0] if len(across) == 2 else range(1)
        self.in_slab = across[-1] if across else range(lines.count)
        self.segments = (Segment * len(chunks))(*map(self._segment, self._chunks))

    @property
    def is_contiguous(self) -> bool:
        """Whether FFTW can work on a line where it lies."""
        return len(self.segments) == 1 and not self.is_transposed

    def _segment(self, chunk: Chunk) -> Segment:
        lines, part = self.lines, chunk.part
        field_stride, *strides = chunk.values.strides
        slab_stride, line_stride = [0, 0, *(strides[axis] for axis in lines.across)][-2:]
        before = sum((part.start[a] - lines.part.start[a]) * strides[a] for a in lines.across)
        return Segment(
            address=chunk.values.ctypes.data - before,
            start=part.start[lines.axis],
            count=part.shape[lines.axis],
            field_stride=field_stride,
            slab_stride=slab_stride,
            line_stride=line_stride,
            point_stride=strides[lines.axis] if self.is_transposed else COMPLEX_BYTES,
        )
