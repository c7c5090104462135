"""Moments of |u|² in space and of |û|² in Fourier space, from which the indicators follow."""

import numpy as np

from pdrlogse.arrays import Array, Complex, Part, Real
from pdrlogse.equation.elementary import bits_of, from_bits
from pdrlogse.jit import kernel
from pdrlogse.spectral.decomposition import Decomposition, per_line
from pdrlogse.spectral.sums import dot

# The slots of a row of moments. Axes are in memory order, and the lines' own axis is the third.
TOTAL, FIRST, RIM, FOURTH, PEAK = 0, 1, 4, 7, 8
MOMENTS = 9

EDGE_SHARE = 1 / 16  # of the box's length, half at either end
TAIL_SHARE = 1 / 8  # of the modes along an axis

# Coordinates of each line, whether it lies in the rim, then the same of each point along a line.
Weights = tuple[Real, Real, Real, Real]


def physical_weights(decomposition: Decomposition) -> Weights:
    grid = decomposition.grid
    coordinates = [grid.coordinates(axis) for axis in range(len(grid.points))]
    rims = [_middle(n, EDGE_SHARE, centre=0) for n in grid.points]
    return _weights(decomposition.physical, coordinates, rims)


def spectral_weights(decomposition: Decomposition) -> Weights:
    grid = decomposition.grid
    wavenumbers = [grid.wavenumbers(axis) for axis in range(len(grid.points))]
    rims = [_middle(n, TAIL_SHARE, centre=n // 2) for n in grid.points]
    return _weights(decomposition.spectral, wavenumbers[::-1], rims[::-1])


def by_axis(rows: Real, slot: int, dimensions: int, spectral: bool) -> Real:
    """The FIRST or RIM moments in rows of moments, with columns in the order x, y, z."""
    columns = [*range(slot, slot + dimensions - 1), slot + 2]
    return rows[:, columns[::-1] if spectral else columns]


def _middle(n: int, share: float, centre: int) -> Real:
    """1 on the given share of a ring of n points around `centre`, and 0 elsewhere."""
    distance: Array = np.abs((np.arange(n) - centre + n // 2) % n - n // 2)
    return (distance <= share * n / 2).astype(np.float64)


def _weights(part: Part, coordinates: list[Real], rims: list[Real]) -> Weights:
    return per_line(part, coordinates), per_line(part, rims), coordinates[-1], rims[-1]


@kernel
def add_moments(fields: Complex, first: int, weights: Weights, moments: Real) -> None:
    """Add the moments of a block's first field; the block at line 0 starts afresh."""
    across, across_rim, along, along_rim = weights
    if first == 0:
        moments[:] = 0.0
    peak = bits_of(moments[PEAK])
    for line in range(fields.shape[1]):
        base = across[first + line, 0] ** 2 + across[first + line, 1] ** 2
        total = centre = rim = fourth = 0.0
        for j in range(fields.shape[2]):
            density = dot(fields[0, line, j], fields[0, line, j])
            radius2 = base + along[j] * along[j]
            total += density
            centre += along[j] * density
            rim += along_rim[j] * density
            fourth += radius2 * radius2 * density
            # Positive floats are ordered as their bits are, and an integer maximum vectorises.
            peak = max(peak, bits_of(density))
        moments[TOTAL] += total
        moments[FIRST + 2] += centre
        moments[RIM + 2] += rim
        moments[FOURTH] += fourth
        for axis in range(2):
            moments[FIRST + axis] += across[first + line, axis] * total
            moments[RIM + axis] += across_rim[first + line, axis] * total
    moments[PEAK] = from_bits(peak)
