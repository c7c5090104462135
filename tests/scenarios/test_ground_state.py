"""`ground-state`, against the exact Gaussians."""

import json
import math
import re

import h5py
import numpy as np
import pytest
from helpers import evolved, line
from reference import Plain
from support.folders import field_in
from support.processes import cli, sets

import pdrlogse


@pytest.mark.parametrize(
    ("strength", "omega2"), [(-1, [0.25, 1]), (1, [2, 3]), (0, [1, 2]), (-1, [0, 0])]
)
@pytest.mark.full
def test_ground_state_from_a_lopsided_start(strength, omega2):
    changes = {
        "equation.lambda": strength,
        "equation.epsilon": 1e-15,
        "equation.potential": "{} * x**2 + {} * y**2".format(*omega2),
        "grid.points": [96, 80],
        "initial.expression": "exp(-(x-1)**2 - (y+0.5)**2/3 + i*x) * (1.5 + tanh(x + y))",
        "time.step": 0.001,
        "time.end": 0.5,
    }
    output = cli("ground-state", "breather-2d", "--mass", 2.5, "--out", "found", *sets(changes))
    case, u = pdrlogse.load_case("breather-2d", changes), field_in("found/ground-state.h5")
    plain = Plain(case)
    a = [(-strength + math.sqrt(strength**2 + 4 * w)) / 2 for w in omega2]
    centre = [
        0 if w else np.sum(x * abs(u) ** 2) * plain.cell / 2.5
        for x, w in zip(plain.x, omega2, strict=True)
    ]
    peak2 = 2.5 * math.sqrt(a[0] * a[1]) / math.pi
    exponent = sum(a_j * (x - c) ** 2 for a_j, x, c in zip(a, plain.x, centre, strict=True))
    assert plain.norm(u - math.sqrt(peak2) * np.exp(-exponent / 2)) < 1e-8
    mu = sum(a) + strength * math.log(peak2)
    assert float(re.search(r"chemical potential +(\S+)", output)[1]) == pytest.approx(mu, abs=1e-9)
    with h5py.File("found/ground-state.h5") as file:
        assert file.attrs["residual"] <= 1e-10

    _, later = evolved(pdrlogse.load_case(case, {"initial.file": "found/ground-state.h5"}))
    assert plain.norm(later - u * np.exp(-0.5j * mu)) < 1e-8


def ground_state(**changes):
    """Its energy at the mass 2, and the kinds of its warnings."""
    output = str(pdrlogse.ground_state(line(**changes), "found", mass=2, overwrite=True))
    with h5py.File("found/ground-state.h5") as file:
        warnings = json.loads(file.attrs["warnings"])
        assert all(warning["message"] in output for warning in warnings)
        return file.attrs["energy"], [warning["kind"] for warning in warnings]


@pytest.mark.parametrize("start", ["1", "exp(-(x-8)**2) + exp(-(x+8)**2)", "cos(pi*x/4)"])
def test_ground_state_leaves_saddles(start):
    gausson = 2 * (1 - math.log(2 / math.sqrt(math.pi)))
    assert ground_state(initial__expression=start) == (pytest.approx(gausson, abs=1e-9), [])


def test_ground_state_breaks_the_symmetry_of_a_double_well():
    wells = {"equation__potential": "0.02 * (x**2 - 16)**2", "grid__bounds": [-10, 10]}
    one_sided = ground_state(initial__expression="exp(-(x-4)**2)", **wells)[0]
    assert ground_state(**wells) == (pytest.approx(one_sided, abs=1e-9), [])


WEAK_TRAP = {"equation__lambda": 1, "equation__potential": "0.01*x**2"}


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"grid__points": 16}, "resolution"),
        (WEAK_TRAP | {"grid__bounds": [-8, 8]}, "boundary"),
        (WEAK_TRAP | {"grid__bounds": [-8, 8], "initial__expression": "1"}, "boundary"),
        ({"equation__potential": "-x**2"}, "boundary"),
        ({"equation__potential": "cos(25*x)"}, "aliasing"),
    ],
)
def test_ground_state_warns_as_a_run_would(changes, kind):
    assert kind in ground_state(**changes)[1]


def test_ground_state_of_a_weak_trap_in_a_box_that_is_wide_enough():
    assert ground_state(grid__bounds=[-64, 64], **WEAK_TRAP) == (
        pytest.approx(-4.354, abs=1e-3),
        [],
    )


def test_ground_state_that_does_not_converge():
    output = cli("ground-state", "breather-2d", "--max-iterations", 3, status=1)
    assert "did not converge" in output
