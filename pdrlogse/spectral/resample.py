"""A field on other points, in another box or mirrored, without gathering it."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.runtime.parallel import largest
from pdrlogse.runtime.redistribution import redistributed
from pdrlogse.spectral.basis import Basis, Cosine, Sine, Walls
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.nodes import Nodes

# As numpy.pad has them, but for "wave", which goes on as the plane wave that each end shows.
Padding = Literal["constant", "edge", "wrap", "wave"]

SPLINE_ORDER = 6


def resample(
    decomposition: Decomposition, field: Array, held: Subdomain, is_potential: bool = False
) -> Array:
    """From the subdomain `held` of a field on other points, its series on this rank's points."""
    grid = decomposition.grid

    def along(lines: Array, axis: int) -> Array:
        basis = grid.bases[axis]
        if is_potential:
            return np.moveaxis(_potential_on(basis, np.moveaxis(lines, axis, 0)), 0, axis)
        return basis.interpolated(lines, axis)

    return axis_by_axis(decomposition, field, held, _differing_axes(grid, held), along)


class FromNodes(NamedTuple):
    values: Array  # on this rank's points
    at_dirichlet_walls: dict[int, float]  # by axis, the size of what the sine series left out


def from_nodes(
    decomposition: Decomposition,
    field: Array,
    held: Subdomain,
    nodes: Mapping[int, Nodes],
    is_potential: bool,
) -> FromNodes:
    """Like `resample`, but for a field that is on nodes along some axes between walls."""
    bases = decomposition.grid.bases
    at_walls = {axis: 0.0 for axis in nodes if isinstance(bases[axis], Sine) and not is_potential}

    def along(lines: Array, axis: int) -> Array:
        lines = np.moveaxis(lines, axis, 0)
        if axis in at_walls:
            at_walls[axis] = nodes[axis].size_at_walls(lines)
        if is_potential:
            return np.moveaxis(_potential_on(bases[axis], lines, nodes[axis]), 0, axis)
        return np.moveaxis(nodes[axis].interpolated(bases[axis], lines), 0, axis)

    values = axis_by_axis(decomposition, field, held, sorted(nodes, reverse=True), along)
    comm = decomposition.comm
    return FromNodes(values, {axis: largest(comm, size) for axis, size in at_walls.items()})


def _potential_on(basis: Basis, lines: Array, nodes: Nodes | None = None) -> Array:
    """A trap is not periodic, and its series would ring. So a line with a seam gets a spline.

    The lines are along the first axis.
    """
    if has_walls := isinstance(basis, Walls):  # it need not vanish at them
        basis = Cosine(basis.points, basis.low, basis.length)
    series = nodes.interpolated(basis, lines) if nodes else basis.interpolated(lines, 0)
    count, reach = len(lines), SPLINE_ORDER // 2
    if count < 3 * SPLINE_ORDER:
        return series
    widths = [(reach, reach)] + [(0, 0)] * (lines.ndim - 1)
    if nodes:
        known, continued = (
            nodes.coordinates(basis),
            np.pad(nodes.completed(lines), widths, "reflect"),
        )
    else:
        known = dataclasses.replace(basis, points=count).coordinates()
        continued = np.pad(lines, widths, "symmetric" if has_walls else "wrap")
    roughness = abs(np.diff(lines, SPLINE_ORDER, axis=0))
    across = abs(np.diff(continued, SPLINE_ORDER, axis=0)).max(axis=0)
    within, inner = roughness.max(axis=0), roughness[reach:-reach].max(axis=0)
    # A spline would overshoot a step just inside an end.
    has_seam = (across > 2 * within) & (within < 3 * inner + 1e-3 * across)
    if not has_seam.any():
        return series
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    spline = make_interp_spline(known, lines, SPLINE_ORDER - 1)
    return np.where(has_seam, spline(basis.coordinates()), series)


def mirrored(decomposition: Decomposition, field: Array, axis: int) -> Array:
    """The image in the plane across the middle of an axis."""
    indices, held = decomposition.grid.bases[axis].mirrored_indices(), decomposition.subdomain
    return axis_by_axis(decomposition, field, held, [axis], lambda u, _: u.take(indices, axis))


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
        mode = padding[axis]
        return np.pad(lines, widths, _as_plane_waves if mode == "wave" else mode)

    return axis_by_axis(decomposition, field, held, _differing_axes(grid, held), along)


def _as_plane_waves(line: Array, widths: tuple[int, int], _axis: int, _options: object) -> None:
    """Fills in the padding of a line, for numpy.pad."""
    for outwards, width in zip((line[::-1], line), widths, strict=True):
        inner, last = outwards[len(line) - width - 2 : len(line) - width]
        turns = np.angle(last * np.conj(inner)) * np.arange(1, width + 1)
        outwards[len(line) - width :] = last * np.exp(1j * turns)


def margin(points: int, other: int) -> int:
    """How many points `reframe` adds or drops at the lower end."""
    return abs(points - other) // 2


def _differing_axes(grid: Grid, held: Subdomain) -> list[int]:
    """The last axis comes first, as the ranks usually hold whole lines along it already."""
    *others, last = range(len(grid.points))
    return [axis for axis in (last, *others) if grid.points[axis] != held.whole[axis]]


def axis_by_axis(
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
