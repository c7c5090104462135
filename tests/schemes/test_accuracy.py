"""The schemes against exact solutions, the paper's tables and the plain NumPy version."""

import math

import numpy as np
import pytest
from helpers import evolved, small
from reference import Plain, PlainSvm, breather, gausson
from support.paper import inferred_table_2

import pdrlogse
from pdrlogse.schemes import scheme_for

STEPS = [40, 80, 160, 320, 640]


def gausson_error(name, changes):
    case = pdrlogse.load_case(name, changes)
    plain, start = Plain(case), case.initial.gaussians[0]
    shape = start.amplitude, start.center, start.wavevector
    return plain.norm(evolved(case)[1] - gausson(plain.x, case.time.end, -1, *shape))


@pytest.mark.parametrize(
    ("scheme", "printed"),
    [
        ("svm4", [6.70e-6, 4.19e-7, 2.62e-8, 1.64e-9, 1.02e-10]),
        ("ieq4", [6.79e-6, 4.25e-7, 2.66e-8, 1.66e-9, 1.04e-10]),
    ],
)
def test_table_1(scheme, printed):
    changes = [{"scheme.name": scheme, "time.step": 1 / steps} for steps in STEPS]
    unweighted = [4 * gausson_error("accuracy-1d", one) for one in changes]
    assert [float(f"{error:.2e}") for error in unweighted] == printed


@pytest.mark.full
def test_table_2_has_every_printed_digit_by_our_inference():
    found = inferred_table_2(128, STEPS)
    assert {name: [float(f"{error:.2e}") for error in found[name]] for name in found} == {
        "svm4": [2.29e-4, 1.44e-5, 8.99e-7, 5.62e-8, 3.51e-9],
        "ieq4": [2.33e-4, 1.46e-5, 9.12e-7, 5.70e-8, 3.56e-9],
    }


@pytest.mark.full
def test_table_2():
    """Against a fine run, as in the paper: the last error is not far above that of ε."""

    def field(steps):
        changes = {"grid.points": [128, 128], "time.step": 1 / steps}
        return evolved(pdrlogse.load_case("accuracy-2d", changes))[1]

    fine = field(2560)
    errors = [np.linalg.norm(field(steps) - fine) / 4 for steps in STEPS]
    assert errors == pytest.approx([1.5225e-5, 9.543e-7, 5.968e-8, 3.730e-9, 2.323e-10], rel=1e-3)


@pytest.mark.parametrize(
    ("scheme", "order", "steps"),
    [
        ({"name": "svm2"}, 2, 160),
        ({"name": "svm2", "sweeps": 4}, 2, 80),
        ({"name": "svm4", "sweeps": 1}, 2, 160),
        ({"name": "svm4", "sweeps": 2}, 3, 160),
        ({"name": "svm4"}, 4, 80),
        ({"name": "svm6", "sweeps": 3}, 4, 80),
        ({"name": "svm6", "sweeps": 4}, 5, 40),
        ({"name": "svm6"}, 6, 20),
        ({"name": "svm8"}, 8, 20),
        ({"name": "svm4", "start": "extrapolated"}, 4, 160),
        ({"name": "svm6", "start": "extrapolated"}, 6, 40),
        ({"name": "ieq4"}, 4, 40),
        ({"name": "strang"}, 2, 40),
        ({"name": "split4"}, 4, 20),
        ({"name": "etd4"}, 4, 20),
    ],
    ids=str,
)
def test_order_on_a_moving_gausson(scheme, order, steps):
    changes = [{"scheme": scheme, "time.step": 1 / n} for n in (steps, 2 * steps)]
    coarse, fine = (gausson_error("accuracy-1d", one) for one in changes)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)
    assert scheme_for(pdrlogse.load_case("accuracy-1d", changes[0]).scheme).order == order


def test_order_in_3d():
    changes = {
        "grid": {"points": [50, 45, 48], "bounds": [[-9, 9]] * 3},
        "initial.gaussians": [{"center": [-0.5, 0, 0.25], "wavevector": [1, 0.5, -0.5]}],
        "time.end": 0.5,
    }
    errors = [gausson_error("collision-3d", changes | {"time.step": 1 / n}) for n in (40, 80)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(("stages", "sweeps"), [(1, 1), (1, 3), (2, 2), (2, 4), (3, 5)])
@pytest.mark.parametrize("strength", [-1, 0.7])
def test_svm_is_the_plain_scheme(stages, sweeps, strength):
    scheme = {"name": f"svm{2 * stages}", "sweeps": sweeps}
    case = small(scheme=scheme, equation__lambda=strength, time__step=0.005)
    first, last = evolved(case)
    assert abs(PlainSvm(Plain(case), first, 0.005, stages, sweeps).advance(40) - last).max() < 1e-11


@pytest.mark.parametrize("regularization", ["shift", "square"])
def test_potential_and_large_epsilon_are_the_plain_scheme(regularization):
    terms = {"potential": "0.2*x**2 + cos(y)", "regularization": regularization}
    case = small(equation={"lambda": -1, "epsilon": 0.1, **terms})
    plain = Plain(case)
    plain.potential = 0.2 * plain.x[0] ** 2 + np.cos(plain.x[1])
    first, last = evolved(case)
    assert abs(PlainSvm(plain, first, 0.01).advance(20) - last).max() < 1e-11
    with pdrlogse.Simulation(case) as simulation:
        assert simulation.energy == pytest.approx(plain.energy(first), rel=1e-14)


def test_strang_is_the_plain_scheme():
    case = small(scheme__name="strang")
    first, last = evolved(case)
    assert abs(Plain(case).strang(first, 0.01, 20) - last).max() < 1e-12


def test_the_breather_of_the_tests_is_right():
    a, b = breather(-1, [2], 1, [0], 2)
    assert a[0] == pytest.approx(0.70944146 + 0.42460952j, abs=1e-8)
    assert b == pytest.approx(-0.66167864 - 0.39719735j, abs=1e-8)


@pytest.mark.parametrize("strength", [-1, 1, 0])
@pytest.mark.parametrize(
    ("a", "omega2", "half_width", "points"),
    [([2], [0], 40, 512), ([2], [0.5], 24, 320), ([2, 0.8], [1.5, 1], 15, 192)],
)
@pytest.mark.full
def test_gaussian_follows_its_ode(strength, a, omega2, half_width, points):
    potential = " + ".join(f"{w} * {x}**2" for w, x in zip(omega2, "xy", strict=False))
    case = pdrlogse.load_case(
        {
            "equation": {"lambda": strength, "epsilon": 1e-15, "potential": potential},
            "grid": {"points": [points] * len(a), "bounds": [[-half_width, half_width]] * len(a)},
            "time": {"step": 0.001, "end": 1},
        }
    )

    def field(a, b):
        return b * np.exp(-sum(a_j * x**2 for a_j, x in zip(a, plain.x, strict=True)) / 2)

    plain = Plain(case)
    _, last = evolved(case, initial=field(a, 1))
    assert plain.norm(last - field(*breather(strength, a, 1, omega2, 1, 4000))) < 1e-9
