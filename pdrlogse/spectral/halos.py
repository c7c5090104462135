"""The decomposition of a box that is cut into strips, and the exchange of their halos."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.runtime.parallel import Tag, node_of
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.placement import process_grids, ranks_by_strip
from pdrlogse.spectral.strips import Strip, Strips
from pdrlogse.spectral.sums import exact_sum, line_sums

COMPARED_CELLS = 2  # next to a cut. Deeper in a halo, the window is felt far more than in a strip.


class _Message(NamedTuple):
    peer: int
    rows: slice  # of an array with its halos


class StripDecomposition(Decomposition):
    """Each strip has mpi4py-fft's pencils among its own ranks, in `of_transforms`.

    `subdomain` is this rank's part of the joined field, which is empty if it holds only a halo. An
    array from `points.zeros` shows just that part, but a formula runs on its halos too.
    """

    strip: Strip

    def __init__(self, strips: Strips, comm: MPI.Intracomm) -> None:
        self.grid, self.comm, self.strips = strips.grid, comm, strips
        teams = ranks_by_strip(strips.count, comm.allgather(node_of(comm)))
        self.ranks_of_strips = [len(team) for team in teams]
        grids = process_grids(strips, self.ranks_of_strips)
        index = next(index for index, team in enumerate(teams) if comm.rank in team)
        self.strip = strip = Strip(strips, index)
        team = MPI.Intracomm(comm.Split(index, comm.rank))
        self._local = local = Decomposition(strips.strip_grid, team, grids[index])
        self.points, self.modes = local.points, local.modes

        self.process_grid = grids[0] and (sum(grid[0] for grid in grids), *grids[0][1:])
        along_y = local.subcomms[1:]
        self._along_x = MPI.Intracomm(comm.Split(along_y[0].rank if along_y else 0, comm.rank))
        self.subcomms = (self._along_x, *along_y)

        held = local.subdomain
        self._held = range(held.start[0], held.start[0] + held.shape[0])
        own = _shared(self._held, strip.own)
        self.points.shown = self._rows(own)
        box = (slice(own.start + strip.origin, own.stop + strip.origin), *held.box[1:])
        self.subdomain = Subdomain.of_box(self.grid.points, box if own else (slice(0, 0), *box[1:]))
        self._plan_messages(own)
        compared = (halo.nearest(COMPARED_CELLS) for halo in strip.halos)
        self._compared = [self._rows(_shared(self._held, cells)) for cells in compared]

    @property
    def of_transforms(self) -> Decomposition:
        return self._local

    def subdomain_of(self, shape: tuple[int, ...], axis: int = -1) -> Subdomain:
        """Only the grid's own points are in strips, unless whole lines along an axis are wanted."""
        is_field = shape == self.grid.points and axis == -1
        return self.subdomain if is_field else super().subdomain_of(shape, axis)

    def fill_halos(self, fields: Sequence[Array]) -> None:
        comm, stored = self._along_x, [self.points.with_halos(field) for field in fields]
        coming = [(field[rows], peer) for field in stored for peer, rows in self._coming]
        going = [(field[rows], peer) for field in stored for peer, rows in self._going]
        MPI.Request.Waitall(
            [comm.Irecv(values, peer, Tag.HALO) for values, peer in coming]
            + [comm.Isend(values, peer, Tag.HALO) for values, peer in going]
        )

    def join(self, fields: Sequence[Array]) -> float:
        """Like `fill_halos`, for fields that each strip has computed on its halos too.

        Returns ∫|difference|² of the first field near the cuts, between one strip and the next.
        """
        first = self.points.with_halos(fields[0])
        computed = [first[rows].copy() for rows in self._compared]
        self.fill_halos(fields)
        with np.errstate(all="ignore"):  # the solver itself looks for NaN
            pairs = zip(computed, self._compared, strict=True)
            differences = (ours - first[rows] for ours, rows in pairs)
            squares = [line_sums(one.real**2 + one.imag**2) for one in differences]
        return self.grid.cell_volume * exact_sum(self.comm, [np.concatenate(squares)])

    def close(self) -> None:
        if self.subcomms:
            self._along_x.Free()
            self._local.close()
            self._local.comm.Free()
            self.subcomms = ()

    def _plan_messages(self, own: range) -> None:
        """The ranks along x tell each other which of the grid's rows they own, and need."""

        def on_grid(cells: range) -> range:
            first = (cells.start + self.strip.origin) % self.grid.points[0]
            return range(first, first + len(cells))

        def rows(some: range, cells: range) -> slice:
            """Of those of the grid's rows that are among these cells."""
            first = cells.start + some.start - on_grid(cells).start
            return self._rows(range(first, first + len(some)))

        halos = [_shared(self._held, halo.cells) for halo in self.strip.halos]
        owned = self._along_x.allgather(on_grid(own))
        needed = self._along_x.allgather([on_grid(cells) for cells in halos])
        self._coming = [
            _Message(peer, rows(some, cells))
            for peer, theirs in enumerate(owned)
            for cells in halos
            if (some := _shared(on_grid(cells), theirs))
        ]
        self._going = [
            _Message(peer, rows(some, own))
            for peer, their_halos in enumerate(needed)
            for theirs in their_halos
            if (some := _shared(on_grid(own), theirs))
        ]

    def _rows(self, cells: range) -> slice:
        """Where cells of the strip that this rank holds are in its arrays."""
        first = self._held.start
        return slice(cells.start - first, cells.stop - first) if cells else slice(0, 0)


def _shared(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))
