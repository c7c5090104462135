"""A window on a run's snapshots, thinned as it is read to what a picture can show."""

import math

import numpy as np

from pdrlogse.analysis.snapshots import Snapshots
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, RealArray

MOST_POINTS = {1: 4096, 2: 768, 3: 192}  # along each axis


class View:
    def __init__(self, snapshots: Snapshots, window: list[float]) -> None:
        self.snapshots, grid = snapshots, snapshots.grid
        self.dimensions = len(grid.points)
        if len(window) == 2:
            window = window * self.dimensions
        if window and len(window) != 2 * self.dimensions:
            raise InputError(
                f"--window needs a low and a high bound for each of the run's {self.dimensions} "
                "axes, or one pair for all, as in --window=-6,6."
            )
        cuts = []
        ranges = tuple(zip(window[::2], window[1::2], strict=True)) or grid.bounds
        for axis, (low, high) in enumerate(ranges):
            x = grid.coordinates(axis)
            start, stop = int(np.searchsorted(x, low)), int(np.searchsorted(x, high, "right"))
            if stop - start < 2:
                raise InputError(
                    f"--window {low:g},{high:g} holds fewer than two grid points. "
                    f"The box is {list(grid.bounds[axis])} along that axis."
                )
            cuts.append(
                slice(start, stop, math.ceil((stop - start) / MOST_POINTS[self.dimensions]))
            )
        self._cuts = tuple(cuts)
        self.coordinates: list[RealArray] = [grid.coordinates(*item) for item in enumerate(cuts)]

    def field(self, index: int) -> Array:
        return self.snapshots.read(index, self._cuts)

    def extent(self, *axes: int) -> tuple[float, ...]:
        """For imshow, with each point in the middle of its pixel."""
        lines = [self.coordinates[axis] for axis in axes]
        return tuple(
            edge for x in lines for edge in (1.5 * x[0] - x[1] / 2, 1.5 * x[-1] - x[-2] / 2)
        )

    def spread(self, most: int) -> list[int]:
        """Up to `most` snapshots, evenly from first to last."""
        return sorted(set(np.linspace(0, len(self.snapshots.times) - 1, most).round().astype(int)))

    def nearest(self, times: list[float]) -> list[int]:
        return sorted({int(np.abs(self.snapshots.times - time).argmin()) for time in times})
