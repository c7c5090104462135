"""Whether a case fits in memory, decided before anything is allocated."""

import math

from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.runtime.machine import available_memory
from pdrlogse.runtime.parallel import together
from pdrlogse.schemes.base import Scheme
from pdrlogse.simulation.observables import differentiated_axes
from pdrlogse.spectral.grid import Grid

LARGEST_MESSAGE = 2**31 - 1  # MPI counts in C ints
# What a rank's interpreter takes on later, for compiling and for files.
LATER_BYTES = 32 * 2**20


def bytes_per_point(case: Case, scheme: Scheme, process_grid: tuple[int, ...]) -> float:
    state = 16 + 16 * len(scheme.carried_spectra) + 8 * len(scheme.carried_real_fields)
    states = 3 if case.time.tolerance else 2
    if process_grid:
        away = [1 - 1 / ranks for ranks in process_grid]
        # On one rank the fields in flight stay in one place. Shared memory may save the copies
        # on more ranks too, but cannot be counted on.
        copies, tables = len(process_grid) + max(away) if max(away) else 1, 0
    else:
        copies, tables = 2, 80  # the scratch line and the tables are as long as the grid
    formulas = case.equation.formulas(len(case.grid.points)).values()
    static = (16 if one.is_complex else 8 for one in formulas if "t" not in one.uses)
    sampled = sum(static) + 8 * len(case.equation.file_keys)
    fields = scheme.work_fields + copies * scheme.fields_in_flight + len(differentiated_axes(case))
    return float(states * state + 16 * fields + tables + sampled)


def check_memory(case: Case, scheme: Scheme, grid: Grid, comm: MPI.Intracomm) -> None:
    """Collective."""
    process_grid = grid.process_grid(comm.size)
    holders = math.prod(process_grid)
    each = bytes_per_point(case, scheme, process_grid)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = node.allreduce(LATER_BYTES + each * grid.size / holders * (comm.rank < holders))
    node.Free()
    with together(comm):
        if needed > (available := available_memory()):
            raise InputError(
                f"{' × '.join(map(str, grid.points))} points need about "
                f"{each * grid.size / 2**30:.3g} GiB ({each:.0f} bytes each). With the ranks' "
                f"own needs, that is {needed / 2**30:.3g} GiB on a node with "
                f"{available / 2**30:.3g} GiB available. Use fewer points or more nodes, or ask "
                "for more memory."
            )
        if holders > 1 and scheme.fields_in_flight * grid.size / holders > LARGEST_MESSAGE:
            raise InputError("Each rank's part is too large for MPI's messages. Use more ranks.")
