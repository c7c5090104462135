"""A field on other points, in another box or mirrored, without gathering it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.runtime.redistribution import redistributed
from pdrlogse.spectral.basis import Basis, Cosine, Walls
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

Padding = Literal["constant", "edge", "wrap"]  # as numpy.pad has them

SPLINE_ORDER = 6


def resample(
    decomposition: Decomposition, field: Array, held: Subdomain, is_potential: bool = False
) -> Array:
    """From the subdomain `held` of a field on other points, its series on this rank's points."""
    grid = decomposition.grid

    def along(lines: Array, axis: int) -> Array:
        basis = grid.bases[axis]
        if is_potential:
            return _potential_on(basis, lines, axis)
        return basis.interpolated(lines, axis)

    return _axis_by_axis(decomposition, field, held, _differing_axes(grid, held), along)


def _potential_on(basis: Basis, lines: Array, axis: int) -> Array:
    """A trap is not periodic, and its series would ring. So a line with a seam gets a spline."""
    if has_walls := isinstance(basis, Walls):  # it need not vanish at them
        basis = Cosine(basis.points, basis.low, basis.length)
    series, count, reach = basis.interpolated(lines, axis), lines.shape[axis], SPLINE_ORDER // 2
    if count < 3 * SPLINE_ORDER:
        return series
    widths = [(reach, reach) if one == axis else (0, 0) for one in range(lines.ndim)]
    continued = np.pad(lines, widths, "symmetric" if has_walls else "wrap")
    roughness = np.moveaxis(abs(np.diff(continued, SPLINE_ORDER, axis)), axis, 0)
    across, within, inner = (roughness[n * reach : count - n * reach].max(axis=0) for n in range(3))
    # A spline would overshoot a step just inside an end.
    has_seam = (across > 2 * within) & (within < 3 * inner + 1e-3 * across)
    if not has_seam.any():
        return series
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    known = dataclasses.replace(basis, points=count).coordinates()
    spline = make_interp_spline(known, lines, SPLINE_ORDER - 1, axis=axis)
    return np.where(np.expand_dims(has_seam, axis), spline(basis.coordinates()), series)


def mirrored(decomposition: Decomposition, field: Array, axis: int) -> Array:
    """The image in the plane across the middle of an axis."""
    indices, held = decomposition.grid.bases[axis].mirrored_indices(), decomposition.subdomain
    return _axis_by_axis(decomposition, field, held, [axis], lambda u, _: u.take(indices, axis))


def reframe(
    decomposition: Decomposition, field: Array, held: Subdomain, padding: Sequence[Padding]
) -> Array:
    """Like `resample`, but for the same spacing: each axis is padded or cut at both ends."""
    grid = decomposition.grid

    def along(lines: Array, axis: int) -> Array:
        points, wanted = held.whole[axis], grid.points[axis]
        extra, before = wanted - points, margin(points, wanted)
        if extra <= 0:
            return lines.take(range(before, before + wanted), axis)
        widths = [(before, extra - before) if one == axis else (0, 0) for one in range(lines.ndim)]
        return np.pad(lines, widths, padding[axis])

    return _axis_by_axis(decomposition, field, held, _differing_axes(grid, held), along)


def margin(points: int, other: int) -> int:
    """How many points `reframe` adds or drops at the lower end."""
    return abs(points - other) // 2


def _differing_axes(grid: Grid, held: Subdomain) -> list[int]:
    """The last axis comes first, as the ranks usually hold whole lines along it already."""
    *others, last = range(len(grid.points))
    return [axis for axis in (last, *others) if grid.points[axis] != held.whole[axis]]


def _axis_by_axis(
    decomposition: Decomposition,
    field: Array,
    held: Subdomain,
    axes: list[int],
    change: Callable[[Array, int], Array],
) -> Array:
    """`change(lines, axis)` takes whole lines along an axis to the grid's length. Collective."""
    comm, shape = decomposition.comm, list(held.whole)
    for axis in axes:
        field = redistributed(comm, held, field, decomposition.subdomain_of(held.whole, axis))
        shape[axis] = decomposition.grid.points[axis]
        held = decomposition.subdomain_of(tuple(shape), axis)
        field = change(field, axis) if field.size else np.zeros(held.shape, field.dtype)
    return redistributed(comm, held, field, decomposition.subdomain)
