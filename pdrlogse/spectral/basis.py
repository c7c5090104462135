"""The functions along one axis that a field is expanded in."""

import math
from dataclasses import dataclass

import numpy as np

from pdrlogse.runtime.arrays import RealArray


@dataclass(frozen=True)
class Fourier:
    """The waves e^{ikx} of a periodic axis, on the points x_j = low + j h, j = 0 … points − 1."""

    points: int
    low: float
    length: float

    def coordinates(self, cut: slice = slice(None)) -> RealArray:
        return self.coordinates_at(np.arange(*cut.indices(self.points), dtype=np.float64))

    def coordinates_at(self, index: RealArray) -> RealArray:
        """Also between the points, and beyond the box."""
        return self.low + index * self.length / self.points

    def wavenumbers(self) -> RealArray:
        """In FFT order, with the Nyquist mode kept."""
        return self._offsets_from(0) * (2 * math.pi / self.length)

    def outermost_points(self, share: float) -> RealArray:
        """1 on this share of the points, half at either end of the box, and 0 on the others."""
        return self._nearest_to(0, share)

    def highest_modes(self, share: float) -> RealArray:
        """1 on this share of the modes, and 0 on the others."""
        return self._nearest_to(self.points // 2, share)

    def _nearest_to(self, index: int, share: float) -> RealArray:
        return (np.abs(self._offsets_from(index)) <= share * self.points / 2).astype(np.float64)

    def _offsets_from(self, index: int) -> RealArray:
        """The shorter way round the ring of indices."""
        n = self.points
        return (np.arange(n, dtype=np.float64) - index + n // 2) % n - n // 2
