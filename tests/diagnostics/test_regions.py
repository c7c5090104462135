"""Observables that jump at the edge of a region, against exact integrals."""

import math

import numpy as np
import pytest
from helpers import line, run
from support.folders import rows_of

import pdrlogse
from pdrlogse.case.expressions import Expression
from pdrlogse.case.switches import switches_of

PI = math.pi


@pytest.fixture
def _without_compiling(monkeypatch):
    """For the tests of many expressions. The cut cells are the same on both back ends."""
    monkeypatch.setenv("PDRLOGSE_BACKEND", "mpi4py-fft")


without_compiling = pytest.mark.usefixtures("_without_compiling")


def case_of(texts, points, field="1", half_width=4, boundaries="periodic"):
    bounds = [[-half_width, half_width]] * len(points)
    return line(
        grid={"points": points, "bounds": bounds, "boundaries": boundaries},
        initial={"expression": field},
        output__observables={f"q{place}": text for place, text in enumerate(texts)},
    )


def integrals(texts, *arguments, **options):
    """At t = 0, by their integrands. The field is 1 in the box from −4 to 4, unless given."""
    with pdrlogse.Simulation(case_of(texts, *arguments, **options)) as simulation:
        return dict(zip(texts, simulation.observables.values(), strict=True))


def test_symmetric_gausson_has_half_its_mass_on_either_side(backend):
    found = integrals(["density*(x>0)", "density*(0>x)"], [128], "exp(-x**2/2)", half_width=12)
    assert list(found.values()) == pytest.approx([math.sqrt(PI) / 2] * 2, rel=1e-14)


ON_A_LINE = {
    "x > 0": 4,
    "x >= 0.3": 3.7,
    "not x > 0.3": 4.3,
    "x < 3.99": 7.99,
    "x > -4": 8,
    "abs(x) < 1.2": 2.4,
    "r > 0": 8,
    "0.31 < x < 0.33": 0.02,
    "abs(x - 0.33) < 0.001": 0.002,
    "(x - 0.33)^2 < 1e-6": 0.002,
    "(x - 0.31) * (x - 0.33) < 0": 0.02,
    "max(x - 0.33, 0.31 - x) < 0": 0.02,
    "cos(x - 0.33) > cos(0.01)": 0.02,
    "1 / (x - 0.33) > 100": 0.01,
    "((x > 0) & (x < 0.3)) | ((x > 0.3) & (x < 1))": 1,
    "sign(x - 0.3)": -0.6,
    "floor(x)": -4,
    "floor(20 * x)": -4,
    "floor(x + 0.1) == 1": 1,
    "x % 2 < 1": 4,
    "x % 0.1 < 0.03": 2.4,
    "x % 3": 4.5 * 2 + 2.5 + 0.5,
    "angle(x - 0.3)": 4.3 * PI,
    "x * (x > 0.3)": (16 - 0.09) / 2,
    "abs(3 * u * (x > 0.3))**2": 9 * 3.7,
}
IN_A_PLANE = {
    "x + y > 0": 32,
    "x + 2*y > 0.3": 32 - 8 * 0.15,
    "y > 0.01 * x + 0.1": 8 * 3.9,
    "(x > 0) & (y > 0)": 16,
    "(x > 0.3) & (y > 0.1)": 3.7 * 3.9,
    "(x > 0.3) != (y > 0.1)": 3.7 * 4.1 + 4.3 * 3.9,
    "abs(x - y - 0.1) < 0.001": 0.002 * 7.9,
    "(abs(x - 0.1) < 0.01) & (abs(y - 0.1) < 0.02)": 0.02 * 0.04,
    "0 < arctan2(y, x) < pi/4": 8,
}
IN_SPACE = {
    "z > 0.3": 64 * 3.7,
    "(x > 0) & (y > 0.1) & (z > 0.3)": 4 * 3.9 * 3.7,
}


@without_compiling
@pytest.mark.parametrize("boundaries", ["periodic", "neumann"])
@pytest.mark.parametrize(
    ("points", "exact"), [([30], ON_A_LINE), ([18, 15], IN_A_PLANE), ([8, 9, 10], IN_SPACE)]
)
def test_flat_edges_are_exact_in_a_uniform_field(points, exact, boundaries):
    found = integrals(exact, points, boundaries=boundaries)
    assert found == pytest.approx(exact, rel=1e-12, abs=1e-13)


@without_compiling
def test_slanted_plane_is_exact():
    exact = {"x + 2*y + 3*z > 18.5": 5.5**3 / 36}
    assert integrals(exact, [8, 9, 10], boundaries="neumann") == pytest.approx(exact, rel=1e-12)


def beyond(a):
    """∫ exp(−x²) from a on."""
    return math.sqrt(PI) / 2 * math.erfc(a)


