"""The transpose between two pencils, and where the transform buffers lie for each.

The forward transform goes from the source pencil to the target, whose lines run along the axis
before. The backward transform goes the other way.

Neighbours, which are consecutive ranks on one node, send each other nothing. Each keeps its source
lines in a shared buffer, as far as they pass the neighbours' target pencils, and all of them work
there in place. A rank without neighbours has such a buffer too, so on one rank nothing is copied.

A page counts in the resident size of every rank that maps it. So among more than two neighbours a
shared buffer is cut into one chunk for each, which only that neighbour and the owner map.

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

from pdrlogse.backends.compiled.assembly import LANES
from pdrlogse.backends.compiled.launch import Action
from pdrlogse.backends.compiled.layout import LineLayout, padded_chunk, padded_size
from pdrlogse.backends.compiled.shared_memory import shared_zeros
from pdrlogse.runtime.arrays import Chunk, ComplexArray, Subdomain, aligned_zeros, shares
from pdrlogse.runtime.parallel import Stopwatch, Tag, node_of
from pdrlogse.spectral.decomposition import Decomposition, Pencil

TILE_POINTS = 1024  # three fields of such a tile are within `EAGER_BYTES`
# On strips, the halos of so many lines along x are sent while the next ones are computed.
HALO_BATCH_LINES, MOST_HALO_BATCHES = 96, 24
# Up to so many neighbours, a shared buffer is one chunk, whose rows FFTW reads without a copy.
# All of them map it, and `submit` allows for two.
MOST_UNCUT = 2


class Peers:
    """The ranks that share one axis. Its `neighbours` are the consecutive ones on this node."""

    def __init__(self, comm: MPI.Intracomm, stopwatch: Stopwatch) -> None:
        self.comm, self.stopwatch = comm, stopwatch  # which times the messages
        nodes = comm.allgather(node_of(comm))
        rows = (list(row) for _, row in itertools.groupby(range(comm.size), nodes.__getitem__))
        self.neighbours = next(row for row in rows if comm.rank in row)
        row = comm.Split(self.neighbours[0] if len(self.neighbours) > 1 else MPI.UNDEFINED)
        self.neighbourhood = MPI.Intracomm(row) if row else None

    def close(self) -> None:
        if self.neighbourhood:
            self.neighbourhood.Free()


class Tile(NamedTuple):
    peer: int
    peers_batch: int
    subdomain: Subdomain


class Message(NamedTuple):
    data: tuple[MPI.buffer, MPI.Datatype]
    peer: int


class _Buffers(NamedTuple):
    """The chunks that each side works on in place."""

    source: list[Chunk]
    target: list[Chunk]


class Side:
    """One pencil's end of a transpose, with a layout for each batch. Its tiles are in `memory`."""

    def __init__(
        self,
        pencil: Pencil,
        batches: int,
        buffers: list[Chunk],
        tiles: list[Tile],
        fields: int,
        spare: ComplexArray | None = None,
    ) -> None:
        size = fields * sum(tile.subdomain.size for tile in tiles)
        self.memory = spare if spare is not None and spare.size >= size else aligned_zeros(size)
        self._values: dict[Tile, ComplexArray] = {}
        self.tiles = sorted(tiles, key=lambda tile: tile.peers_batch)  # as they arrive
        self.tiles_by_batch: list[list[Tile]] = []
        self.layouts: list[LineLayout] = []
        axis, free = pencil.across[0] if pencil.across else 0, self.memory
        for batch in _cut(pencil.subdomain, axis, batches):
            inside = [
                tile for tile in self.tiles if tile.subdomain.start[axis] == batch.start[axis]
            ]
            for tile in inside:
                taken, free = np.split(free, [fields * tile.subdomain.size])
                self._values[tile] = taken.reshape(fields, *tile.subdomain.shape)
            chunks = [*buffers, *(Chunk(tile.subdomain, self._values[tile]) for tile in inside)]
            self.tiles_by_batch.append(inside)
            self.layouts.append(LineLayout(pencil, batch, chunks))
        self._messages: dict[int, dict[Tile, Message]] = {}

    def messages(self, tiles: list[Tile], fields: int) -> list[Message]:
        """For the first `fields` fields. All launches share them, as there may be thousands."""
        if fields not in self._messages:
            self._messages[fields] = {
                tile: Message((MPI.buffer(values[:fields]), MPI.C_DOUBLE_COMPLEX), tile.peer)
                for tile, values in self._values.items()
            }
        return [self._messages[fields][tile] for tile in tiles]


