"""The exchange of halos between strips, in any layout in which the values are by their x.

Across x they may be on points or on modes, and neighbouring strips may share them out differently.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Chunk, Subdomain
from pdrlogse.runtime.parallel import EAGER_BYTES, Tag
from pdrlogse.spectral.strips import Halo, Strip
from pdrlogse.spectral.sums import exact_sum

COMPARED_CELLS = 2  # next to a cut. Deeper in a halo, the window is felt far more than in a strip.


class Batch(NamedTuple):
    """A box of a strip's own grid that is worked on at one go, and the chunks that hold it."""

    subdomain: Subdomain
    chunks: Sequence[Chunk]


class _Copy(NamedTuple):
    held: Array
    packed: Array


class _Message(NamedTuple):
    peer: int
    batch: int  # this rank's
    pieces: list[Array]  # of the packed values, each of which is sent alone
    copies: list[_Copy]
    compared: list[_Copy]  # the first field near the cut, if the message fills a halo


class HaloExchange:
    """Call `expect`, `send` for each batch in order, `receive` likewise, and `finish`. Collective.

    The batches' work in between overlaps with the messages. So many `fields` are exchanged.
    """

    def __init__(
        self, comm: MPI.Intracomm, strip: Strip, batches: Sequence[Batch], fields: int
    ) -> None:
        self._comm, self._strip, self._batches, self._fields = comm, strip, batches, fields
        owned = [self._on_grid(index, strip.own) for index in range(len(batches))]
        needed = [
            self._on_grid(index, halo.cells, halo)
            for index in range(len(batches))
            for halo in strip.halos
        ]
        owned, needed = ([one for one in parts if one.on_grid.size] for parts in (owned, needed))
        self._coming: list[_Message] = []
        self._going: list[_Message] = []
        for peer, (their_owned, their_needed) in enumerate(comm.allgather((owned, needed))):
            for _, mine, shared in _meetings(their_owned, needed):
                self._coming.append(self._message(peer, mine, shared))
            for mine, _, shared in _meetings(owned, their_needed):
                self._going.append(self._message(peer, mine, shared))
        self._receiving: list[list[MPI.Request]] = []  # for each batch
        self._sending: list[MPI.Request] = []
        self._squares: list[Array] = []

    def expect(self) -> None:
        self._receiving, self._sending, self._squares = [[] for _ in self._batches], [], []
        for peer, batch, pieces, *_ in self._coming:
            self._receiving[batch] += [self._comm.Irecv(one, peer, Tag.HALO) for one in pieces]

    def send(self, batch: int) -> None:
        for message in self._going:
            if message.batch == batch:
                for held, packed in message.copies:
                    packed[...] = held
                peer = message.peer
                self._sending += [self._comm.Isend(one, peer, Tag.HALO) for one in message.pieces]
        self._make_progress()

    def receive(self, batch: int) -> None:
        self._make_progress()
        MPI.Request.Waitall(self._receiving[batch])
        for message in self._coming:
            if message.batch == batch:
                with np.errstate(all="ignore"):  # the solver itself looks for NaN
                    differences = (np.ravel(held - packed) for held, packed in message.compared)
                    self._squares += [one.real**2 + one.imag**2 for one in differences]
                for held, packed in message.copies:
                    held[...] = packed

    def finish(self) -> None:
        MPI.Request.Waitall(self._sending)

    def fill(self) -> None:
        """All at once, if there is one batch."""
        self.expect()
        self.send(0)
        self.receive(0)
        self.finish()

    def mismatch(self) -> float:
        """Σ|difference|² of the first field near the cuts, between what was there and what came."""
        return exact_sum(self._comm, [np.concatenate([np.zeros(0), *self._squares])])

    def _make_progress(self) -> None:
        """Most MPIs move messages only while they are called, and TCP a few at a call."""
        for requests in self._receiving:
            while requests and requests[0].Test():
                del requests[0]
            if requests:
                break

    def _on_grid(self, batch: int, cells: range, halo: Halo | None = None) -> "_Part":
        part = _rows(self._batches[batch].subdomain, cells)
        shift = self._strip.grid_index(cells.start) - cells.start
        return _Part(_shifted(part, shift), shift, batch, halo)

    def _message(self, peer: int, part: "_Part", shared: Subdomain) -> _Message:
        box, chunks = _shifted(shared, -part.shift), self._batches[part.batch].chunks
        values = np.zeros((self._fields, *box.shape), chunks[0].values.dtype)

        def copies(within: Subdomain, fields: slice) -> list[_Copy]:
            held = (chunk.within(within) for chunk in chunks)
            return [
                _Copy(one.values[fields], Chunk(box, values).within(one.subdomain).values[fields])
                for one in held
                if one.subdomain.size
            ]

        near = part.halo and _rows(box, part.halo.nearest(COMPARED_CELLS))
        pieces = np.array_split(values.ravel(), math.ceil(values.nbytes / EAGER_BYTES))
        whole = copies(box, slice(len(values)))
        return _Message(peer, part.batch, pieces, whole, copies(near, slice(1)) if near else [])


class _Part(NamedTuple):
    """The cells of a batch that are the strip's own, or else in one of its halos."""

    on_grid: Subdomain  # of the whole box
    shift: int  # from the strip's x index to that
    batch: int
    halo: Halo | None


def _meetings(owned: list[_Part], needed: list[_Part]) -> Iterator[tuple[_Part, _Part, Subdomain]]:
    """In the order of sending, which both ends of a message must agree on."""
    for source in owned:
        first, rows = source.on_grid.start[0], source.on_grid.shape[0]
        for target in needed:
            if -target.on_grid.shape[0] < target.on_grid.start[0] - first < rows:
                shared = source.on_grid.intersection(target.on_grid)
                if shared.size:
                    yield source, target, shared


def _rows(subdomain: Subdomain, cells: range) -> Subdomain:
    box = (slice(cells.start, cells.stop), *subdomain.box[1:])
    return subdomain.intersection(Subdomain.of_box(subdomain.whole, box))


def _shifted(subdomain: Subdomain, rows: int) -> Subdomain:
    first, *others = subdomain.start
    return Subdomain(subdomain.whole, (first + rows, *others), subdomain.shape)
