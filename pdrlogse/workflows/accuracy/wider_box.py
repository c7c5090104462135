"""The wider box in which `verify` runs a case again, and the region in which errors count."""

import enum
from collections.abc import Sequence
from typing import Any

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import is_driven
from pdrlogse.diagnostics.layers import Layers
from pdrlogse.equation.term import Confinement
from pdrlogse.solver.problem import Problem
from pdrlogse.spectral.grid import Grid, fast_count
from pdrlogse.spectral.resample import Padding, margin

ENLARGEMENT = 1.5  # of the points and of the box. With 2, many aliased waves would look the same.


class Ends(enum.Enum):
    """What the two ends of an axis stand for."""

    CLOSED = enum.auto()  # walls or a ring, which are part of the problem
    FADING = enum.auto()
    ABSORBING = enum.auto()
    BACKGROUND = enum.auto()
    PERHAPS_A_RING = enum.auto()  # grid.unbounded is not set, and the field does not fade


class WiderBox:
    def __init__(self, problem: Problem, localised: str, layers: Sequence[Layers]) -> None:
        self._case, self._grid, self._stiffness = problem.case, problem.grid, problem.stiffness
        self._layers = {one.axis: one for one in layers}
        self.ends = [self._ends_of(axis, localised) for axis in range(len(self._grid.points))]
        counts = list(map(_wider_count, self.ends, self._grid.points))
        self.grid = _widened(self._grid, counts)
        # Where the field fades, what left the box counts too.
        axes = zip(self.ends, counts, self._grid.points, strict=True)
        fading = [wide if ends is Ends.FADING else own for ends, wide, own in axes]
        self.compared = _widened(self._grid, fading)
        # The error of a fractional dispersion falls only as a power of the box's length.
        dispersion, fading_axes = problem.equation.dispersion, self.ends.count(Ends.FADING)
        self.remaining_error = 0.0  # in the wider box, as a share of that in the first
        if dispersion.is_fractional and fading_axes:
            self.remaining_error = ENLARGEMENT ** -(fading_axes + 2 * dispersion.order)
        # In the layers the field is not meant to be right.
        self.interior = {axis: self._between(one) for axis, one in self._layers.items()}

    def changes(self) -> dict[str, Any]:
        """Of the case. The added room goes into the absorber, which replaces any typed layers."""
        changes: dict[str, Any] = {"grid.points": self.grid.points, "grid.bounds": self.grid.bounds}
        if self._layers:
            widths = list(self._case.equation.layer_widths(len(self.ends)))
            for axis, (low, high) in self.interior.items():
                wide_low, wide_high = self.grid.bounds[axis]
                widths[axis] = min(low - wide_low, wide_high - high)
            strength = max(float(one.loss.max()) for one in self._layers.values())
            changes["equation.absorber"] = {"width": widths, "strength": strength}
        return changes

    def confinement(self) -> Confinement:
        """Farther out a trap is steeper, and would make the same step unstable.

        A drive's range is known only roughly, so it is left alone where the field is large.
        """
        axes = enumerate(zip(self._grid.bounds, self.ends, strict=True))
        small = Ends.FADING, Ends.ABSORBING
        is_static = not is_driven(self._case)
        bounds = {axis: pair for axis, (pair, ends) in axes if is_static or ends in small}
        typed = [one for one in self._layers.values() if one.is_typed]
        interior = {one.axis: self.interior[one.axis] for one in typed}
        loss = max((one.least_loss for one in typed), default=0.0)
        return Confinement(bounds, self._stiffness, interior, loss)

    def padding(self, is_potential: bool) -> list[Padding]:
        """How an array goes on beyond the first box."""
        faded: Padding = "edge" if is_potential else "constant"
        ways: dict[Ends, Padding] = {
            Ends.FADING: faded,
            Ends.ABSORBING: faded,
            Ends.BACKGROUND: "edge" if is_potential else "wave",
        }
        return [ways.get(ends, "wrap") for ends in self.ends]

    def _ends_of(self, axis: int, localised: str) -> Ends:
        unbounded = self._case.grid.unbounded_by_axis[axis]
        if axis in self._layers:
            return Ends.ABSORBING
        if AXES[axis] in localised:
            return Ends.FADING
        if unbounded is None and axis not in self._grid.walled_axes:
            return Ends.PERHAPS_A_RING
        return Ends.BACKGROUND if unbounded else Ends.CLOSED

    def _between(self, layers: Layers) -> tuple[float, float]:
        basis = self._grid.bases[layers.axis]
        low, high = basis.coordinates()[[layers.first, layers.last]].tolist()
        return low - basis.spacing / 2, high + basis.spacing / 2


def _wider_count(ends: Ends, points: int) -> int:
    if ends in (Ends.FADING, Ends.ABSORBING):
        return fast_count(ENLARGEMENT * points)
    return points if ends is Ends.CLOSED else 2 * points  # so that a plane wave still fits


def _widened(grid: Grid, counts: list[int]) -> Grid:
    """With the same spacing, as `reframe` pads it."""
    bounds = []
    for basis, count in zip(grid.bases, counts, strict=True):
        first = -margin(basis.points, count)
        low, high = (
            basis.low + edge * basis.length / basis.points for edge in (first, first + count)
        )
        bounds.append((low, high))
    return Grid(tuple(counts), tuple(bounds), grid.boundaries)