class Transpose:
    """Carries up to `fields` fields between two pencils. Collective.

    In 3-D, `before` is the transpose between x and y, whose memory this one uses where it can.
    """

    def __init__(
        self,
        peers: Peers,
        source: Pencil,
        target: Pencil,
        fields: int,
        batches: int,
        before: "Transpose | None",
    ) -> None:
        self._comm = comm = peers.comm
        self._stopwatch, self.is_local = peers.stopwatch, comm.size == 1
        sources, targets = comm.allgather(source.subdomain), comm.allgather(target.subdomain)
        buffers = _shared_buffers(peers, sources, targets, fields)
        self._neighbourhood = peers.neighbourhood if buffers else None
        sharing = peers.neighbours if buffers else [comm.rank]
        if not buffers:
            own = source.subdomain.intersection(target.subdomain)
            if self.is_local and before and before.buffer[0].subdomain == own:
                buffers = _Buffers(before.buffer, before.buffer)
            else:
                chunks = [padded_chunk(fields, own)]
                buffers = _Buffers(chunks, chunks)
        self.buffer: list[Chunk] = buffers.source
        # Those next in rank come first, so that not all send to the same rank at once.
        others = [p for p in (*range(comm.rank, comm.size), *range(comm.rank)) if p not in sharing]

        def tiles(mine: Pencil, theirs: Pencil, subdomains: list[Subdomain]) -> list[Tile]:
            my_axis, their_axis = mine.across[0], theirs.across[0]
            return [
                Tile(peer, index, subdomain)
                for peer in others
                for index, strip in enumerate(
                    _cut(mine.subdomain.intersection(subdomains[peer]), their_axis, batches)
                )
                for subdomain in _cut(strip, my_axis, 1 if my_axis == their_axis else batches)
            ]

        spare = before.target.memory if before else None  # idle while the lines along z are in use
        self.source: Side = Side(
            source, batches, self.buffer, tiles(source, target, targets), fields, spare
        )
        in_place = [chunk.within(target.subdomain) for chunk in buffers.target]
        self.target: Side = Side(target, batches, in_place, tiles(target, source, sources), fields)
        self._receiving = collections.deque[MPI.Request]()
        self._sending = collections.deque[MPI.Request]()

    def barrier(self) -> list[Action]:
        """Before one side is worked on, the neighbours must be done with the other."""
        return [self._neighbourhood.Barrier] if self._neighbourhood else []

    def sending(self, side: Side, fields: int, work: list[list[Action]]) -> list[Action]:
        """The `work` of each batch of a side, with the first `fields` fields sent after it."""
        if not (fields and side.tiles):
            return list(itertools.chain(*work))
        is_forward = side is self.source
        other = self.target if is_forward else self.source
        tag = Tag.FORWARD_TRANSPOSE if is_forward else Tag.BACKWARD_TRANSPOSE
        actions: list[Action] = [
            functools.partial(self._expect, other.messages(other.tiles, fields), tag)
        ]
        for batch, tiles in zip(work, side.tiles_by_batch, strict=True):
            actions += [*batch, functools.partial(self._send, side.messages(tiles, fields), tag)]
        return [*actions, self._finish]

    def _expect(self, messages: list[Message], tag: Tag) -> None:
        with self._stopwatch:
            self._receiving.extend([self._comm.Irecv(data, peer, tag) for data, peer in messages])

    def _send(self, messages: list[Message], tag: Tag) -> None:
        with self._stopwatch:
            self._sending.extend([self._comm.Isend(data, peer, tag) for data, peer in messages])
            # Most MPIs move messages only while they are called.
            while self._receiving and self._receiving[0].Test():
                self._receiving.popleft()

    def _finish(self) -> None:
        with self._stopwatch:
            for requests in (self._receiving, self._sending):
                while requests:
                    requests.popleft().Wait()


