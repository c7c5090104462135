"""The box cut along x into overlapping strips, each of which has FFTs of its own.

A strip holds its own cells, a halo of its neighbour's cells beyond each cut, and padding up to a
length that FFTW is fast at. All strips have that one length. Two functions of x belong to a strip:

    w    the window: 1 on its own cells and the inner half of each halo, and 0 at the halo's end
    χ    its part of a partition of unity, Σ χ² = 1, which changes over the cells of both halos

A step begins from w u, which may be continued periodically. Integrals over the modes are those of
χ u, summed over the strips:  ∫|∇u|² = Σ ∫|∇(χu)|² − ∫ ρ Σ|∇χ|².
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray, shares
from pdrlogse.spectral.basis import Basis
from pdrlogse.spectral.grid import Grid, fast_count

STEEPEST_RAMP = 6.0  # at which the error function has reached 1 to round-off
DAMPING_ORDER = 36


@dataclasses.dataclass(frozen=True)
class Strips:
    """At least two, each with at least twice as many cells of its own as a halo has."""

    grid: Grid
    count: int
    halo: int

    @property
    def has_walls(self) -> bool:
        """If so, each strip has the basis of those walls, and there is no halo beyond a wall."""
        return 0 in self.grid.walled_axes

    @functools.cached_property
    def strip_grid(self) -> Grid:
        """The grid of one strip's transforms. Its bounds give only the length."""
        grid, halos = self.grid, 1 if self.has_walls and self.count == 2 else 2
        least = math.ceil(grid.points[0] / self.count) + halos * self.halo
        length = 8 * fast_count(least / 8)
        along_x = (0.0, length * grid.bases[0].spacing)
        return Grid((length, *grid.points[1:]), (along_x, *grid.bounds[1:]), grid.boundaries)


def damping_profile(basis: Basis) -> RealArray:
    """(k/k_max)³⁶, the shape of the damping that some schemes need on strips."""
    return np.abs(basis.wavenumbers() * basis.spacing / math.pi) ** DAMPING_ORDER


class Halo(NamedTuple):
    """A strip's cells beyond one cut, by their places in the strip."""

    cells: range
    outwards: int  # 1 if the neighbour lies at larger x, and else −1

    def nearest(self, count: int) -> range:
        """To the cut."""
        return self.cells[:count] if self.outwards > 0 else self.cells[-count:]

    def in_order(self, falling: RealArray) -> RealArray:
        """Of values that are listed from the strip outwards."""
        return falling[:: self.outwards]


class Strip:
    """One of the strips. Its tables have an entry for each of its cells along x."""

    def __init__(self, strips: Strips, index: int) -> None:
        self._strips, halo, points = strips, strips.halo, strips.grid.points[0]
        self._length = length = strips.strip_grid.points[0]
        start, stop = shares(points, strips.count)[index : index + 2].tolist()
        at_lower_wall = strips.has_walls and index == 0
        at_upper_wall = strips.has_walls and index == strips.count - 1
        # The index on the whole grid of its first cell, which may lie before the box.
        self.origin: int = 0 if at_lower_wall else stop - length if at_upper_wall else start - halo
        self.own = own = range(start - self.origin, stop - self.origin)
        self.halos: list[Halo] = []
        if not at_lower_wall:
            self.halos.append(Halo(range(own.start - halo, own.start), outwards=-1))
        if not at_upper_wall:
            self.halos.append(Halo(range(own.stop, own.stop + halo), outwards=1))

    def grid_indices(self) -> Array:
        """Of its cells on the whole grid."""
        indices, points = self.origin + np.arange(self._length), self._strips.grid.points[0]
        return indices.clip(0, points - 1) if self._strips.has_walls else indices % points

    def grid_index(self, cell: int) -> int:
        """Of one of its own cells, or one in a halo."""
        return (self.origin + cell) % self._strips.grid.points[0]

    def is_own(self) -> RealArray:
        """1 on its own cells, and 0 on the others."""
        table = np.zeros(self._length)
        table[self.own.start : self.own.stop] = 1
        return table

    def window(self) -> RealArray:
        halo = self._strips.halo
        falling = np.concatenate([np.ones(halo + halo - halo // 2), _ramp(halo // 2).values[::-1]])
        return self._across_cuts(self.is_own(), falling)

    def partition(self) -> RealArray:
        """χ."""
        angles = math.pi / 2 * _ramp(2 * self._strips.halo).values
        return self._across_cuts(self.is_own(), np.sin(angles)[::-1])

    def partition_gradients(self) -> RealArray:
        """Σ|∇χ|² over all strips. The two at a cut are the sine and the cosine of one angle."""
        spacing = self._strips.grid.bases[0].spacing
        slopes = math.pi / 2 * _ramp(2 * self._strips.halo).slopes / spacing
        return self._across_cuts(np.zeros(self._length), slopes**2)

    def _across_cuts(self, table: RealArray, falling: RealArray) -> RealArray:
        """Set the cells that are within a halo's width of a cut, on either side of it."""
        for halo in self.halos:
            first = halo.cells.start - len(halo.cells) * (halo.outwards > 0)
            table[first : first + len(falling)] = halo.in_order(falling)
        return table


class _Ramp(NamedTuple):
    values: RealArray
    slopes: RealArray  # from one cell to the next


def _ramp(cells: int) -> _Ramp:
    """An error function from 0 to 1. A steeper one would fill the grid's last modes."""
    steepness = min(math.sqrt(math.pi * cells / 4), STEEPEST_RAMP)
    s = steepness * (2 * np.arange(cells) + 1 - cells) / cells
    values = np.array([math.erfc(-one) / 2 for one in s.tolist()])
    return _Ramp(values, np.exp(-s * s) * 2 * steepness / (math.sqrt(math.pi) * cells))
