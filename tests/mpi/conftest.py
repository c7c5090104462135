"""These tests run on every rank of `mpirun -n P pytest --only-mpi tests/mpi`."""

import sys

import pytest
from mpi4py import MPI


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def shared(comm, tmp_path):
    """A folder that all ranks agree on."""
    return comm.bcast(tmp_path)


@pytest.hookimpl(trylast=True)
def pytest_exception_interact(report):
    """The other ranks would wait for this one until the time limit."""
    if MPI.COMM_WORLD.size > 1:
        where = f"{report.nodeid} on rank {MPI.COMM_WORLD.rank}"
        print(f"\n{where}:\n{report.longrepr}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(1)
