"""Whether a formula varies faster than the grid can show.

On the grid a wave beyond its limit looks like a slower one, so the samples alone cannot tell. The
formula is therefore evaluated between the points too, and compared with what the samples imply
there. The interpolation is local and samples the formula beyond the box, so that one which is not
periodic is not blamed for that.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, Box, RealArray, Subdomain
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid, fast_count
from pdrlogse.spectral.sums import exact_sums, line_sums

OFFSET = (3 - math.sqrt(5)) / 2  # of a cell; as far from any fraction as can be
# A sinc in a Gaussian window, which is good to 1e-5 up to three quarters of the grid's limit.
WINDOW, REACH = 6, 48  # in cells
NOISE_FLOOR = 1e-9  # of the largest value on a line
RESOLVED = 1e-5  # likewise
REFINEMENTS = (1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)
LONGEST_REFINED_LINE = 2**22
# A small grid is also searched at many places in each cell, for a feature as narrow as a thin wall.
MOST_PLACES_IN_A_CELL, MOST_PLACES = 128, 2**17
STANDING_OUT = 4  # how much more it must miss there than at OFFSET

CoordinateFunction = Callable[..., Any]


class Aliasing(NamedTuple):
    """How far the samples are from the formula between the points, along the worst axis."""

    norm: float = 0.0  # L²
    largest: float = 0.0
    axis: int = 0
    point: tuple[int, ...] = ()  # the indices at which it is largest


def find_aliasing(formula: CoordinateFunction, decomposition: Decomposition) -> Aliasing:
    """Collective."""
    grid, comm, found = decomposition.grid, decomposition.comm, list[Aliasing]()
    for axis in range(len(grid.points)):
        squares, peaks = [np.zeros(0)], [Aliasing(axis=axis)]
        for box in _pieces_along(decomposition.subdomain_of(grid.points, axis), axis):
            miss = _miss(formula, grid, box, axis)
            squares.append(line_sums(np.moveaxis(miss, axis, -1) ** 2))
            index = np.add(np.unravel_index(miss.argmax(), miss.shape), [c.start for c in box])
            peaks.append(Aliasing(0.0, float(miss.max()), axis, tuple(index.tolist())))
        (total,) = exact_sums(comm, np.concatenate(squares)[None])
        worst = _worst(comm.allgather(_worst(peaks)))
        found.append(worst._replace(norm=math.sqrt(grid.cell_volume * total)))
    return max(found, key=lambda one: one.norm)


def _worst(peaks: list[Aliasing]) -> Aliasing:
    """Of equal ones the first on the grid, so that the ranks make no difference."""
    return min(peaks, key=lambda peak: (-peak.largest, peak.point))


def resolving_points(
    formula: CoordinateFunction, grid: Grid, found: Aliasing
) -> tuple[int, ...] | None:
    """The grid's points, with enough for the worst line; None if that has a kink or a jump."""
    axis, box = found.axis, [slice(index, index + 1) for index in found.point]
    for factor in REFINEMENTS:
        count = fast_count(factor * grid.points[axis])
        if count > LONGEST_REFINED_LINE:
            break
        points, box[axis] = (*grid.points[:axis], count, *grid.points[axis + 1 :]), slice(0, count)
        if not _miss(
            formula, Grid(points, grid.bounds, grid.boundaries), tuple(box), axis, RESOLVED
        ).any():
            return points
    return None


def _pieces_along(part: Subdomain, axis: int) -> Iterator[Box]:
    """Small boxes that are as long as can be on one axis."""
    order = [other for other in range(len(part.whole)) if other != axis] + [axis]
    turned = Subdomain(
        *(tuple(one[i] for i in order) for one in (part.whole, part.start, part.shape))
    )
    for _, box in turned.pieces():
        yield tuple(box[order.index(other)] for other in range(len(order)))


def _miss(
    formula: CoordinateFunction, grid: Grid, box: Box, axis: int, noise: float = NOISE_FLOOR
) -> RealArray:
    """|formula − interpolated samples| at `OFFSET` past each point of a box.

    On a line where that overlooks a narrow feature, it is the most in each cell.
    """
    count = box[axis].stop - box[axis].start
    index = box[axis].start - REACH + np.arange(fast_count(count + 2 * REACH))
    inside = slice(REACH, REACH + count)
    # A function of the user's owes us nothing off the grid's own points.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        samples = _sampled(formula, grid, box, axis, index)
        nearest = np.clip(np.arange(len(index)), inside.start, inside.stop - 1)
        samples = np.where(np.isfinite(samples), samples, samples[..., nearest])
        modes, floor = np.fft.fft(samples), noise * np.abs(samples).max(axis=-1, keepdims=True)

        def most_at(places: int) -> RealArray:
            offsets = _offsets(places)
            implied = np.fft.ifft(modes[..., None, :] * _interpolation(len(index), places))
            values = _sampled(formula, grid, box, axis, (index[inside] + offsets[:, None]).ravel())
            miss = np.abs(values.reshape(*values.shape[:-1], -1, count) - implied[..., inside])
            most = np.where(np.isfinite(miss), miss, 0).max(axis=-2)
            return np.where(most > floor, most, 0)

        miss = most_at(1)
        if (places := min(MOST_PLACES // grid.size, MOST_PLACES_IN_A_CELL)) > 2:
            dense = most_at(places)
            usual, largest = (one.max(axis=-1, keepdims=True) for one in (miss, dense))
            miss = np.where(largest > STANDING_OUT * usual, dense, miss)
        return np.moveaxis(miss, -1, axis)
    return np.zeros(Subdomain.of_box(grid.points, box).shape)


def _sampled(formula: CoordinateFunction, grid: Grid, box: Box, axis: int, index: Array) -> Array:
    """At these indices of one axis, which comes last in the result."""
    mesh, basis = list(grid.mesh(box)), grid.bases[axis]
    shape = [-1 if other == axis else 1 for other in range(len(box))]
    mesh[axis] = basis.coordinates_at(index).reshape(shape)
    values = np.broadcast_to(formula(*mesh), np.broadcast_shapes(*(x.shape for x in mesh)))
    return np.moveaxis(values, axis, -1)


def _offsets(places: int) -> RealArray:
    """From a point, in cells."""
    return np.array([OFFSET]) if places == 1 else (np.arange(places) + OFFSET) / places - 0.5


@functools.lru_cache(maxsize=2)  # the members of a sweep ask for the same ones
def _interpolation(length: int, places: int) -> Array:
    """The spectrum of the weights, for each offset."""
    distance = np.fft.fftfreq(length, 1 / length) + _offsets(places)[:, None]
    return np.fft.fft(np.sinc(distance) * np.exp(-0.5 * (distance / WINDOW) ** 2))
