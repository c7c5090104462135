"""A model of an SVM4 step on a 2-D grid, whole or in strips, and what it gives for a cluster."""

import math
from typing import NamedTuple

from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.strips import Strips

FIELDS = 16  # that a step transforms,
TRANSPOSES = 8  # several at a time
BYTES_PER_POINT = 16 * FIELDS
REDUCTIONS = 3
BARRIERS = 10  # among the ranks of a node

HALO = 64
JOINED_FIELDS = 3  # v, R₁ and R₂
STRIP_FIELDS = FIELDS + 1  # with the windowed u
STRIP_WORK = STRIP_FIELDS + JOINED_FIELDS / 2  # once joined, those three are transformed along x
OVERLAP = 0.25  # the share of the work during which the halos travel
MESSAGE_BYTES = 50_000  # about; the halos travel in pieces
STRIP_REDUCTIONS = REDUCTIONS + 1  # for the error at the cuts


class Traffic(NamedTuple):
    """Of one rank in one step."""

    bytes_within: float  # its node; these are worked on in place
    bytes_between: float  # nodes
    messages: int


class Machine(NamedTuple):
    """In seconds."""

    point: float  # of computing
    byte_within: float  # that a rank loses for a byte in its neighbours' memory,
    byte_between: float  # for a byte that it sends and one that it receives,
    message: float  # and for a message, or a level of a reduction
    byte_on_link: float  # which the ranks of a node share


# The first two are from the section `nodes`. The network is assumed: 100 Gbit/s, with RDMA.
CLUSTER = Machine(
    point=120e-9, byte_within=1e-11, byte_between=1e-11, message=3e-6, byte_on_link=1 / 12.5e9
)


def traffic(side: int, ranks: int, nodes: int) -> Traffic:
    for_one_peer, neighbours = side**2 / ranks**2, ranks // nodes
    batches = max(1, min(math.ceil(math.sqrt(for_one_peer / 1024)), side // ranks // 8))
    return Traffic(
        bytes_within=BYTES_PER_POINT * for_one_peer * (neighbours - 1),
        bytes_between=BYTES_PER_POINT * for_one_peer * (ranks - neighbours),
        messages=TRANSPOSES * batches**2 * (ranks - neighbours),
    )


def step_seconds(machine: Machine, side: int, ranks: int, nodes: int) -> float:
    """Work and sending overlap, but unevenly. So it takes more than the longer, less than both."""
    sent = traffic(side, ranks, nodes)
    work = (
        machine.point * side**2 / ranks
        + machine.byte_within * sent.bytes_within
        + machine.byte_between * sent.bytes_between
        + machine.message * (sent.messages + (BARRIERS + REDUCTIONS) * math.log2(ranks))
    )
    return math.hypot(work, machine.byte_on_link * sent.bytes_between * ranks / nodes)


def strip_points(shape: tuple[int, int], strips: int) -> int:
    """With halos and padding."""
    return Strips(Grid(shape, ((0, 1), (0, 1))), strips, HALO).strip_grid.size


def strip_traffic(shape: tuple[int, int], ranks: int, strips: int) -> Traffic:
    """With a strip on each node. The bytes between nodes and the messages are of a whole strip."""
    team, halos = ranks // strips, 16 * JOINED_FIELDS * 2 * HALO * shape[1]
    return Traffic(
        bytes_within=16 * STRIP_FIELDS * strip_points(shape, strips) * (team - 1) / team**2,
        bytes_between=halos,
        messages=math.ceil(halos / MESSAGE_BYTES),
    )


def strip_seconds(machine: Machine, shape: tuple[int, int], ranks: int, strips: int) -> float:
    """Each rank of a strip exchanges the halos of its own lines along x, while it works."""
    sent, team = strip_traffic(shape, ranks, strips), ranks // strips
    work = (
        machine.point * STRIP_WORK / FIELDS * strip_points(shape, strips) / team
        + machine.byte_within * sent.bytes_within
        + machine.byte_between * sent.bytes_between / team
        + machine.message
        * (sent.messages / team + (BARRIERS + STRIP_REDUCTIONS) * math.log2(ranks))
    )
    link = sent.bytes_between * machine.byte_on_link
    return (1 - OVERLAP) * work + math.hypot(OVERLAP * work, link)


def main() -> None:
    print("A model, not a measurement, of 8192² points. MB are of one rank in one step.")
    print(f"{'':<34}{'the whole box':>26}{'a strip on each node':>24}")
    print(" ranks nodes   MB within  MB between" + "   ms a step  efficiency" * 2)
    for ranks, nodes in ((64, 1), (64, 2), (64, 4), (256, 4), (256, 16), (1024, 16)):
        sent, times = traffic(8192, ranks, nodes), [step_seconds(CLUSTER, 8192, ranks, nodes)]
        times += [strip_seconds(CLUSTER, (8192, 8192), ranks, nodes)] if nodes > 1 else []
        ideal = CLUSTER.point * 8192**2 / ranks
        print(
            f"{ranks:>6}{nodes:>6}{sent.bytes_within / 1e6:>12.0f}{sent.bytes_between / 1e6:>12.0f}"
            + "".join(f"{1e3 * seconds:>12.0f}{ideal / seconds:>12.0%}" for seconds in times)
        )


if __name__ == "__main__":
    main()