@without_compiling
@pytest.mark.parametrize(
    ("dimensions", "counts", "exact"),
    [
        (
            1,
            (50, 200, 800, 3200),
            {
                "density * (x >= 0.3)": beyond(0.3),
                "abs(u_x)^2 * (x > 0.5)": (0.5 * math.exp(-0.25) + beyond(0.5)) / 2,
                "density * floor(x + 5)": sum(beyond(k) for k in range(-4, 5)),
                "where(x > 0, sqrt(x)^3, 0) * density": math.gamma(1.25) / 2,
            },
        ),
        (
            2,
            (25, 50, 200),
            {
                "density * (r < 1.3)": PI * (1 - math.exp(-1.69)),
                "density * (x + y > 0.7)": math.sqrt(PI) * beyond(0.7 / math.sqrt(2)),
                "density * (abs(x) + abs(y) < 1.3)": PI * math.erf(1.3 / math.sqrt(2)) ** 2,
                "density * y^2 * (r < 1)": PI / 2 * (1 - 2 / math.e),
            },
        ),
        (3, (20, 40), {"density * (r < 1.3)": PI**1.5 * math.erf(1.3) - 2.6 * PI / math.e**1.69}),
    ],
)
def test_error_is_of_second_order(dimensions, counts, exact):
    """The constant varies with the edge's place in its cell, so it is bounded and not fitted."""
    for count in counts:
        found = integrals(exact, [count] * dimensions, "exp(-r^2/2)", half_width=5)
        assert found == pytest.approx(exact, abs=0.25 * dimensions * (10 / count) ** 2)


@without_compiling
def test_branch_cuts_through_points_are_shared_between_their_sides():
    """Each is odd in y, and the row of points on its cut has the value of one side."""
    odd = ["arctan2(y, x)", "angle(x + i*y)", "imag(log(x + 0.1 + i*y))", "imag(sqrt(x + i*y))"]
    odd += ["imag((x + i*y)^1.5)", "imag(arcsin(x + i*y))", "real(arctan(y + i*x))"]
    found = integrals([f"density * {text}" for text in odd], [24, 24], "exp(-r^2)")
    assert found == pytest.approx(dict.fromkeys(found, 0), abs=1e-13)


@without_compiling
@pytest.mark.parametrize("points", [[16, 16], [8, 8, 8]])
def test_complementary_regions_add_up_to_the_mass(points):
    pairs = {
        "r < 2": "r > 2",
        "r <= 3": "3 < r",
        "(r < 2.2) & (x > 0.1)": "(r >= 2.2) | (x <= 0.1)",
        "sin(x * y) > 0.3": "not sin(x * y) > 0.3",
    }
    texts = [f"density * ({text})" for text in (1, *pairs, *pairs.values())]
    found = integrals(texts, points, "2 + sin(x + y/2)")
    for one, other in pairs.items():
        both = found[f"density * ({one})"] + found[f"density * ({other})"]
        assert both == pytest.approx(found["density * (1)"], rel=1e-14)


@without_compiling
def test_thin_ring_and_small_disc():
    exact = {"abs(r - 2.1) < 0.001": 2 * PI * 2.1 * 0.002, "r < 0.01": PI * 1e-4}
    assert integrals(exact, [32, 32]) == pytest.approx(exact, rel=0.05)


@without_compiling
def test_probes_stay_pointwise_also_beside_a_region():
    exact = {
        "x == 0": 0.5 * 8,
        "(x == 0) * (y > 0.1)": 0.5 * 3.9,
        "(x == 0) * (x + y > 0)": 0.5 * 4,
        "(x % 1 != 0) * (x > 0.1)": 4 * 0.5 * 8,
    }
    assert integrals(exact, [16, 16]) == pytest.approx(exact, rel=1e-14)


@without_compiling
def test_root_is_taken_only_where_its_guard_holds():
    (found,) = integrals(["where(x > 0, sqrt(x), 0) * density"], [512]).values()
    assert found == pytest.approx(16 / 3, abs=(8 / 512) ** 1.5 / 10)  # the root limits the order


@without_compiling
def test_countless_jumps_do_not_stop_a_run():
    exact = {"floor(1e12 * (x + 4)) / 1e12": 32, "(sin(x)^2 + cos(x)^2 > 1) * 0": 0}
    assert integrals(exact, [16], boundaries="neumann") == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "where(density > 0, density * log(density), 0)",
        "density * abs(x) * max(x, 0) / (1 + r)",
        "density * (t > 1)",
        "density * (x % 1 == 0)",
        "real(u * (x + i*y)^2) + angle(u * x)",
    ],
)
def test_integrand_without_a_region_is_left_to_the_plain_kernel(text):
    assert not switches_of(Expression(text, 2, ["t", "u", "density"]))


@without_compiling
def test_value_does_not_depend_on_the_other_observables():
    texts = ["x * density * (r < 2)", "density * x^2", "density * (x > 0.1)"]
    together = integrals(texts, [16, 16], "exp(-(x - 1)^2)")
    for text in texts:
        assert integrals([text], [16, 16], "exp(-(x - 1)^2)") == {text: together[text]}


def test_moving_region_is_followed_also_after_a_restart(backend):
    case = case_of(["density * (x > 2*t)", "t"], [32])
    run(pdrlogse.load_case(case, {"time.end": 0.3}), "unbroken")
    pdrlogse.restart(
        run(pdrlogse.load_case(case, {"time.end": 0.1})), {"time.end": 0.3}, quiet=True
    )
    rows = rows_of("run")
    assert rows.dtype.names[-2:] == ("q0", "q1")
    assert rows["q0"] == pytest.approx(4 - 2 * rows["time"], rel=1e-13)
    assert np.array_equal(rows["q0"], rows_of("unbroken")["q0"])
