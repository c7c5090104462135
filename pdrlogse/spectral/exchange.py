"""Where fields in flight wait between two pencils, and how they get from one to the other.

The near pencil has its lines along one axis, and the far pencil along the axis before.

Neighbours, which are ranks in a row on one node, send each other nothing. Each keeps its near lines
in shared memory, as far as they pass the neighbours' far pencils. That is its home, and they all
work on it in place. A rank without neighbours has a home too, so on one rank nothing is copied.

With all other ranks the data go by message. A side works through its lines in batches, and sends
each batch while it computes the next. What two ranks exchange is cut into tiles by the batches of
both, so that every message is contiguous, either way.
"""

import collections
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import ComplexArray, Part, aligned_zeros, shares
from pdrlogse.runtime.assembly import LANES
from pdrlogse.runtime.shared_memory import shared_zeros
from pdrlogse.spectral.decomposition import Decomposition, Lines, Peers
from pdrlogse.spectral.layout import Chunk, LineLayout, padded_size
from pdrlogse.spectral.visit import Action

# Three fields of such a tile are under 64 KiB. Over TCP, Open MPI sends nothing larger until the
# receiver answers, and that answer queues behind the receiver's own data: the link would idle.
TILE_POINTS = 1024


class Tile(NamedTuple):
    peer: int
    peers_batch: int
    part: Part


class Message(NamedTuple):
    data: tuple[MPI.buffer, MPI.Datatype]
    peer: int


class Side:
    """One pencil's end of an exchange, with a layout for each batch. Its tiles are in `memory`."""

    def __init__(
        self,
        lines: Lines,
        batches: int,
        homes: list[Chunk],
        tiles: list[Tile],
        fields: int,
        spare: ComplexArray | None = None,
    ) -> None:
        size = fields * sum(tile.part.size for tile in tiles)
        self.memory = spare if spare is not None and spare.size >= size else aligned_zeros(size)
        self._values: dict[Tile, ComplexArray] = {}
        self.tiles = sorted(tiles, key=lambda tile: tile.peers_batch)  # as they arrive
        self.tiles_by_batch: list[list[Tile]] = []
        self.layouts: list[LineLayout] = []
        axis, free = lines.across[0] if lines.across else 0, self.memory
        for batch in _cut(lines.part, axis, batches):
            inside = [tile for tile in self.tiles if tile.part.start[axis] == batch.start[axis]]
            for tile in inside:
                taken, free = free[: fields * tile.part.size], free[fields * tile.part.size :]
                self._values[tile] = taken.reshape(fields, *tile.part.shape)
            chunks = [*homes, *(Chunk(tile.part, self._values[tile]) for tile in inside)]
            self.tiles_by_batch.append(inside)
            self.layouts.append(LineLayout(lines, batch, chunks))
        self._messages: dict[int, dict[Tile, Message]] = {}

    def messages(self, tiles: list[Tile], fields: int) -> list[Message]:
        """For the first `fields` fields. All visits share them, as there may be thousands."""
        if fields not in self._messages:
            self._messages[fields] = {
                tile: Message((MPI.buffer(values[:fields]), MPI.C_DOUBLE_COMPLEX), tile.peer)
                for tile, values in self._values.items()
            }
        return [self._messages[fields][tile] for tile in tiles]


