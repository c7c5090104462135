"""From data on the nodes between walls to the cells' centres. Collective."""

from collections.abc import Mapping

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.runtime.parallel import largest, together
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.nodes import Nodes
from pdrlogse.spectral.resample import from_nodes

LARGEST_AT_WALL = 1e-3  # of the largest value


def part_to_read(decomposition: Decomposition, nodes: Mapping[int, Nodes]) -> Subdomain:
    """This rank's part of an array that has these nodes, and the grid's points on other axes."""
    points = enumerate(decomposition.grid.points)
    return decomposition.subdomain_of(tuple(nodes[i].count if i in nodes else n for i, n in points))


def at_centres(
    decomposition: Decomposition,
    values: Array,
    nodes: Mapping[int, Nodes],
    name: str,
    is_potential: bool,
) -> Array:
    """From the `values` in `part_to_read`."""
    comm, held = decomposition.comm, part_to_read(decomposition, nodes)
    with together(comm):  # now, as the transforms would spread it
        if not (finite := np.isfinite(values)).all():
            index = np.add(np.unravel_index(np.argmin(finite), held.shape), held.start)
            place = ", ".join(f"{j} along {axis}" for j, axis in zip(index, AXES, strict=False))
            raise InputError(f"{name} is not finite at the index {place}. Fix it there.")
    peak = largest(comm, np.abs(values).max(initial=0))
    found = from_nodes(decomposition, values, held, nodes, is_potential)
    for axis, size in found.at_dirichlet_walls.items():
        if size > LARGEST_AT_WALL * peak:
            raise InputError(
                f"{name} does not vanish at the Dirichlet walls of {AXES[axis]}, where it reaches "
                f"{size / peak:.2g} of its largest value. Give data that are 0 at the wall nodes, "
                "or change grid.boundaries."
            )
    return found.values


def interpolation_of(nodes: Mapping[int, Nodes]) -> str:
    """A sentence for the log."""
    axes = " and ".join(
        f"{one.count} nodes along {AXES[axis]} ({_walls_of(one)})" for axis, one in nodes.items()
    )
    return f"Its values on {axes} were interpolated to the cells' centres."


def _walls_of(nodes: Nodes) -> str:
    if nodes.lacks_low == nodes.lacks_high:
        return "without the walls" if nodes.lacks_low else "with both walls"
    return f"with the {'upper' if nodes.lacks_low else 'lower'} wall"
