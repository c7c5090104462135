"""Some sites enforce a job's memory by adding up the resident sizes of its ranks."""

import gc
from pathlib import Path

import pytest

import pdrlogse
from pdrlogse.batch.memory import RANK_BYTES, megabytes_for

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("compiled_backend")]


def resident():
    return 1024 * int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0])


def shared_mappings():
    """The file, the offset and the length of each."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        if "memfd:pdrlogse" in line:
            addresses, _, offset, *_ = line.split()
            start, stop = (int(address, 16) for address in addresses.split("-"))
            yield line.partition("memfd:")[2], int(offset, 16), stop - start


@pytest.mark.parametrize(
    ("name", "points"), [("pendulum-2d", [1024, 1024]), ("collision-3d", [96, 96, 96])]
)
def test_resident_sizes_add_up_to_less_than_submit_asks_for(name, points, comm):
    """The part that grows with the grid is checked apart, so that a small grid will do."""
    if comm.size == 1:
        pytest.skip("one rank shares no memory")

    def case_on(points):
        return pdrlogse.load_case(name, {"grid.points": points, "scheme.name": "svm4"})

    with pdrlogse.Simulation(case_on([32] * len(points))) as simulation:
        simulation.step()
    del simulation
    gc.collect()
    interpreters = comm.allreduce(resident())
    with pdrlogse.Simulation(case := case_on(points)) as simulation:
        simulation.step()
        arrays = comm.allreduce(resident()) - interpreters
        mappings = comm.allreduce(list(shared_mappings()))
    asked = comm.size * megabytes_for(case, comm.size, 1) * 2**20
    assert arrays < asked - comm.size * RANK_BYTES
    assert interpreters + arrays < asked
    # This holds on any number of ranks, as long as no page is mapped more than twice.
    for file, page, _ in mappings:
        assert sum(f == file and at <= page < at + length for f, at, length in mappings) <= 2
