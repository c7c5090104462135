"""A window on some of a run's snapshots, thinned as it is read to what a picture can show."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures.quantities import COLUMN_DENSITY, PHASE, Quantity, Scale
from pdrlogse.postprocess.snapshots import Snapshots
from pdrlogse.runtime.arrays import Array, Box, RealArray
from pdrlogse.spectral.grid import Grid
from pdrlogse.spelling import option

# Along each axis, by the number of axes.
MOST_POINTS = {1: 4096, 2: 768, 3: 192}
MOST_POINTS_SEARCHED = {1: 2**20, 2: 2048, 3: 192}

ROWS_AT_ONCE = 16
MARGIN = 0.1  # of a cropped field's length, on either side


class Window(NamedTuple):
    box: Box
    is_cropped: bool  # to where the field is


class Plane(NamedTuple):
    """Of grid points in 3-D."""

    normal: int
    point: int  # along the normal


class View:
    """`indices` are those of the snapshots that are shown."""

    def __init__(
        self,
        snapshots: Snapshots,
        indices: Sequence[int],
        window: Window,
        quantity: Quantity,
        log: bool,
    ) -> None:
        self.snapshots, self.indices, self.quantity, self._log = snapshots, indices, quantity, log
        self.grid, self._box = snapshots.grid, window.box
        self.dimensions = len(self._box)
        if window.is_cropped:
            self._box = self._around_the_field()
        self._cuts = _thinned(self._box, MOST_POINTS[self.dimensions])

    def coordinates(self, axis: int) -> RealArray:
        return self.grid.coordinates(axis, self._cuts[axis])

    def values(self, index: int, plane: Plane | None = None) -> Array:
        """In 3-D on a plane, or else integrated over z. The phase is NaN where u is faint."""
        if self.dimensions == 3 and not plane:
            return self._integrated_over_z(index)
        cuts: list[slice | int] = [*self._cuts_for(plane)]
        if plane:
            cuts[plane.normal] = plane.point
        values = self.quantity.of(u := self.snapshots.read(index, tuple(cuts)))
        return np.where(abs(u) > self._faint, values, np.nan) if self.quantity is PHASE else values

    def scale_of(self, images: Iterable[Array], on_planes: bool = False) -> Scale:
        is_integrated = self.dimensions == 3 and not on_planes
        return Scale(COLUMN_DENSITY if is_integrated else self.quantity, images, self._log)

    def extent(self, plane: Plane | None = None) -> tuple[float, ...]:
        """For imshow, with each point in the middle of its pixel."""
        cuts = self._cuts_for(plane)
        lines = (edges_of(self.grid.coordinates(axis, cuts[axis])) for axis in axes_in(plane))
        return tuple(edge for line in lines for edge in (line[0], line[-1]))

    def planes(self, index: int, through: Sequence[float]) -> list[Plane]:
        """Across x, y and z: nearest to a point, or if there is none, those with most mass."""
        if through:
            distances = (abs(self.grid.coordinates(axis) - x) for axis, x in enumerate(through))
            return [Plane(axis, int(one.argmin())) for axis, one in enumerate(distances)]
        density, planes = np.abs(self.snapshots.read(index, self._cuts)) ** 2, []
        for axis, cut in enumerate(self._cuts):
            masses = density.sum(axis=other_axes(axis, 3))
            equals = np.flatnonzero(masses >= (1 - 1e-6) * masses.max())
            central = equals[abs(equals - len(masses) // 2).argmin()]
            planes.append(Plane(axis, int(cut.start + central * cut.step)))
        return planes

    def time_label(self, index: int) -> str:
        return f"$t = {self.snapshots.times[index]:.5g}$"

    def _integrated_over_z(self, index: int) -> Array:
        """Over all its points, whatever the window."""
        x, y, _ = self._cuts
        firsts = range(x.start, x.stop, x.step * ROWS_AT_ONCE)
        slabs = (slice(low, min(low + firsts.step, x.stop), x.step) for low in firsts)
        sums = [self.quantity.of(self.snapshots.read(index, (one, y))).sum(axis=2) for one in slabs]
        return np.asarray(self.grid.bases[2].spacing * np.concatenate(sums))

    def _cuts_for(self, plane: Plane | None) -> Box:
        return _thinned(self._box, MOST_POINTS[2]) if plane else self._cuts

    @cached_property
    def _envelopes(self) -> list[RealArray]:
        """Along each axis, the largest |u| over the others and over the snapshots."""
        cuts = _thinned(self._box, MOST_POINTS_SEARCHED[self.dimensions])
        largest = np.abs(self.snapshots.read(self.indices[0], cuts))
        for index in self.indices[1:]:
            np.maximum(largest, np.abs(self.snapshots.read(index, cuts)), out=largest)
        return [largest.max(axis=other_axes(axis, self.dimensions)) for axis in range(len(cuts))]

    @cached_property
    def _faint(self) -> float:
        return self.quantity.faint_share(self._log) * float(self._envelopes[0].max())

    def _around_the_field(self) -> Box:
        box, cuts = [], _thinned(self._box, MOST_POINTS_SEARCHED[self.dimensions])
        for cut, envelope in zip(cuts, self._envelopes, strict=True):
            lit = cut.start + cut.step * np.flatnonzero(envelope >= self._faint)
            margin = max(math.ceil(MARGIN * (lit[-1] - lit[0])), 2 * cut.step)
            box.append(slice(max(lit[0] - margin, cut.start), min(lit[-1] + margin + 1, cut.stop)))
        return tuple(box)


def window_of(grid: Grid, bounds: list[float], is_cropped: bool) -> Window:
    """`bounds` are a low and a high one for each axis, or one pair for all, or none."""
    dimensions = len(grid.points)
    if len(bounds) not in (0, 2, 2 * dimensions):
        raise InputError(
            f"{option('window')} needs a low and a high bound for each of the run's {dimensions} "
            f"axes, or one pair for all, as in {option('window', (-6, 6))}."
        )
    pairs = [*zip(bounds[::2], bounds[1::2], strict=True)] * (dimensions if len(bounds) == 2 else 1)
    box = [slice(0, points) for points in grid.points]
    for axis, (low, high) in enumerate(pairs):
        x = grid.coordinates(axis)
        box[axis] = slice(int(np.searchsorted(x, low)), int(np.searchsorted(x, high, "right")))
        if box[axis].stop - box[axis].start < 2:
            raise InputError(
                f"{option('window', (low, high))} holds fewer than two grid points. "
                f"The box is {list(grid.bounds[axis])} along that axis."
            )
    return Window(tuple(box), is_cropped)


def axes_in(plane: Plane | None) -> tuple[int, ...]:
    """Those that an image has across and up."""
    return other_axes(plane.normal if plane else 2, 3)


def edges_of(x: RealArray) -> RealArray:
    """Of the cells around two or more points."""
    return np.array([1.5 * x[0] - x[1] / 2, *(x[1:] + x[:-1]) / 2, 1.5 * x[-1] - x[-2] / 2])


def other_axes(axis: int, dimensions: int) -> tuple[int, ...]:
    return tuple(other for other in range(dimensions) if other != axis)


def _thinned(box: Box, most: int) -> Box:
    return tuple(
        slice(cut.start, cut.stop, math.ceil((cut.stop - cut.start) / most)) for cut in box
    )
