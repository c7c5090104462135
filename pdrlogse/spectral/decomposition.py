"""Which rank holds which points and which Fourier modes, and in what order."""

import itertools

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from pdrlogse.runtime.arrays import Array, Part, RealArray, aligned_zeros
from pdrlogse.runtime.parallel import gathered
from pdrlogse.runtime.shared_memory import node_of
from pdrlogse.spectral.grid import Grid


class Lines:
    """A rank's pencil: whole lines along one axis, stored one after another.

    An array on it has the grid's axes in their order, but with the lines' own axis moved last.
    """

    def __init__(self, part: Part, axis: int) -> None:
        self.part, self.axis = part, axis
        self.length = part.whole[axis]
        self.count = part.size // self.length
        self.across = [other for other in range(len(part.whole)) if other != axis]
        self.shape = tuple(part.shape[one] for one in (*self.across, axis))
        self.addresses: dict[int, int] = {}  # of the arrays from `zeros`, by their `id`
        self._arrays: list[Array] = []
        self._tables: list[RealArray] = []

    def zeros(self, dtype: type = np.complex128) -> Array:
        """An array that formulas can be given. It lives as long as these lines do."""
        array = aligned_zeros(self.part.size, dtype).reshape(self.shape)
        self._arrays.append(array)
        self.addresses[id(array)] = array.ctypes.data
        return array

    def check(self, array: Array) -> None:
        """Compiled code trusts its arrays, so it gets only those that were made for it."""
        if id(array) not in self.addresses:
            raise TypeError("A formula takes only arrays that were made for its points or modes.")

    def in_grid_order(self, array: Array) -> Array:
        """A view with the axes of `part`."""
        return np.moveaxis(array, -1, self.axis)

    def for_each_line(self, axis: int, values: RealArray) -> RealArray:
        """From a table for a whole axis across the lines, the entry of each line."""
        shape = [-1 if other == axis else 1 for other in self.across]
        mine = values[self.part.box[axis]].reshape(shape)
        return np.broadcast_to(mine, self.shape[:-1]).flatten()

    def shared_table(self, values: RealArray) -> RealArray:
        """One copy for all kernels: in 1-D a table along the line is as large as the grid."""
        for table in self._tables:
            if np.array_equal(table, values):
                return table
        table = aligned_zeros(self.length, np.float64)
        table[:] = values
        self._tables.append(table)
        return table


class Peers:
    """The ranks that share one axis. Its `neighbours` are those in a row on this rank's node."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        nodes = comm.allgather(node_of(comm))
        rows = (list(row) for _, row in itertools.groupby(range(comm.size), nodes.__getitem__))
        self.neighbours = next(row for row in rows if comm.rank in row)
        row = comm.Split(self.neighbours[0] if len(self.neighbours) > 1 else MPI.UNDEFINED)
        self.neighbourhood = MPI.Intracomm(row) if row else None

    def close(self) -> None:
        if self.neighbourhood:
            self.neighbourhood.Free()


class Decomposition:
    """For each axis, a pencil of whole lines along it.

    Points are visited on the lines along the last axis, and modes on those along x. A 1-D grid is
    a single line: rank 0 holds it, and the other ranks hold nothing.
    """

    def __init__(self, grid: Grid, comm: MPI.Intracomm) -> None:
        self.grid = grid
        self.comm = comm
        self.process_grid = grid.process_grid(comm.size)
        self.subcomms: tuple[MPI.Intracomm, ...] = ()
        if not self.process_grid:
            held = grid.points if comm.rank == 0 else (0,)
            parts = [Part(grid.points, (0,), held)]
        else:
            self.subcomms = Subcomm(comm, self.process_grid, reorder=False)
            pencil = Pencil(self.subcomms, grid.points, axis=-1)
            parts = []
            for axis in reversed(range(len(grid.points))):
                pencil = pencil.pencil(axis)
                parts.insert(0, Part(grid.points, pencil.substart, pencil.subshape))
        self.peers = [Peers(subcomm) for subcomm in self.subcomms[: len(self.process_grid)]]
        self.pencils = [Lines(part, axis) for axis, part in enumerate(parts)]
        self.points, self.modes = self.pencils[-1], self.pencils[0]
        self.point_part = self.points.part

    def close(self) -> None:
        for peers in self.peers:
            peers.close()
        for subcomm in self.subcomms:
            subcomm.Free()
        self.subcomms, self.peers = (), []

    def planes(self, local: Array, axis: int, indices: Array) -> Array:
        """A few planes across an axis, as far as they pass this rank's part. That axis comes first.

        Collective.
        """
        start, values = self.point_part.start[axis], np.moveaxis(local, axis, 0)
        is_mine = (start <= indices) & (indices < start + len(values))
        planes = np.zeros((len(indices), *values.shape[1:]), local.dtype)
        planes[is_mine] = values[indices[is_mine] - start]
        if not self.subcomms:
            self.comm.Allreduce(MPI.IN_PLACE, planes)
        elif axis < len(self.subcomms):
            self.subcomms[axis].Allreduce(MPI.IN_PLACE, planes)
        return planes

    def gather(self, local: Array, root: int) -> Array | None:
        """The whole field on `root`, and None elsewhere."""
        return gathered(self.comm, self.point_part, local, root)
