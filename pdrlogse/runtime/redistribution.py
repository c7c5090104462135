"""Moving a distributed array from the subdomains that the ranks hold to others. Collective."""

import itertools
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, Box, Subdomain
from pdrlogse.runtime.parallel import Tag


class Sliceable(Protocol):
    """An array, or a dataset in a file."""

    def __getitem__(self, box: Any, /) -> Any: ...


def arriving_pieces(
    comm: MPI.Intracomm, held: Subdomain, values: Sliceable, wanted: Subdomain, dtype: Any
) -> Iterator[tuple[Box, Array]]:
    """The values in `wanted`, one small piece at a time, each with its index there.

    Each rank offers the `values` of the subdomain `held`. All ranks must exhaust the iterator.
    """
    all_held, all_wanted = zip(*comm.allgather((held, wanted)), strict=True)
    for shift in range(comm.size):
        target, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        outgoing = _pieces(held.intersection(all_wanted[target]))
        if target == comm.rank:
            yield from ((wanted.overlap(one), values[held.overlap(one)]) for one in outgoing)
            continue
        incoming = _pieces(all_held[source].intersection(wanted))
        for leaving, coming in itertools.zip_longest(outgoing, incoming):
            requests = []
            if leaving:
                sent = np.ascontiguousarray(values[held.overlap(leaving)], dtype)
                # A synchronous send, or a rank that collects from all would have to buffer them.
                requests.append(comm.Issend(sent, target, Tag.REDISTRIBUTION))
            if coming:
                received = np.empty(coming.shape, dtype)
                requests.append(comm.Irecv(received, source, Tag.REDISTRIBUTION))
            MPI.Request.Waitall(requests)
            if coming:
                yield wanted.overlap(coming), received


def redistributed(comm: MPI.Intracomm, held: Subdomain, values: Array, wanted: Subdomain) -> Array:
    """A new array with the values in `wanted`."""
    result = np.empty(wanted.shape, values.dtype)
    for box, piece in arriving_pieces(comm, held, values, wanted, values.dtype):
        result[box] = piece
    return result


def gathered(comm: MPI.Intracomm, held: Subdomain, values: Array, root: int = 0) -> Array | None:
    """The whole array on `root`, and None elsewhere."""
    whole = redistributed(comm, held, values, all_on(root, comm, held.whole))
    return whole if comm.rank == root else None


def all_on(root: int, comm: MPI.Intracomm, shape: tuple[int, ...]) -> Subdomain:
    """This rank's subdomain, if `root` has the whole array."""
    return Subdomain.all_of(shape) if comm.rank == root else Subdomain.none_of(shape)


def _pieces(subdomain: Subdomain) -> Iterator[Subdomain]:
    return (Subdomain.of_box(subdomain.whole, box) for _, box in subdomain.pieces())
