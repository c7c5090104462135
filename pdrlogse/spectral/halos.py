"""The decomposition of a box that is cut into strips."""

from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Chunk, Subdomain
from pdrlogse.runtime.parallel import node_of
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.exchange import Batch, HaloExchange
from pdrlogse.spectral.placement import process_grids, ranks_by_strip
from pdrlogse.spectral.strips import Strip, Strips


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
        first = held.start[0]
        own = range(max(first, strip.own.start), min(first + held.shape[0], strip.own.stop))
        self.points.shown = slice(own.start - first, own.stop - first) if own else slice(0, 0)
        box = (slice(own.start + strip.origin, own.stop + strip.origin), *held.box[1:])
        self.subdomain = Subdomain.of_box(self.grid.points, box if own else (slice(0, 0), *box[1:]))

    @property
    def of_transforms(self) -> Decomposition:
        return self._local

    def subdomain_of(self, shape: tuple[int, ...], axis: int = -1) -> Subdomain:
        """Only the grid's own points are in strips, unless whole lines along an axis are wanted."""
        is_field = shape == self.grid.points and axis == -1
        return self.subdomain if is_field else super().subdomain_of(shape, axis)

    def fill_halos(self, field: Array) -> None:
        held, values = self._local.subdomain, self.points.with_halos(field)[None]
        HaloExchange(self.comm, self.strip, [Batch(held, [Chunk(held, values)])], 1).fill()

    def close(self) -> None:
        if self.subcomms:
            self._along_x.Free()
            self._local.close()
            self._local.comm.Free()
            self.subcomms = ()
