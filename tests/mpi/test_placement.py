"""However the ranks are placed on nodes, and whether or not they share memory, no bit changes."""

import gc
import os
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import small

import pdrlogse
from pdrlogse.backends.compiled import pencil_loop, shared_memory, transpose

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("compiled_backend")]

# The node of each rank. The tests on two real nodes are in tests/scenarios.
PLACEMENTS = {
    "apart": lambda rank: rank,
    "pairs": lambda rank: rank // 2,
    "first alone": lambda rank: min(rank, 1),
    "cyclic": lambda rank: rank % 2,
}
CASES = {
    "2-D": small(grid__points=[150, 171], time__end=0.03),
    "short lines": small(grid__points=[13, 24], time__end=0.03, scheme__name="etd4"),
    "3-D": pdrlogse.load_case("collision-3d", {"grid.points": [29, 22, 35], "time.end": 0.03}),
}


def outcome(case):
    with pdrlogse.Simulation(case) as simulation:
        simulation.advance()
        return simulation.u.tobytes(), simulation.mass, simulation.energy, simulation.time_error


def shared_files():
    lines = Path("/proc/self/maps").read_text().splitlines()
    return {line.partition("memfd:")[2] for line in lines if "memfd:pdrlogse" in line}


@pytest.fixture
def place(monkeypatch, comm):
    def on_nodes(name):
        monkeypatch.setattr(transpose, "node_of", lambda _: PLACEMENTS[name](comm.rank))
        monkeypatch.setattr(transpose, "TILE_POINTS", 16)  # so that small grids have batches

    return on_nodes


@pytest.mark.parametrize("name", CASES)
def test_placement_changes_no_bit(name, place):
    on_one_node = outcome(CASES[name])
    for placement in PLACEMENTS:
        place(placement)
        assert outcome(CASES[name]) == on_one_node, placement


@pytest.mark.parametrize("name", ["2-D", "3-D"])
def test_ranks_that_dawdle_change_no_bit(name, comm, monkeypatch):
    """A rank that ran ahead into lines that a neighbour still works on would spoil them."""
    expected, chance = outcome(CASES[name]), np.random.default_rng(comm.rank)
    traverse = pencil_loop._compiled().for_python()

    def late(record):
        time.sleep(0.005 * (chance.random() < 0.2))
        traverse(record)

    monkeypatch.setattr(pencil_loop._compiled(), "for_python", lambda: late)
    assert outcome(CASES[name]) == expected


@pytest.mark.parametrize("obstacle", ["switch", "memfd_create", "readlink"])
def test_messages_serve_if_one_rank_cannot_share(obstacle, comm, monkeypatch):
    def refuse(*_):
        raise PermissionError

    expected = outcome(CASES["2-D"])
    if comm.rank == comm.size - 1:
        if obstacle == "switch":
            monkeypatch.setenv(shared_memory.SWITCH, "0")
        else:
            monkeypatch.setattr(os, obstacle, refuse)
    gc.collect()
    with pdrlogse.Simulation(CASES["2-D"]):
        assert not shared_files()
    assert outcome(CASES["2-D"]) == expected


def test_shared_memory_goes_with_a_simulation_that_was_never_closed(comm):
    gc.collect()
    simulation = pdrlogse.Simulation(CASES["2-D"])
    simulation.step()
    assert len(shared_files()) == (comm.size if comm.size > 1 else 0)
    del simulation
    gc.collect()
    assert not shared_files()


def test_switch_of_unknown_value_is_refused(comm, monkeypatch):
    if comm.rank == 0:
        monkeypatch.setenv(shared_memory.SWITCH, "off")
    with pytest.raises(pdrlogse.InputError, match="Set it to 0 or 1"):
        pdrlogse.Simulation(CASES["2-D"])
