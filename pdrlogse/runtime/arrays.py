"""Array types, and the box of a global array that one rank holds."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ComplexArray = NDArray[np.complex128]
RealArray = NDArray[np.float64]
Box = tuple[slice, ...]

PIECE_POINTS = 2**18


@dataclass(frozen=True)
class Subdomain:
    """A box of `shape` points at `start`, in a global array of shape `whole`."""

    whole: tuple[int, ...]
    start: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def all_of(cls, whole: tuple[int, ...]) -> "Subdomain":
        return cls(whole, (0,) * len(whole), whole)

    @classmethod
    def none_of(cls, whole: tuple[int, ...]) -> "Subdomain":
        return cls(whole, (0,) * len(whole), (0,) * len(whole))

    @classmethod
    def of_box(cls, whole: tuple[int, ...], box: Box) -> "Subdomain":
        return cls(whole, tuple(c.start for c in box), tuple(c.stop - c.start for c in box))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def box(self) -> Box:
        return tuple(slice(low, low + n) for low, n in zip(self.start, self.shape, strict=True))

    def overlap(self, other: "Subdomain") -> Box:
        """The local index of what this subdomain shares with another."""
        return tuple(
            slice(max(theirs.start - low, 0), max(theirs.stop - low, 0))
            for low, theirs in zip(self.start, other.box, strict=True)
        )

    def intersection(self, other: "Subdomain") -> "Subdomain":
        """Its size is 0 if the two do not meet."""
        box = tuple(
            slice(low := max(a.start, b.start), max(low, min(a.stop, b.stop)))
            for a, b in zip(self.box, other.box, strict=True)
        )
        return Subdomain.of_box(self.whole, box)

    def transposed(self) -> "Subdomain":
        return Subdomain(self.whole[::-1], self.start[::-1], self.shape[::-1])

    def pieces(self, most_points: int | None = None) -> Iterator[tuple[Box, Box]]:
        """Cover the subdomain with small boxes, each as (local index, global index).

        Working piece by piece bounds temporary arrays, messages and single I/O calls.
        """
        if not self.size:
            return
        steps = [
            max(1, (most_points or PIECE_POINTS) // math.prod(self.shape[axis + 1 :]))
            for axis in range(len(self.shape))
        ]
        cuts = [
            [slice(low, min(low + step, n)) for low in range(0, n, step)]
            for n, step in zip(self.shape, steps, strict=True)
        ]
        for local in itertools.product(*cuts):
            moved = zip(local, self.start, strict=True)
            yield local, tuple(slice(cut.start + shift, cut.stop + shift) for cut, shift in moved)


class Chunk(NamedTuple):
    """Some fields on a box of the grid."""

    subdomain: Subdomain
    values: Array  # with the axes (field, x, y, z)

    def within(self, subdomain: Subdomain) -> "Chunk":
        return Chunk(
            self.subdomain.intersection(subdomain),
            self.values[:, *self.subdomain.overlap(subdomain)],
        )


def shares(points: int, ranks: int) -> NDArray[np.int64]:
    """The ranks + 1 boundaries at which mpi4py-fft cuts an axis."""
    each, extra = divmod(points, ranks)
    rank = np.arange(ranks + 1, dtype=np.int64)
    return rank * each + np.minimum(rank, extra)


def aligned_zeros(size: int, dtype: type = np.complex128) -> Array:
    """Zeros that start on a cache line."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + length].view(dtype)