def transposes_of(
    decomposition: Decomposition, all_peers: list[Peers], fields: int, is_of_strip: bool
) -> list[Transpose]:
    """The transpose from the lines along y to those along x, then in 3-D that from z to y."""
    transposes: list[Transpose] = []
    pencils, batches = decomposition.pencils, _count_batches(decomposition, all_peers, is_of_strip)
    for peers, (target, source) in zip(all_peers, itertools.pairwise(pencils), strict=True):
        before = transposes[0] if transposes else None
        transposes.append(Transpose(peers, source, target, fields, batches, before))
    return transposes


def _count_batches(decomposition: Decomposition, all_peers: list[Peers], is_of_strip: bool) -> int:
    """The same on all ranks. Collective."""
    grid, comm, process_grid = decomposition.grid, decomposition.comm, decomposition.process_grid
    sends = any(len(peers.neighbours) < peers.comm.size for peers in all_peers)
    if comm.allreduce(sends, MPI.LOR):
        for_one_peer = grid.size / comm.size / process_grid[0]
        wanted = math.ceil(math.sqrt(for_one_peer / TILE_POINTS))
    elif is_of_strip and process_grid:
        lines = grid.size // grid.points[0] // comm.size
        wanted = min(lines // HALO_BATCH_LINES, MOST_HALO_BATCHES)
    else:
        return 1
    most = min(grid.points[:2]) // process_grid[0] // _unit(len(grid.points))
    return max(1, min(wanted, most))


def _unit(dimensions: int) -> int:
    """A batch is made of whole blocks of lines, or in 3-D of whole slabs."""
    return LANES if dimensions == 2 else 1


def _cut(subdomain: Subdomain, axis: int, batches: int) -> list[Subdomain]:
    unit, count, box = _unit(len(subdomain.shape)), subdomain.shape[axis], subdomain.box
    offsets = np.minimum(unit * shares(math.ceil(count / unit), batches), count)
    ends = subdomain.start[axis] + offsets
    cuts = itertools.starmap(slice, itertools.pairwise(ends.tolist()))
    return [Subdomain.of_box(subdomain.whole, (*box[:axis], cut, *box[axis + 1 :])) for cut in cuts]


def _shared_buffers(
    peers: Peers, sources: list[Subdomain], targets: list[Subdomain], fields: int
) -> _Buffers | None:
    """None unless the neighbours can share memory. Collective."""
    if not peers.neighbourhood:
        return None
    me, neighbours = peers.neighbourhood.rank, peers.neighbours
    cuts, my_cut = [targets[rank] for rank in neighbours], me
    if len(neighbours) <= MOST_UNCUT:
        box = (slice(a.start, b.stop) for a, b in zip(cuts[0].box, cuts[-1].box, strict=True))
        cuts, my_cut = [Subdomain.of_box(cuts[0].whole, tuple(box))], 0
    # A chunk is named by the neighbour that owns it, and by its place in that one's buffer.
    of_source = [(me, cut) for cut in range(len(cuts))]
    of_target = [(owner, my_cut) for owner in range(len(neighbours))]
    subdomains = {
        (owner, cut): sources[neighbours[owner]].intersection(cuts[cut])
        for owner, cut in of_source + of_target
    }
    sizes = [padded_size(fields, subdomains[name]) for name in of_source]
    if not (arrays := shared_zeros(peers.neighbourhood, sizes, subdomains)):
        return None
    chunks = {
        name: padded_chunk(fields, subdomain, array)
        for (name, subdomain), array in zip(subdomains.items(), arrays, strict=True)
    }
    return _Buffers([chunks[name] for name in of_source], [chunks[name] for name in of_target])
