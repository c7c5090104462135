"""Whether a case fits in memory, decided before anything is allocated."""

import contextlib
import math
import os
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.parallel import together
from pdrlogse.schemes.base import Method
from pdrlogse.spectral.grid import Grid

LARGEST_MESSAGE = 2**31 - 1  # MPI counts in C ints


def bytes_per_point(case: Case, method: Method, process_grid: tuple[int, ...]) -> float:
    state = 16 + len(method.memory_names) * np.dtype(method.memory_type).itemsize
    states = 3 if case.time.tolerance else 2
    if process_grid:
        away = [1 - 1 / ranks for ranks in process_grid]
        copies, tables = len(process_grid) + max(away), 0
    else:
        copies, tables = 2, 80  # the one line is a block, and its tables are as long as the grid
    potential = 8 * bool(case.equation.potential)
    fields = method.work_fields + copies * method.fields_in_flight
    return float(states * state + 16 * fields + tables + potential)


def check_memory(case: Case, method: Method, grid: Grid, comm: MPI.Intracomm) -> None:
    """Collective."""
    process_grid = grid.process_grid(comm.size)
    holders = math.prod(process_grid)
    each = bytes_per_point(case, method, process_grid)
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
        if holders > 1 and method.fields_in_flight * grid.size / holders > LARGEST_MESSAGE:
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
