"""Which rank holds which points and which Fourier modes."""

import functools

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from pdrlogse.arrays import Array, Part, Real
from pdrlogse.parallel import stream_to_root
from pdrlogse.spectral.grid import Grid


class Decomposition:
    """Pencils of whole lines: along the last axis in space, along x in Fourier space.

    Lines are contiguous in memory, so `spectral` has its axes reversed: (k_z, k_y, k_x).
    A 1-D grid is a single line. Rank 0 holds it, and the other ranks hold nothing.
    """

    def __init__(self, grid: Grid, comm: MPI.Intracomm) -> None:
        self.grid = grid
        self.comm = comm
        self.process_grid = grid.process_grid(comm.size)
        self.subcomms: tuple[MPI.Intracomm, ...] = ()
        if not self.process_grid:
            held = grid.points if comm.rank == 0 else (0,)
            self.pencils = [Part(grid.points, (0,), held)]
        else:
            self.subcomms = Subcomm(comm, self.process_grid, reorder=False)
            pencil = Pencil(self.subcomms, grid.points, axis=-1)
            self.pencils = []
            for axis in reversed(range(len(grid.points))):
                pencil = pencil.pencil(axis)
                self.pencils.insert(0, Part(grid.points, pencil.substart, pencil.subshape))
        self.physical = self.pencils[-1]
        self.spectral = self.pencils[0].transposed()

    def close(self) -> None:
        for subcomm in self.subcomms:
            subcomm.Free()
        self.subcomms = ()

    @functools.cached_property
    def waves(self) -> tuple[Real, Real]:
        """(across, along), with |k|² = across[line] + along[j] on this rank's spectral lines."""
        squares = [self.grid.wavenumbers(axis) ** 2 for axis in range(len(self.grid.points))]
        return per_line(self.spectral, squares[::-1]).sum(axis=1), squares[0]

    def gather(self, local: Array, root: int) -> Array | None:
        """The whole field on `root`, and None elsewhere."""
        whole = np.empty(self.grid.points, local.dtype) if self.comm.rank == root else None
        for box, piece in stream_to_root(self.comm, self.physical, local, root):
            if whole is not None:
                whole[box] = piece
        return whole


def per_line(part: Part, tables: list[Real]) -> Real:
    """Look up, for each line of a part, one value in the table of each axis across the lines."""
    values = np.zeros((part.as_lines[0], 2))
    across = [table[cut] for table, cut in zip(tables[:-1], part.box[:-1], strict=True)]
    for axis, mesh in enumerate(np.meshgrid(*across, indexing="ij")):
        values[:, axis] = mesh.ravel()
    return values
