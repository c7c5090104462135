"""A model of an SVM4 step on a square grid, and what it gives for a cluster."""

import math
from typing import NamedTuple

BYTES_PER_POINT = 16 * 16  # a step transposes 16 complex fields,
TRANSPOSES = 8  # several at a time
REDUCTIONS = 3
BARRIERS = 10  # among the ranks of a node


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
    point=155e-9, byte_within=1.5e-10, byte_between=1.5e-10, message=3e-6, byte_on_link=1 / 12.5e9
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


def main() -> None:
    print("A model, not a measurement, of 8192² points. MB are of one rank in one step.")
    print(" ranks nodes   MB within  MB between   ms a step  efficiency")
    for ranks, nodes in ((64, 1), (64, 2), (64, 4), (256, 4), (256, 16), (1024, 16)):
        sent, seconds = traffic(8192, ranks, nodes), step_seconds(CLUSTER, 8192, ranks, nodes)
        print(
            f"{ranks:>6}{nodes:>6}{sent.bytes_within / 1e6:>12.0f}{sent.bytes_between / 1e6:>12.0f}"
            f"{1e3 * seconds:>12.0f}{CLUSTER.point * 8192**2 / ranks / seconds:>12.0%}"
        )


if __name__ == "__main__":
    main()
