"""Formulas in x and t, on a coarse lattice of points that the ranks share. Collective."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.case.expressions import AXES, Expression
from pdrlogse.formulas.balls import DISCS, Ball, enclosure
from pdrlogse.runtime.arrays import Array, RealArray, shares
from pdrlogse.spectral.grid import Grid

STRIDE = 8  # in points of the grid. What the grid resolves cannot hide between the probes.
FEWEST = {1: 128, 2: 32, 3: 16}  # along each axis, by the number of dimensions
OFFSET = (3 - math.sqrt(5)) / 2  # so that no probe lies on an axis of symmetry
VALUES_AT_ONCE = 2**16
MOVING_EDGE = 4  # planes of probes. An edge that passes more of them at once is a jump in time.
SMOOTH_GROWTH = 16  # of the bound when the disc doubles, which is that of a quartic
NEGLIGIBLE_PHASE = 1e-9  # radians

_FIT_NODES = np.polynomial.legendre.leggauss(6)[0]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Probes:
    """In the arrays here, the axis of the times comes before those of the lattice."""

    def __init__(
        self, formulas: Sequence[Expression], grid: Grid, comm: MPI.Intracomm | None
    ) -> None:
        self._formulas, self._comm = formulas, comm
        counts = [max(points // STRIDE, FEWEST[len(grid.points)]) for points in grid.points]
        self._moving_edge = MOVING_EDGE * math.prod(counts) // min(counts)
        lines = [
            basis.low + basis.length * (np.arange(count) + OFFSET) / count
            for basis, count in zip(grid.bases, counts, strict=True)
        ]
        if comm is not None:
            lines[0] = lines[0][slice(*shares(counts[0], comm.size)[comm.rank : comm.rank + 2])]
        self._mesh = dict(zip(AXES, np.meshgrid(*lines, indexing="ij", sparse=True), strict=False))
        self._shape = tuple(map(len, lines))

    def is_smooth(self, centers: RealArray, half_length: float, tau: float) -> Array:
        """Whether the formulas are nearly polynomials in t over each of these intervals."""
        bounds, crossings = np.zeros((len(DISCS), len(centers))), np.zeros(len(centers), int)
        for part, times in self._in_parts(centers):
            round_off = 4 * sys.float_info.epsilon * (times + tau)
            t = Ball(times, np.add.outer(DISCS * half_length, round_off))
            for formula in self._formulas:
                found = enclosure(formula, self._mesh, t)
                radii = self._by_probe(found.radius, len(DISCS), len(times))
                bounds[:, part] = np.maximum(bounds[:, part], radii.max(axis=-1))
                crossings[part] += self._by_probe(found.crossings, len(times)).sum(axis=-1)
        _, inner, outer = self._reduced(bounds, MPI.MAX)
        with np.errstate(all="ignore"):
            is_tame = (outer <= SMOOTH_GROWTH * inner) | (outer * half_length <= NEGLIGIBLE_PHASE)
        has_no_jump = self._reduced(crossings, MPI.SUM) <= self._moving_edge
        return np.asarray(np.isfinite(outer) & is_tame & has_no_jump)

    def misfit(self, edges: Sequence[float]) -> float:
        """The largest ∫|V − p| dt, for a polynomial p through a few values of V.

        V must be smooth between each two of the edges.
        """
        halves, middle = np.diff(edges)[:, None] / 2, (edges[0] + edges[-1]) / 2
        times = (np.array(edges[:-1])[:, None] + halves * (1 + _NODES)).ravel()
        weights, reach = (halves * _WEIGHTS).ravel(), edges[-1] - middle
        to_series = np.linalg.inv(np.vander(_FIT_NODES))
        interpolation = np.vander((times - middle) / reach, len(_FIT_NODES)) @ to_series
        worst = np.zeros(1)
        for formula in self._formulas:
            known = self._values(formula, middle + reach * _FIT_NODES)
            phases = np.zeros(known.shape[-1])
            for part, some in self._in_parts(times):
                phases += weights[part] @ abs(
                    self._values(formula, some) - interpolation[part] @ known
                )
            worst = np.maximum(worst, phases.max(initial=0))
        return float(self._reduced(worst, MPI.MAX)[0])

    def distances(self, times: RealArray, other: float) -> RealArray:
        """The largest |V(t) − V(other)|, for each of the times."""
        found = np.zeros(len(times))
        for formula in self._formulas:
            known = self._values(formula, np.array([other]))
            for part, some in self._in_parts(times):
                distance = abs(self._values(formula, some) - known).max(axis=-1)
                found[part] = np.maximum(found[part], distance)
        return self._reduced(found, MPI.MAX)

    def _in_parts(self, times: RealArray) -> Iterator[tuple[slice, RealArray]]:
        """None on a rank without probes."""
        if size := math.prod(self._shape):
            count = max(VALUES_AT_ONCE // size, 1)
            for part in (slice(first, first + count) for first in range(0, len(times), count)):
                yield part, times[part].reshape(-1, *(1 for _ in self._shape))

    def _values(self, formula: Expression, times: RealArray) -> Array:
        """A value that is not finite ends the run if it is used, so here it counts as 0."""
        t = times.reshape(-1, *(1 for _ in self._shape))
        values = formula.evaluate({**self._mesh, "t": t})
        return self._by_probe(np.where(np.isfinite(values), values, 0), len(t))

    def _by_probe(self, values: Any, *leading: int) -> Array:
        whole = np.broadcast_to(values, (*leading, *self._shape))
        return whole.reshape(*leading, math.prod(self._shape))

    def _reduced(self, values: Array, operation: MPI.Op) -> Array:
        if self._comm is not None:
            self._comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values
