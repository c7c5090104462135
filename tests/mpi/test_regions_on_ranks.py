"""The cells on the edge of a region are shared out among the ranks, like all others."""

import math

import numpy as np
import pytest
from helpers import line
from mpi4py import MPI

import pdrlogse
from pdrlogse.spectral.sums import exact_sum

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("points", [[33], [14, 11], [7, 8, 9]])
def test_regions_have_the_bits_of_one_rank(points, comm):
    case = line(
        grid={"points": points, "bounds": [[-4, 4]] * len(points)},
        initial={"expression": "exp(-r^2/9 + i*x)"},
        # The first cuts cells on all ranks, and the second on few.
        output__observables={"ball": "x * density * (r < 2.5 + t)", "cap": "real(u*u) * (x > 3)"},
    )
    with (
        pdrlogse.Simulation(case, comm=comm) as ours,
        pdrlogse.Simulation(case, comm=MPI.COMM_SELF) as alone,
    ):
        assert ours.observables == alone.observables


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([1e100, 0.1, -1e100, 0.2], 0.1 + 0.2),
        ([1e308, 1e308, -1e308], 1e308),
        ([math.inf, -math.inf], math.nan),
        ([-0.0], 0.0),
    ],
)
def test_sum_of_batches_has_the_bits_of_one_rank(terms, expected, comm):
    batches = [np.array([term]) for term in terms]
    assert exact_sum(comm, batches[comm.rank :: comm.size]).hex() == expected.hex()
    assert exact_sum(MPI.COMM_SELF, batches).hex() == expected.hex()
