"""A quadrature rule for the cells in which an integrand jumps, such as those on a region's edge.

A cell is integrated one axis after another. Each axis is split where a jump crosses the edges or
the middle of what is left of the cell, so that the inner integral is smooth on each segment. The
shares are then exact where a single plane cuts a cell, and the integral is of second order also for
curved edges and corners. A cell's rule depends on no other cell, and so not on the ranks.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.case.switches import CENTRES, Switch
from pdrlogse.runtime.arrays import Array, Box, RealArray, Subdomain
from pdrlogse.spectral.grid import Grid

# An offset is a place in a cell, from −½ to ½ of its width.
RESOLUTION = 2.0**-30  # jumps whose offsets are closer are one
MOST_BRACKETS = 64  # a line with more is not split: its level may be mere round-off
BATCH_CELLS = 2048  # which bounds the temporary arrays

_GAUSS_NODES = np.array([-0.5, 0.5]) / np.sqrt(3)
_MIDPOINT = np.zeros(1)
_FIRST_SAMPLES = np.array([[-0.5, 0, 0.5]])


class Rule(NamedTuple):
    """Each array has an entry for each node."""

    cells: Array  # flat indices into the subdomain
    coordinates: dict[str, RealArray]  # of the nodes and of their cells' centres
    weights: RealArray  # shares of a cell


class _Nodes(NamedTuple):
    cells: Array  # indices into the batch
    offsets: RealArray  # by axis and node
    weights: RealArray

    def taken(self, index: Array) -> "_Nodes":
        return _Nodes(self.cells[index], self.offsets[:, index], self.weights[index])


class _Crossings(NamedTuple):
    lines: Array
    offsets: RealArray


class CutCells:
    """Those of a subdomain, for the switches of one integrand. Nothing here communicates."""

    def __init__(self, switches: Sequence[Switch], grid: Grid, subdomain: Subdomain) -> None:
        self._switches, self._grid, self._subdomain = switches, grid, subdomain
        uses = {name for one in switches for name in one.level.uses | one.jumps.uses}
        self._moves = "t" in uses
        self._axes = [axis for axis, name in enumerate(AXES) if name in uses]
        # A periodic coordinate itself jumps, in the middle of the first cell.
        self._periodic = [axis for axis in self._axes if axis not in grid.walled_axes]
        self._repeats = np.array([False] * len(self._periodic) + [x.repeats for x in switches])
        self._time = 0.0
        self._rules: list[Rule] | None = None

    def rules_at(self, time: float) -> list[Rule]:
        """One for each batch of cells."""
        if self._rules is None or self._moves:
            self._time = time
            with np.errstate(all="ignore"):
                self._rules = [self._rule(cells) for cells in self._candidates()]
        return self._rules

    def _variables(self, place: Sequence[RealArray]) -> dict[str, Any]:
        variables: dict[str, Any] = dict(zip(AXES, place, strict=False), t=self._time)
        for axis in self._periodic:
            basis, x = self._grid.bases[axis], place[axis]
            variables[AXES[axis]] = np.where(x < basis.low, x + basis.length, x)
        return variables

    def _levels(self, place: Sequence[RealArray]) -> list[RealArray]:
        variables = self._variables(place)
        edges = [place[axis] - self._grid.bases[axis].low for axis in self._periodic]
        return edges + [switch.level(variables) for switch in self._switches]

    def _states(self, levels: Sequence[RealArray]) -> list[RealArray]:
        """A root is a state of its own, as it may belong to either side. So is NaN, as ∞."""
        pairs = zip(levels, self._repeats, strict=True)
        states = (np.floor(x) + np.ceil(x) if repeats else np.sign(x) for x, repeats in pairs)
        return [np.fmin(state, np.inf) for state in states]

    def _place(self, centres: RealArray, offsets: Sequence[RealArray] | Array) -> list[RealArray]:
        axes = zip(centres, offsets, self._grid.bases, strict=True)
        return [centre + offset * basis.spacing for centre, offset, basis in axes]

    def _candidates(self) -> Iterator[Array]:
        """Batches of the cells whose corners and centre differ in a state, by axis and cell."""
        for local, box in self._subdomain.pieces():
            at_centres, at_corners = self._states_in(box)
            is_cut = np.zeros([cut.stop - cut.start for cut in box], bool)
            for centre, corners in zip(at_centres, at_corners, strict=True):
                # A state keeps the length 1 along the axes that it does not depend on.
                ends = [[np.s_[:-1], np.s_[1:]] if n > 1 else [np.s_[:]] for n in corners.shape]
                differences = (corners[one] != centre for one in itertools.product(*ends))
                is_cut |= functools.reduce(np.logical_or, differences)
            cells = np.array(is_cut.nonzero()) + [[cut.start] for cut in local]
            for first in range(0, cells.shape[1], BATCH_CELLS):
                yield cells[:, first : first + BATCH_CELLS]

    def _states_in(self, box: Box) -> Iterator[list[RealArray]]:
        """At the centres, and then at the corners."""
        for extra in (0, 1):
            place = [
                basis.coordinates_at(np.arange(cut.start - extra / 2, cut.stop, dtype=np.float64))
                for basis, cut in zip(self._grid.bases, box, strict=True)
            ]
            yield self._states(self._levels(np.ix_(*place)))

    def _rule(self, cells: Array) -> Rule:
        axes = zip(self._grid.bases, cells, self._subdomain.start, strict=True)
        centres = np.array([basis.coordinates_at(index + start) for basis, index, start in axes])
        count = cells.shape[1]
        nodes = _Nodes(np.arange(count), np.zeros(cells.shape), np.ones(count))
        is_cut = np.zeros(count, bool)
        for axis in self._axes:
            breaks = self._breaks(centres, nodes, axis)
            is_cut[nodes.cells[breaks.lines]] = True
            nodes = _split(
                nodes, axis, breaks, _GAUSS_NODES if axis < self._axes[-1] else _MIDPOINT
            )
        nodes = nodes.taken(is_cut[nodes.cells])
        if len(self._axes) > 1:
            nodes = self._merged(centres, nodes)
        centres = centres[:, nodes.cells]
        coordinates = self._variables(self._place(centres, nodes.offsets))
        coordinates |= zip(CENTRES.values(), centres, strict=False)
        flat = np.ravel_multi_index(tuple(cells), self._subdomain.shape)
        return Rule(flat[nodes.cells], coordinates, nodes.weights)

    def _breaks(self, centres: RealArray, nodes: _Nodes, axis: int) -> _Crossings:
        """For each node's line along an axis, also from its copies on the later axes' edges."""
        later = [other for other in self._axes if other > axis]
        shifts = np.array(sorted({(0,) * len(later), *itertools.product(*[(-1, 1)] * len(later))}))
        owners = np.arange(len(nodes.cells)).repeat(len(shifts))
        offsets = nodes.offsets[:, owners]
        if later:
            offsets[later] = np.tile(shifts.T / 2, len(nodes.cells))
        found = self._crossings(centres[:, nodes.cells[owners]], offsets, axis)
        is_inside = abs(found.offsets) < 0.5 - RESOLUTION
        return _Crossings(owners[found.lines[is_inside]], found.offsets[is_inside])

    def _crossings(self, centres: RealArray, offsets: RealArray, axis: int) -> _Crossings:
        """Every bracket whose ends differ in a state is narrowed, by the secant and by halving."""
        start, spacing = np.array(self._place(centres, offsets)), self._grid.bases[axis].spacing

        def place_on(lines: Array, along: RealArray) -> list[RealArray]:
            place = list(start[:, lines, None])
            place[axis] = place[axis] + along * spacing
            return place

        lines = np.arange(start.shape[1])
        samples, is_crowded = _FIRST_SAMPLES.repeat(len(lines), 0), np.zeros(len(lines), bool)
        found = []
        while len(lines):
            levels = _stacked(self._levels(place_on(lines, samples)), samples.shape)
            states = np.array(self._states(list(levels)))
            changes = states[..., 1:] != states[..., :-1]
            row, gap = changes.any(axis=0).nonzero()
            lines, changes = lines[row], changes[:, row, gap]
            low, high = samples[row, gap], samples[row, gap + 1]
            inner = changes.argmax(axis=0)  # the outer switches may have jumping levels
            before, after = levels[inner, row, gap], levels[inner, row, gap + 1]
            target = np.where(self._repeats[inner], np.floor(np.maximum(before, after)), 0)
            share = (target - before) / (after - before)
            guess = low + (high - low) * np.where(np.isfinite(share), share, 0.5)
            if (is_narrow := high - low <= RESOLUTION).any():
                is_jump = is_narrow & self._jumps(place_on(lines, guess[:, None]), changes)
                found.append(_Crossings(lines[is_jump], guess[is_jump]))
            is_crowded |= np.bincount(lines, minlength=len(is_crowded)) > MOST_BRACKETS
            is_open = ~(is_narrow | is_crowded[lines])
            below = np.maximum(guess - RESOLUTION / 4, low)
            above = np.minimum(guess + RESOLUTION / 4, high)
            samples = np.array([low, below, above, (low + high) / 2, high]).T[is_open]
            samples.sort()
            lines = lines[is_open]
        lines = np.concatenate([lines, *(one.lines for one in found)])
        along = np.concatenate([np.zeros(0), *(one.offsets for one in found)])
        return _Crossings(lines[~is_crowded[lines]], along[~is_crowded[lines]])

    def _jumps(self, place: Sequence[RealArray], changes: Array) -> Array:
        """Whether the integrand may jump where these switches change."""
        variables = self._variables(place)
        jumps = [1.0] * len(self._periodic) + [one.jumps(variables) for one in self._switches]
        return np.asarray((changes * _stacked(jumps, place[0].shape)[..., 0]).any(axis=0))

    def _merged(self, centres: RealArray, nodes: _Nodes) -> _Nodes:
        """A cell's nodes with the same states give way to their centroid, if it has them too."""

        def keys_of(some: _Nodes) -> RealArray:
            levels = self._levels(self._place(centres[:, some.cells], some.offsets))
            return np.array([*self._states(levels), some.cells])

        keys = keys_of(nodes)
        order = np.lexsort(keys)
        nodes, keys = nodes.taken(order), keys[:, order]
        is_first = np.ones(len(order), bool)
        is_first[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
        groups = is_first.cumsum() - 1
        weights = np.bincount(groups, nodes.weights).astype(np.float64)
        moments = np.array([np.bincount(groups, one * nodes.weights) for one in nodes.offsets])
        centroids = _Nodes(nodes.cells[is_first], moments / weights, weights)
        fits = (keys_of(centroids) == keys[:, is_first]).all(axis=0)
        kept = zip(centroids.taken(fits), nodes.taken(~fits[groups]), strict=True)
        return _Nodes(*(np.concatenate(both, axis=-1) for both in kept))


def _stacked(arrays: Sequence[Any], shape: tuple[int, ...]) -> RealArray:
    stack = np.empty((len(arrays), *shape))
    for row, array in enumerate(arrays):
        stack[row] = array
    return stack


def _split(nodes: _Nodes, axis: int, breaks: _Crossings, pattern: RealArray) -> _Nodes:
    """Each node's line along an axis gets the nodes of `pattern` on each of its segments."""
    count = len(nodes.cells)
    owners = np.concatenate([np.arange(count), breaks.lines])
    starts = np.concatenate([np.full(count, -0.5), breaks.offsets])
    order = np.lexsort((starts, owners))
    owners, starts = owners[order], starts[order]
    is_new = starts == -0.5
    is_new[1:] |= starts[1:] - starts[:-1] > RESOLUTION
    owners, starts = owners[is_new], starts[is_new]
    ends = np.concatenate([starts[1:], [-0.5]])
    ends[ends == -0.5] = 0.5  # the next segment begins another line
    lengths = ends - starts
    split = nodes.taken(owners.repeat(len(pattern)))
    split.offsets[axis] = (((starts + ends) / 2)[:, None] + lengths[:, None] * pattern).ravel()
    split.weights[:] *= (lengths / len(pattern)).repeat(len(pattern))
    return split
