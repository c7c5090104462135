"""`ground-state`, against the exact Gaussians."""

import math
import re

import h5py
import numpy as np
import pytest
from helpers import evolved
from reference import Plain
from support.folders import field_in
from support.processes import cli, sets

import pdrlogse


@pytest.mark.parametrize(
    ("strength", "omega2"), [(-1, [0.25, 1]), (1, [2, 3]), (0, [1, 2]), (-1, [0, 0])]
)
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


def test_ground_state_that_does_not_converge():
    output = cli("ground-state", "breather-2d", "--max-iterations", 3, status=1)
    assert "did not converge" in output
