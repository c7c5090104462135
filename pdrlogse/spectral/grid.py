"""A box with equally spaced points. Each axis is periodic, or lies between walls."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdrlogse.case.schema import Case
from pdrlogse.case.values import by_axis
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Box, RealArray
from pdrlogse.spectral.basis import BASES, Basis, Walls


@dataclass(frozen=True)
class Grid:
    """The number of points, the bounds and the boundaries of each axis."""

    points: tuple[int, ...]
    bounds: tuple[tuple[float, float], ...]
    boundaries: str | tuple[str, ...] = "periodic"  # as in a case

    @classmethod
    def of(cls, case: Case) -> "Grid":
        return cls(case.grid.points, case.grid.bounds, case.grid.boundaries)

    @cached_property
    def size(self) -> int:
        return math.prod(self.points)

    @cached_property
    def lengths(self) -> tuple[float, ...]:
        return tuple(high - low for low, high in self.bounds)

    @cached_property
    def volume(self) -> float:
        return math.prod(self.lengths)

    @cached_property
    def cell_volume(self) -> float:
        return self.volume / self.size

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        kinds = by_axis(self.boundaries, len(self.points))
        axes = zip(kinds, self.points, self.bounds, strict=True)
        return tuple(BASES[kind](points, low, high - low) for kind, points, (low, high) in axes)

    @cached_property
    def walled_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, basis in enumerate(self.bases) if isinstance(basis, Walls))

    def coordinates(self, axis: int, cut: slice = slice(None)) -> RealArray:
        return self.bases[axis].coordinates(cut)

    def mesh(self, box: Box) -> tuple[RealArray, ...]:
        """The coordinates in a box of points, shaped to broadcast against each other."""
        axes = [self.coordinates(axis, cut) for axis, cut in enumerate(box)]
        return tuple(np.meshgrid(*axes, indexing="ij", sparse=True))

    def place_of(self, index: Iterable[int]) -> str:
        """A point's coordinates, for a message."""
        mesh = self.mesh(tuple(slice(one, one + 1) for one in index))
        return f"({', '.join(f'{x.item():g}' for x in mesh)})"

    def process_grid(self, ranks: int) -> tuple[int, ...]:
        """How many ranks share each axis but the last; in 3-D, the squarest way that fits."""
        limits = [min(pair) for pair in zip(self.points, self.points[1:], strict=False)]
        if not limits:
            return ()
        if fitting := _arrangements(ranks, limits):
            return min(fitting, key=lambda counts: (max(counts), counts[-1]))
        shape = " × ".join(map(str, self.points))
        most = math.prod(limits)
        if ranks > most:
            raise InputError(
                f"{ranks} ranks are too many for {shape} points: the maximum is {most}. "
                "Use fewer ranks or more points."
            )
        fewer = next(n for n in range(ranks, 0, -1) if _arrangements(n, limits))
        raise InputError(
            f"{ranks} ranks cannot be arranged as p × q with p ≤ {limits[0]} and q ≤ {limits[1]}, "
            f"as {shape} points require. Use {fewer} ranks; the maximum is {most}."
        )


def fast_count(least: float) -> int:
    """The first even number from `least` on that has no prime factors but 2, 3 and 5."""
    odd_parts = (3**threes * 5**fives for threes in range(6) for fives in range(4))
    return int(min(odd << max(1, math.ceil(math.log2(least / odd))) for odd in odd_parts))


def _arrangements(ranks: int, limits: list[int]) -> list[tuple[int, ...]]:
    if len(limits) == 1:
        return [(ranks,)] if ranks <= limits[0] else []
    divisors = (p for p in range(1, min(ranks, limits[0]) + 1) if ranks % p == 0)
    return [(p, ranks // p) for p in divisors if ranks // p <= limits[1]]
