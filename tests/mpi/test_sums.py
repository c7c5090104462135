"""The exact sums against `math.fsum`, however their terms are shared out among the ranks."""

import math
import sys

import numpy as np
import pytest
from helpers import space_on
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sums import exact_sums, grid_sum, inner_product

pytestmark = pytest.mark.mpi

RANDOM = np.random.default_rng(0)
WIDE = RANDOM.normal(size=60) * 10 ** RANDOM.uniform(-320, 300, 60)
TERMS = {
    "alike": RANDOM.normal(size=500),
    "negative": -RANDOM.uniform(size=500),
    "of every size": WIDE,
    "cancelling": np.concatenate([WIDE, [1e-200], -WIDE]),
    "subnormal": RANDOM.integers(-99, 99, 50) * 5e-324,
    "the largest": np.array([sys.float_info.max, -sys.float_info.max / 2, *[0.0] * 6]),
    "zeros": np.array([0.0, -0.0] * 4),
}


def share_of(terms, comm):
    return np.array(terms, float)[None, comm.rank :: comm.size]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=50)
@given(terms=st.lists(st.floats(-1e300, 1e300), max_size=30))
def test_sum_is_correctly_rounded(terms, comm):
    assert exact_sums(comm, share_of(terms, comm)) == [math.fsum(terms)]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([1, math.inf], math.inf),
        ([-math.inf, 1e308, -math.inf], -math.inf),
        ([math.inf, 0, -math.inf], math.nan),
        ([1, 2, math.nan], math.nan),
        ([-1e308] * 3, -math.inf),
    ],
)
def test_sum_that_is_not_finite(terms, expected, comm):
    assert exact_sums(comm, share_of(terms, comm)) == [pytest.approx(expected, nan_ok=True)]


def integral_with_one_term_on_each_line(terms, comm):
    """On cells of volume 1."""
    shape = (len(terms), 11)
    whole = np.zeros(shape)
    whole[np.arange(shape[0]), np.arange(shape[0]) % shape[1]] = terms
    decomposition = Decomposition(Grid(shape, tuple((0, n) for n in shape)), comm)
    space = space_on(decomposition, 1)
    values = space.new_field(float)
    values[...] = whole[decomposition.subdomain.box]
    found = space.reduce(space.over_points(lambda point, f: point.integral(f), f=values))
    space.close()
    decomposition.close()
    return found


@pytest.mark.parametrize("name", TERMS)
def test_back_ends_add_the_lines_exactly(name, comm, backend):
    assert integral_with_one_term_on_each_line(TERMS[name], comm) == math.fsum(TERMS[name])


@pytest.mark.parametrize("terms", [[math.nan], [math.inf], [math.inf, -math.inf]])
def test_back_ends_do_not_lose_a_term_that_is_not_finite(terms, comm, backend):
    assert not math.isfinite(integral_with_one_term_on_each_line([*terms, *[1.0] * 7], comm))


@pytest.mark.parametrize("points", [(301,), (23, 301), (9, 8, 13)])
def test_sums_of_arrays_have_the_bits_of_one_rank(points, comm):
    a, b = np.random.default_rng(1).normal(size=(2, *points, 2)) @ [1, 1j]
    decomposition = Decomposition(Grid(points, ((0, 1),) * len(points)), comm)
    box, alone = decomposition.subdomain.box, comm.Split(comm.rank)
    assert grid_sum(comm, a[box]) == grid_sum(alone, a) == pytest.approx(a.sum(), rel=1e-13)
    product = inner_product(comm, a[box], b[box])
    assert product == inner_product(alone, a, b) == pytest.approx(np.vdot(a, b).real, rel=1e-12)
    alone.Free()
    decomposition.close()
