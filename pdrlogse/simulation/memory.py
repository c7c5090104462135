"""Whether a case fits in memory, decided before anything is allocated."""

import contextlib
import math
import os
from pathlib import Path

from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.runtime.parallel import together
from pdrlogse.schemes.base import Scheme
from pdrlogse.spectral.grid import Grid

LARGEST_MESSAGE = 2**31 - 1  # MPI counts in C ints


def bytes_per_point(case: Case, scheme: Scheme, process_grid: tuple[int, ...]) -> float:
    state = 16 + 16 * len(scheme.carried_spectra) + 8 * len(scheme.carried_real_fields)
    states = 3 if case.time.tolerance else 2
    if process_grid:
        away = [1 - 1 / ranks for ranks in process_grid]
        # On one rank the fields in flight stay in one place.
        copies, tables = len(process_grid) + max(away) if max(away) else 1, 0
    else:
        copies, tables = 2, 80  # the scratch line and the tables are as long as the grid
    sampled = 8 * len(case.equation.sources)
    fields = scheme.work_fields + copies * scheme.fields_in_flight
    return float(states * state + 16 * fields + tables + sampled)


def check_memory(case: Case, scheme: Scheme, grid: Grid, comm: MPI.Intracomm) -> None:
    """Collective."""
    process_grid = grid.process_grid(comm.size)
    holders = math.prod(process_grid)
    each = bytes_per_point(case, scheme, process_grid)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = node.allreduce(each * grid.size / holders if comm.rank < holders else 0.0)
    node.Free()
    with together(comm):
        if needed > (available := available_memory()):
            raise InputError(
                f"{' × '.join(map(str, grid.points))} points need about "
                f"{each * grid.size / 2**30:.3g} GiB ({each:.0f} bytes each), "
                f"{needed / 2**30:.3g} GiB of it on a node with {available / 2**30:.3g} GiB "
                "available. Use fewer points or more nodes."
            )
        if holders > 1 and scheme.fields_in_flight * grid.size / holders > LARGEST_MESSAGE:
            raise InputError("Each rank's part is too large for MPI's messages. Use more ranks.")


def available_memory() -> float:
    """Bytes free on this node, or the limit of this job's control group if that is lower."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with contextlib.suppress(OSError, IndexError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * float(free))
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            for group in (Path(name), *Path(name).parents):
                for file in ("memory.max", "memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(
                            float(Path(f"/sys/fs/cgroup/{controllers}{group}/{file}").read_text())
                        )
    return min(limits)
