"""Whether a case fits in memory, decided before anything is allocated."""

import math
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.case.schema import Case, is_driven
from pdrlogse.case.switches import switches_of
from pdrlogse.equation.discretization import FIELDS_OF_A_ROTATING_STAGE
from pdrlogse.errors import InputError
from pdrlogse.runtime.machine import available_memory
from pdrlogse.runtime.parallel import node_of, together
from pdrlogse.schemes import scheme_for
from pdrlogse.solver.cutting import Part, parts_of_ranks
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.space import Space

LARGEST_MESSAGE = 2**31 - 1  # MPI counts in C ints
# What a rank's interpreter takes on later, for compiling and for files.
LATER_BYTES = 32 * 2**20


class Footprint(NamedTuple):
    """What the user of a space needs of it."""

    transform_buffers: int
    array_bytes: int  # for each point, in the fields and spectra that it asks for


def sets_of_fields(case: Case) -> int:
    """Adaptive steps and substeps keep two results apart from their start."""
    return 3 if case.time.tolerance or is_driven(case) else 2


def stepping_footprint(case: Case) -> Footprint:
    scheme = scheme_for(case.scheme)
    state = 16 + 16 * len(scheme.carried_spectra) + 8 * len(scheme.carried_real_fields)
    work = scheme.work_fields + len(case.output.differentiated_axes(len(case.grid.points)))
    if case.grid.strips > 1:  # all sets share one û
        state, work = state - 16, work + 1
    mask = 8 * any(map(switches_of, case.output.integrands(len(case.grid.points)).values()))
    buffers = scheme.transform_buffers
    if case.equation.rotation:
        buffers = max(buffers, FIELDS_OF_A_ROTATING_STAGE * max(case.scheme.stages, 1))
    return Footprint(buffers, sets_of_fields(case) * state + 16 * work + mask)


def bytes_of_ranks(
    case: Case, footprint: Footprint, backend: type[Space], parts: list[Part]
) -> list[float]:
    """Of the arrays."""
    formulas = case.equation.formulas(len(case.grid.points)).values()
    static = (16 if one.is_complex else 8 for one in formulas if "t" not in one.uses)
    ours = footprint.array_bytes + sum(static) + 8 * len(case.equation.file_keys)
    ours += 8 * case.equation.is_fractional  # the table of frequencies
    buffers, is_on_strips = footprint.transform_buffers, case.grid.strips > 1
    return [
        part.points * (ours + backend.bytes_per_point(buffers, part.process_grid, is_on_strips))
        for part in parts
    ]


def check_memory(
    case: Case, footprint: Footprint, backend: type[Space], comm: MPI.Intracomm
) -> None:
    """Collective."""
    grid, nodes = Grid.of(case), comm.allgather(node_of(comm))
    parts = parts_of_ranks(case, nodes)
    sizes, mine = bytes_of_ranks(case, footprint, backend, parts), parts[comm.rank]
    here = (size for size, node in zip(sizes, nodes, strict=True) if node == nodes[comm.rank])
    needed, each = sum(LATER_BYTES + size for size in here), sum(sizes) / grid.size
    with together(comm):
        if needed > (available := available_memory()):
            raise InputError(
                f"{' × '.join(map(str, grid.points))} points need about "
                f"{each * grid.size / 2**30:.3g} GiB ({each:.0f} bytes each). Including each "
                f"rank's overhead, that is {needed / 2**30:.3g} GiB on a node with "
                f"{available / 2**30:.3g} GiB available. Use fewer points or more nodes, or ask "
                "for more memory."
            )
        has_transposes = math.prod(mine.process_grid) > 1
        if has_transposes and footprint.transform_buffers * mine.points > LARGEST_MESSAGE:
            raise InputError(
                "Each rank's part of the grid exceeds MPI's maximum message size. Use more ranks."
            )
