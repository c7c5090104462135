"""Fields that outlive their runs, and the distances between them. Collective."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Part
from pdrlogse.runtime.parallel import redistributed
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import Padding, reframe, resample, source_part


class Solution(NamedTuple):
    """This rank's part of an array on a grid."""

    grid: Grid
    part: Part
    values: Array

    @classmethod
    def of(cls, stepper: Stepper, values: Array | None = None) -> "Solution":
        """A copy of the present field, or of another array on the stepper's points."""
        values = stepper.now.state.fields.u if values is None else values
        return cls(stepper.grid, stepper.decomposition.point_part, values.copy())

    def on(self, decomposition: Decomposition, padding: Sequence[Padding] | None = None) -> Array:
        """On other points of the same box; or with `padding`, on the same points of another."""
        points = self.grid.points
        source = source_part(decomposition, points)
        values = redistributed(decomposition.comm, self.part, self.values, source)
        if padding:
            return reframe(decomposition, values, points, padding)
        return resample(decomposition, values, points)

    def norm(self, comm: MPI.Intracomm) -> float:
        return _norm(comm, self.grid, self.values)


def distance(comm: MPI.Intracomm, a: Solution, b: Solution) -> float:
    """In L², between the Fourier series of two fields in one box."""
    finer = max(a.grid, b.grid, key=lambda grid: grid.size)
    with contextlib.closing(Decomposition(finer, comm)) as decomposition:
        return _norm(comm, finer, a.on(decomposition) - b.on(decomposition))


def distance_within(comm: MPI.Intracomm, grid: Grid, a: Solution, b: Solution) -> float:
    """Over the box of `grid`, between fields of its spacing that are zero outside their own."""
    zeros: list[Padding] = ["constant"] * len(grid.points)
    with contextlib.closing(Decomposition(grid, comm)) as decomposition:
        return _norm(comm, grid, a.on(decomposition, zeros) - b.on(decomposition, zeros))


def _norm(comm: MPI.Intracomm, grid: Grid, values: Array) -> float:
    return math.sqrt(grid.cell_volume * comm.allreduce(float(np.vdot(values, values).real)))
