"""The functions along one axis that a field is expanded in. Each has the mean square 1."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray


@dataclass(frozen=True)
class Basis(ABC):
    points: int
    low: float
    length: float

    @property
    def spacing(self) -> float:
        return self.length / self.points

    def coordinates(self, cut: slice = slice(None)) -> RealArray:
        return self.coordinates_at(np.arange(*cut.indices(self.points), dtype=np.float64))

    @abstractmethod
    def coordinates_at(self, index: RealArray) -> RealArray:
        """Also between the points, and beyond the box."""

    @abstractmethod
    def wavenumbers(self) -> RealArray:
        """In the order of the modes."""

    def standard_wavenumbers(self) -> RealArray:
        """In the order of SciPy's fft, dct or dst."""
        return self.wavenumbers()

    @abstractmethod
    def orthonormal_modes(self, values: Array, axis: int) -> Array:
        """In the order of the standard wavenumbers."""

    @abstractmethod
    def outermost_points(self, share: float, index: Array) -> RealArray:
        """1 on this share of the points, half at either end of the box, and 0 on the others."""

    @abstractmethod
    def highest_modes(self, share: float) -> RealArray:
        """1 on this share of the modes, and 0 on the others."""

    @abstractmethod
    def mirrored_indices(self) -> Array:
        """Of each point's image in the middle of the box."""

    @abstractmethod
    def interpolated(self, values: Array, axis: int) -> Array:
        """Onto these points, from another number of them, by padding or cutting the spectrum."""

    def _after_cells(self, cells: RealArray) -> RealArray:
        """A box around 0 is symmetric to the last bit, or abs(x) < 1.2 could be lopsided."""
        if self.low != -self.length / 2:
            return self.low + cells * self.length / self.points
        from_middle = (cells - self.points / 2) * self.length / self.points
        return np.where(cells == 0, self.low, from_middle)


class Fourier(Basis):
    """The waves e^{ikx} of a periodic axis, on the points x_j = low + j h, j = 0 … points − 1."""

    def coordinates_at(self, index: RealArray) -> RealArray:
        return self._after_cells(index)

    def wavenumbers(self) -> RealArray:
        """In FFT order, with the Nyquist mode kept."""
        return self._offsets_from(0, np.arange(self.points)) * (2 * math.pi / self.length)

    def orthonormal_modes(self, values: Array, axis: int) -> Array:
        return np.fft.fft(values, axis=axis, norm="ortho")

    def outermost_points(self, share: float, index: Array) -> RealArray:
        return self._nearest_to(0, share, index)

    def highest_modes(self, share: float) -> RealArray:
        return self._nearest_to(self.points // 2, share, np.arange(self.points))

    def mirrored_indices(self) -> Array:
        return -np.arange(self.points) % self.points

    def interpolated(self, values: Array, axis: int) -> Array:
        """A Nyquist mode is shared between ±k, so real data stay real."""
        import scipy.signal  # slow to import, and rarely needed

        return np.asarray(scipy.signal.resample(values, self.points, axis=axis))

    def _nearest_to(self, middle: int, share: float, index: Array) -> RealArray:
        distance = np.abs(self._offsets_from(middle, index))
        return (distance <= share * self.points / 2).astype(np.float64)

    def _offsets_from(self, middle: int, index: Array) -> RealArray:
        """The shorter way round the ring of indices."""
        n = self.points
        return (index.astype(np.float64) - middle + n // 2) % n - n // 2


class Walls(Basis):
    """Standing waves of k = π m/length, on the cells' centres x_j = low + (j + ½) h."""

    parity: int  # of the field's continuation beyond a wall

    @abstractmethod
    def half_waves(self) -> RealArray:
        """m, in the order of the modes."""

    def coordinates_at(self, index: RealArray) -> RealArray:
        return self._after_cells(index + 0.5)

    def wavenumbers(self) -> RealArray:
        return self.half_waves() * (math.pi / self.length)

    def outermost_points(self, share: float, index: Array) -> RealArray:
        inward = np.minimum(index, self.points - 1 - index)
        return np.asarray(inward < share * self.points / 2, np.float64)

    def highest_modes(self, share: float) -> RealArray:
        half_waves = self.half_waves()
        return np.asarray(half_waves.max() - half_waves < share * self.points, np.float64)

    def mirrored_indices(self) -> Array:
        return np.arange(self.points)[::-1]


class Cosine(Walls):
    """Neumann walls: cos k(x − low), for m = 0 … points − 1."""

    parity = 1

    def half_waves(self) -> RealArray:
        return np.arange(self.points, dtype=np.float64)

    def orthonormal_modes(self, values: Array, axis: int) -> Array:
        import scipy.fft

        return np.asarray(scipy.fft.dct(values, axis=axis, norm="ortho"))

    def interpolated(self, values: Array, axis: int) -> Array:
        import scipy.fft

        spectrum = scipy.fft.dct(values, axis=axis, norm="forward")
        return np.asarray(scipy.fft.idct(spectrum, n=self.points, axis=axis, norm="forward"))


class Sine(Walls):
    """Dirichlet walls: sin k(x − low), for m = points … 1, which is the order of its transform."""

    parity = -1

    def half_waves(self) -> RealArray:
        return np.arange(self.points, 0, -1, dtype=np.float64)

    def standard_wavenumbers(self) -> RealArray:
        return self.wavenumbers()[::-1]

    def orthonormal_modes(self, values: Array, axis: int) -> Array:
        import scipy.fft

        return np.asarray(scipy.fft.dst(values, axis=axis, norm="ortho"))

    def interpolated(self, values: Array, axis: int) -> Array:
        import scipy.fft

        spectrum = scipy.fft.dst(values, axis=axis, norm="forward")
        # On its own grid, the shortest sine has twice the mean square, and SciPy counts it half.
        shortest = min(values.shape[axis], self.points) - 1
        np.moveaxis(spectrum, axis, 0)[shortest] *= 2.0 ** np.sign(values.shape[axis] - self.points)
        return np.asarray(scipy.fft.idst(spectrum, n=self.points, axis=axis, norm="forward"))


BASES: dict[str, type[Basis]] = {"periodic": Fourier, "neumann": Cosine, "dirichlet": Sine}
