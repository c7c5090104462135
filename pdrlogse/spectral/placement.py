"""Which ranks work on which strip."""

import collections
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import TypeVar

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import shares
from pdrlogse.spectral.strips import Strips

Item = TypeVar("Item")


def ranks_by_strip(count: int, nodes: Sequence[Hashable]) -> list[list[int]]:
    """`nodes` has the node of each rank. A strip keeps to one node, or else takes whole nodes."""
    if len(nodes) < count:
        raise InputError(
            f"grid.strips = {count} needs at least {count} ranks, and there "
            f"{'is' if len(nodes) == 1 else 'are'} only {len(nodes)}. Start more ranks, or set "
            f"grid.strips = {len(nodes)}."
        )
    by_node = collections.defaultdict(list)
    for rank, node in enumerate(nodes):
        by_node[node].append(rank)
    groups = list(by_node.values())
    if count < len(groups):
        return [sorted(itertools.chain(*some)) for some in _split(groups, count)]
    strips = [1] * len(groups)
    for _ in range(count - len(groups)):  # each goes where it gets the most ranks
        strips[
            max(range(len(groups)), key=lambda node: len(groups[node]) / (strips[node] + 1))
        ] += 1
    return [ranks for group, n in zip(groups, strips, strict=True) for ranks in _split(group, n)]


def process_grids(strips: Strips, ranks: Sequence[int]) -> list[tuple[int, ...]]:
    """Of strips with so many ranks each. All cut y alike, so that their halos match."""
    grid = strips.strip_grid
    if len(grid.points) == 1:
        return [()] * len(ranks)
    try:
        along_y = grid.process_grid(math.gcd(*ranks))[1:]
    except InputError:
        along_y = (1,) * (len(grid.points) - 2)
    along_x = [count // math.prod(along_y) for count in ranks]
    if max(along_x) > (most := min(grid.points[:2])):
        raise InputError(
            f"With grid.strips = {strips.count}, a strip would get {max(ranks)} ranks, which is "
            f"too many for its {' × '.join(map(str, grid.points))} points. Use at most {most} "
            "ranks for each strip."
        )
    return [(count, *along_y) for count in along_x]


def _split(items: list[Item], parts: int) -> list[list[Item]]:
    return [items[low:high] for low, high in itertools.pairwise(shares(len(items), parts))]