class Exchange:
    """Carries up to `fields` fields between two pencils. Collective.

    In 3-D, `before` is the exchange between x and y, whose memory this one uses where it can.
    """

    def __init__(
        self,
        peers: Peers,
        near: Lines,
        far: Lines,
        fields: int,
        batches: int,
        before: "Exchange | None",
    ) -> None:
        self._comm = comm = peers.comm
        self.is_local = comm.size == 1
        nears, fars = comm.allgather(near.part), comm.allgather(far.part)
        homes = _shared_homes(peers, nears, fars, fields)
        self._neighbourhood = peers.neighbourhood if homes else None
        own = near.part.intersection(far.part)
        if self.is_local and before and before.home.part == own:
            homes = {comm.rank: before.home}
        homes = homes or {comm.rank: Chunk.padded(fields, own)}
        self.home: Chunk = homes[comm.rank]
        # Those next in rank come first, so that not all send to the same rank at once.
        others = [p for p in (*range(comm.rank, comm.size), *range(comm.rank)) if p not in homes]

        def tiles(mine: Lines, theirs: Lines, parts: list[Part]) -> list[Tile]:
            my_axis, their_axis = mine.across[0], theirs.across[0]
            return [
                Tile(peer, index, part)
                for peer in others
                for index, strip in enumerate(
                    _cut(mine.part.intersection(parts[peer]), their_axis, batches)
                )
                for part in _cut(strip, my_axis, 1 if my_axis == their_axis else batches)
            ]

        spare = before.far.memory if before else None  # idle while the lines along z are in use
        self.near: Side = Side(near, batches, [self.home], tiles(near, far, fars), fields, spare)
        in_place = [home.within(far.part) for home in homes.values()]
        self.far: Side = Side(far, batches, in_place, tiles(far, near, nears), fields)
        self._receiving = collections.deque[MPI.Request]()
        self._sending = collections.deque[MPI.Request]()

    def turn(self) -> list[Action]:
        """What must come before a side is worked on: the neighbours must be done with the other."""
        return [self._neighbourhood.Barrier] if self._neighbourhood else []

    def sending(self, side: Side, fields: int, work: list[list[Action]]) -> list[Action]:
        """The `work` of each batch of a side, with the first `fields` fields sent after it."""
        if not (fields and side.tiles):
            return list(itertools.chain(*work))
        other = self.far if side is self.near else self.near
        actions: list[Action] = [
            functools.partial(self._expect, other.messages(other.tiles, fields))
        ]
        for batch, tiles in zip(work, side.tiles_by_batch, strict=True):
            actions += [*batch, functools.partial(self._send, side.messages(tiles, fields))]
        return [*actions, self._finish]

    def _expect(self, messages: list[Message]) -> None:
        self._receiving.extend(itertools.starmap(self._comm.Irecv, messages))

    def _send(self, messages: list[Message]) -> None:
        self._sending.extend(itertools.starmap(self._comm.Isend, messages))
        # Most MPIs move messages only while they are called.
        while self._receiving and self._receiving[0].Test():
            self._receiving.popleft()

    def _finish(self) -> None:
        for requests in (self._receiving, self._sending):
            while requests:
                requests.popleft().Wait()


def exchanges_of(decomposition: Decomposition, fields: int) -> list[Exchange]:
    """The exchange between the lines along x and along y, then in 3-D that between y and z."""
    exchanges: list[Exchange] = []
    pencils, batches = decomposition.pencils, _count_batches(decomposition)
    for peers, (far, near) in zip(decomposition.peers, itertools.pairwise(pencils), strict=True):
        before = exchanges[0] if exchanges else None
        exchanges.append(Exchange(peers, near, far, fields, batches, before))
    return exchanges


def _count_batches(decomposition: Decomposition) -> int:
    """The same on all ranks. Collective."""
    grid, comm, process_grid = decomposition.grid, decomposition.comm, decomposition.process_grid
    sends = any(len(peers.neighbours) < peers.comm.size for peers in decomposition.peers)
    if not comm.allreduce(sends, MPI.LOR):
        return 1
    for_one_peer = grid.size / comm.size / process_grid[0]
    most = min(grid.points[:2]) // process_grid[0] // _unit(len(grid.points))
    return max(1, min(math.ceil(math.sqrt(for_one_peer / TILE_POINTS)), most))


def _unit(dimensions: int) -> int:
    """A batch is made of whole blocks of lines, or in 3-D of whole slabs."""
    return LANES if dimensions == 2 else 1


def _cut(part: Part, axis: int, batches: int) -> list[Part]:
    unit, count, box = _unit(len(part.shape)), part.shape[axis], part.box
    ends = part.start[axis] + np.minimum(unit * shares(math.ceil(count / unit), batches), count)
    cuts = itertools.starmap(slice, itertools.pairwise(ends.tolist()))
    return [Part.of_box(part.whole, (*box[:axis], cut, *box[axis + 1 :])) for cut in cuts]


def _shared_homes(
    peers: Peers, nears: list[Part], fars: list[Part], fields: int
) -> dict[int, Chunk]:
    """Those of the neighbours, by rank, if they can share memory. Collective."""
    if not peers.neighbourhood:
        return {}
    me, neighbours = peers.comm.rank, peers.neighbours
    ends = zip(fars[neighbours[0]].box, fars[neighbours[-1]].box, strict=True)
    reach = Part.of_box(fars[me].whole, tuple(slice(low.start, high.stop) for low, high in ends))
    parts = {rank: nears[rank].intersection(reach) for rank in neighbours}
    arrays = shared_zeros(peers.neighbourhood, padded_size(fields, parts[me])) or []
    return {
        rank: Chunk.padded(fields, parts[rank], array)
        for rank, array in zip(neighbours, arrays, strict=False)
    }
