"""Data on the nodes between two walls, as finite differences have them, and their series."""

from dataclasses import dataclass

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.basis import Basis, Sine

STANDING_OUT = 4  # how much larger a difference must be at a wall than beside it
BESIDE = 6  # how many differences count as beside a wall


@dataclass(frozen=True)
class Nodes:
    """`count` of the points low + j length/intervals, j = 0 … intervals.

    The data may lack the node on either wall. Methods take lines along the first axis.
    """

    count: int
    lacks_low: bool
    lacks_high: bool

    @property
    def intervals(self) -> int:
        return self.count - 1 + self.lacks_low + self.lacks_high

    def coordinates(self, basis: Basis) -> RealArray:
        index = np.arange(self.count, dtype=np.float64) + self.lacks_low
        return basis.low + index * basis.length / self.intervals

    def interpolated(self, basis: Basis, lines: Array) -> Array:
        """On the cells' centres: the sine series between Dirichlet walls, else the cosine one."""
        import scipy.fft  # slow to import, and rarely needed

        if isinstance(basis, Sine):
            spectrum = scipy.fft.dst(self._padded(lines)[1:-1], 1, axis=0, norm="forward")
            spectrum[basis.points - 1 : basis.points] *= 2  # SciPy counts the shortest sine half
            return np.asarray(scipy.fft.idst(spectrum, n=basis.points, axis=0, norm="forward"))
        spectrum = scipy.fft.dct(self.completed(lines), 1, axis=0, norm="forward")
        spectrum[-1] /= 2  # on the nodes, the shortest cosine has twice the mean square
        return np.asarray(scipy.fft.idct(spectrum, n=basis.points, axis=0, norm="forward"))

    def completed(self, lines: Array) -> Array:
        """With the values on the walls that make the highest cosine modes vanish."""
        full = self._padded(lines)
        if not (walls := [0] * self.lacks_low + [-1] * self.lacks_high):
            return full
        nodes = np.arange(self.intervals + 1)
        highest = (-1.0) ** nodes * np.cos(np.pi * np.outer(range(len(walls)), nodes / nodes[-1]))
        highest[:, [0, -1]] /= 2  # the trapezoidal rule
        full[walls] = np.tensordot(-np.linalg.solve(highest[:, walls], highest), full, 1)
        for wall in walls:
            full[wall] -= _spike(full[::-1] if wall else full)
        return full

    def size_at_walls(self, lines: Array) -> float:
        """The largest there. Where the data lack a wall, the least that the nodes near it show."""
        full = self._padded(lines)
        ends = ((full, self.lacks_low), (full[::-1], self.lacks_high))
        return max(_jump(end[:-1]) if lacks else float(abs(end[0]).max()) for end, lacks in ends)

    def _padded(self, lines: Array) -> Array:
        widths = [(int(self.lacks_low), int(self.lacks_high))] + [(0, 0)] * (lines.ndim - 1)
        return np.pad(lines, widths)


def _spike(lines: Array) -> Array:
    """How far the first value sticks out of its neighbours.

    A step or noise anywhere on a line has the highest modes too, and would pile up on the wall.
    """
    if len(lines) < BESIDE + 7:
        return np.zeros(lines.shape[1:])
    at_wall = lines[0] - (15 * lines[1] - 6 * lines[2] + lines[3]) / 10  # a sixth difference / 20
    beside = abs(np.diff(lines[1 : BESIDE + 7], 6, axis=0)).max(axis=0) / 20
    return np.asarray(np.sign(at_wall) * np.maximum(abs(at_wall) - STANDING_OUT * beside, 0))


def _jump(lines: Array) -> float:
    """Between the first value and the others' extrapolation, less the doubt in that."""
    orders = range(1, min(4, len(lines) - 4) + 1)
    differences = (abs(np.diff(lines[: order + 1 + BESIDE], order, axis=0)) for order in orders)
    jumps = (one[0] - STANDING_OUT * one[1:].max(axis=0) for one in differences)
    return max((float(jump.max(initial=0)) for jump in jumps), default=0.0)
