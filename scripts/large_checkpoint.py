"""Write a checkpoint with more than 2 GiB on each of two ranks, and read it back.

mpirun -n 2 .venv/bin/python scripts/large_checkpoint.py [FOLDER]

It needs 5 GB of disk and 6 GB of memory.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import pdrlogse
from pdrlogse.case.writing import to_toml
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.fields import Field, read_fields, write_fields
from pdrlogse.storage.header import Header, read_header


def main() -> None:
    comm = MPI.COMM_WORLD
    case = pdrlogse.load_case("pendulum-2d", {"grid.points": [8400 * comm.size, 16384]})
    grid = Grid(case.grid.points, case.grid.bounds)
    part = Decomposition(grid, comm).subdomain

    def values(box):
        x, y = grid.mesh(box)
        return x + 1j * y

    u = np.empty(part.shape, complex)
    for here, box in part.pieces():
        u[here] = values(box)
    assert u.nbytes > 2**31

    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
        path = comm.bcast(Path(folder, "large.h5"))
        header = Header(to_toml(case), 0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0, 0.0, 0.0, 0.01, 1)
        write_fields(comm, path, grid, header, {"u": Field(part, u)})
        u[...] = 0
        read_fields(comm, path, read_header(path), {"u": Field(part, u)})
        assert all(np.array_equal(u[here], values(box)) for here, box in part.pieces())
        comm.Barrier()
    if comm.rank == 0:
        print(f"{u.nbytes / 2**30:.2f} GiB on each of {comm.size} ranks read back as written.")


if __name__ == "__main__":
    main()
