"""Which rank holds which points and which Fourier modes, and in what order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Subcomm

from pdrlogse.runtime.arrays import Array, RealArray, Subdomain, aligned_zeros, shares
from pdrlogse.runtime.redistribution import all_on
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.strips import Strip, Strips


class _Array(NamedTuple):
    shown: Array
    with_halos: Array


class Pencil:
    """A subdomain of whole lines along one axis, stored one after another.

    An array on it has the grid's axes in their order, but with the lines' own axis moved last.
    """

    def __init__(self, subdomain: Subdomain, axis: int) -> None:
        self.subdomain, self.axis = subdomain, axis
        self.length = subdomain.whole[axis]
        self.lines = subdomain.size // self.length
        self.across = [other for other in range(len(subdomain.whole)) if other != axis]
        self.shape = tuple(subdomain.shape[one] for one in (*self.across, axis))
        self.shown = slice(None)  # the rows that an array shows; on strips, the rest are halos
        self.addresses: dict[int, int] = {}  # of the arrays from `zeros`, by their `id`
        self._arrays: dict[int, _Array] = {}
        self._tables: list[RealArray] = []

    def zeros(self, dtype: type = np.complex128) -> Array:
        """An array that formulas can be given. It lives as long as this pencil does."""
        stored = aligned_zeros(self.subdomain.size, dtype).reshape(self.shape)
        array = stored[self.shown]
        self._arrays[id(array)] = _Array(array, stored)
        self.addresses[id(array)] = stored.ctypes.data
        return array

    def with_halos(self, array: Array) -> Array:
        """What a formula runs on. Compiled code trusts its arrays, so they must be from `zeros`."""
        if id(array) not in self._arrays:
            raise TypeError("A formula takes only arrays that were made for its points or modes.")
        return self._arrays[id(array)].with_halos

    def in_grid_order(self, array: Array) -> Array:
        """A view with the axes of the grid."""
        return np.moveaxis(array, -1, self.axis)

    def for_each_line(self, axis: int, values: RealArray) -> RealArray:
        """From a table for a whole axis across the lines, the entry of each line."""
        shape = [-1 if other == axis else 1 for other in self.across]
        mine = values[self.subdomain.box[axis]].reshape(shape)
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


class Decomposition:
    """For each axis, mpi4py-fft's pencil of whole lines along it.

    The points are held in the pencil along the last axis, and the modes in that along x. A 1-D grid
    is a single line: rank 0 holds it, and the other ranks hold nothing.
    """

    # Unless the box is whole: how it is cut, this rank's strip, and how many ranks each one has.
    strips: Strips | None = None
    strip: Strip | None = None
    ranks_of_strips: Sequence[int] = ()

    def __init__(
        self, grid: Grid, comm: MPI.Intracomm, process_grid: tuple[int, ...] | None = None
    ) -> None:
        self.grid = grid
        self.comm = comm
        self.process_grid: tuple[int, ...] = process_grid or grid.process_grid(comm.size)
        self.subcomms: tuple[MPI.Intracomm, ...] = ()
        if self.process_grid:
            self.subcomms = Subcomm(comm, self.process_grid, reorder=False)
        axes = range(len(grid.points))
        self.pencils = [Pencil(self.subdomain_of(grid.points, axis), axis) for axis in axes]
        self.points, self.modes = self.pencils[-1], self.pencils[0]
        self.subdomain = self.points.subdomain

    @property
    def of_transforms(self) -> "Decomposition":
        """The grid and the ranks that one FFT spans."""
        return self

    @property
    def split_axes(self) -> list[int]:
        """Those along which the ranks hold different points."""
        return [axis for axis, comm in enumerate(self.subcomms) if comm.size > 1]

    def fill_halos(self, field: Array) -> None:
        """Of an array from `points.zeros` that no formula has written. Collective."""

    def subdomain_of(self, shape: tuple[int, ...], axis: int = -1) -> Subdomain:
        """What this rank holds of an array of any shape, in a pencil along `axis`.

        The other axes are cut as mpi4py-fft cuts them, but here a rank may be left with nothing.
        """
        if not self.process_grid:
            return all_on(0, self.comm, shape)
        box = [slice(0, points) for points in shape]
        across = (other for other in range(len(shape)) if other != axis % len(shape))
        for other, comm in zip(across, self.subcomms, strict=True):
            box[other] = slice(*shares(shape[other], comm.size)[comm.rank : comm.rank + 2].tolist())
        return Subdomain.of_box(shape, tuple(box))

    def close(self) -> None:
        for subcomm in self.subcomms:
            subcomm.Free()
        self.subcomms = ()

    def planes(self, local: Array, axis: int, indices: Array) -> Array:
        """A few planes across an axis, which comes first in the result. Collective.

        They are shared out among the ranks that hold the axis's first point. The others get none.
        """
        start, values = self.subdomain.start[axis], np.moveaxis(local, axis, 0)
        is_mine = (start <= indices) & (indices < start + len(values))
        planes = np.zeros((len(indices), *values.shape[1:]), local.dtype)
        planes[is_mine] = values[indices[is_mine] - start]
        if axis < len(self.subcomms):  # only one rank adds more than zeros, so this is exact
            self.subcomms[axis].Allreduce(MPI.IN_PLACE, planes)
        planes = planes.reshape(len(indices), planes[0].size)
        return planes if self.subdomain.size and not start else planes[:, :0]
