"""Fields that outlive their runs, and the distances between them. Collective."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.backends import choose_backend
from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.solver.problem import Problem
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.derivatives import gradient_squared
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import Padding, reframe, resample
from pdrlogse.spectral.sums import inner_product


class Solution(NamedTuple):
    """This rank's part of an array on a grid."""

    grid: Grid
    subdomain: Subdomain
    values: Array

    @classmethod
    def of(cls, problem: Problem, values: Array) -> "Solution":
        """A copy of an array on the problem's points."""
        return cls(problem.grid, problem.decomposition.subdomain, values.copy())

    def on(
        self,
        decomposition: Decomposition,
        padding: Sequence[Padding] | None = None,
        is_potential: bool = False,
    ) -> Array:
        """On other points of the same box; or with `padding`, on the same points of another."""
        if padding:
            return reframe(decomposition, self.values, self.subdomain, padding)
        return resample(decomposition, self.values, self.subdomain, is_potential)


class Norm(NamedTuple):
    """L², or with the gradient H¹."""

    comm: MPI.Intracomm
    with_gradient: bool = False
    within: Mapping[int, tuple[float, float]] | None = None  # by axis, the bounds of what counts

    def of(self, field: Solution) -> float:
        with contextlib.closing(Decomposition(field.grid, self.comm)) as decomposition:
            return self._of(decomposition, field.on(decomposition))

    def distance(self, a: Solution, b: Solution) -> float:
        """Between the series of two fields in one box."""
        finer = max(a.grid, b.grid, key=lambda grid: grid.size)
        with contextlib.closing(Decomposition(finer, self.comm)) as decomposition:
            return self._of(decomposition, a.on(decomposition) - b.on(decomposition))

    def distance_within(self, grid: Grid, a: Solution, b: Solution) -> float:
        """Over the box of `grid`, between fields of its spacing that are zero outside their own."""
        zeros: list[Padding] = ["constant"] * len(grid.points)
        with contextlib.closing(Decomposition(grid, self.comm)) as decomposition:
            return self._of(decomposition, a.on(decomposition, zeros) - b.on(decomposition, zeros))

    def _of(self, decomposition: Decomposition, values: Array) -> float:
        grid = decomposition.grid
        for axis, (low, high) in (self.within or {}).items():
            x = grid.mesh(decomposition.subdomain.box)[axis]
            values = values * ((low < x) & (x < high))
        norm = math.sqrt(grid.cell_volume * inner_product(self.comm, values, values))
        if not self.with_gradient:
            return norm
        with contextlib.closing(choose_backend(self.comm).space(decomposition, 1)) as space:
            u = space.new_field()
            u[...] = values
            return math.sqrt(norm**2 + gradient_squared(space, u))
