"""Redistribution, and that our messages do not meet others."""

import numpy as np
import pytest
from helpers import small
from mpi4py import MPI

import pdrlogse
from pdrlogse.runtime import arrays
from pdrlogse.runtime.arrays import Subdomain, shares
from pdrlogse.runtime.redistribution import all_on, gathered, redistributed

pytestmark = pytest.mark.mpi

WHOLE = np.arange(2 * 7 * 9.0).reshape(2, 7, 9)


def cut_along(axis, comm):
    box = [slice(0, n) for n in WHOLE.shape]
    box[axis] = slice(*shares(WHOLE.shape[axis], comm.size)[comm.rank : comm.rank + 2].tolist())
    return Subdomain.of_box(WHOLE.shape, tuple(box))


@pytest.mark.parametrize("piece", [4, 20, 1000])
def test_any_layout_goes_to_any_other(piece, comm, monkeypatch):
    """Along the first axis, some ranks hold nothing."""
    monkeypatch.setattr(arrays, "PIECE_POINTS", piece)
    layouts = [
        *(cut_along(axis, comm) for axis in range(3)),
        all_on(comm.size - 1, comm, (2, 7, 9)),
    ]
    for held in layouts:
        for wanted in [*layouts, Subdomain.all_of(WHOLE.shape)]:
            found = redistributed(comm, held, WHOLE[held.box], wanted)
            assert np.array_equal(found, WHOLE[wanted.box])
        whole = gathered(comm, held, WHOLE[held.box])
        assert np.array_equal(whole, WHOLE) if comm.rank == 0 else whole is None


def test_other_messages_on_our_communicators_are_left_alone(comm, compiled_backend, monkeypatch):
    monkeypatch.setenv("PDRLOGSE_SHARED_MEMORY", "0")
    with pdrlogse.Simulation(small()) as plain, pdrlogse.Simulation(small()) as disturbed:
        problem, stray = disturbed._problem, np.array([7.0])
        ours = [problem.comm, *problem.decomposition.subcomms]
        requests = [one.Isend(stray, (one.rank + 1) % one.size, tag=99) for one in ours]
        fields = []
        for simulation in (plain, disturbed):
            simulation.step()
            fields.append(simulation.gather())
        assert np.array_equal(*fields)
        for one in ours:
            one.Recv(received := np.zeros(1), (one.rank - 1) % one.size, tag=99)
            assert received == stray
        MPI.Request.Waitall(requests)
