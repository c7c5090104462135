"""The rotating frame, against exact solutions."""

import functools
import math

import numpy as np
import pytest
import scipy.integrate
from helpers import coordinates_of, evolved, relative_distance, run, square
from support.folders import final_field, rows_of

import pdrlogse

FOURTH_ORDER = ["svm4", "split4", "etd4"]
OMEGA, TRAP = 0.6, np.diag([0.5, 1.5])


def gaussian_case(**changes):
    equation = {"lambda": -1, "epsilon": 0, "rotation": OMEGA, "potential": "x^2/2 + 1.5*y^2"}
    return square(64, 7, "exp(-x^2/2 - y^2)", equation=equation, **changes)


@functools.cache
def gaussian_at(time):
    """A and b of u = b exp(−½ xᵀAx)."""
    turn = np.array([[0, -1], [1, 0]])

    def slope(_time, state):
        a, b = state[:4].reshape(2, 2), state[4]
        da = -2j * (a @ a - a.real - TRAP) + OMEGA * (a @ turn + turn.T @ a)
        return [*da.ravel(), -1j * (a.trace() - np.log(abs(b) ** 2)) * b]

    start = np.array([1, 0, 0, 2, 1], complex)
    path = scipy.integrate.solve_ivp(slope, (0, time), start, "DOP853", rtol=1e-13, atol=1e-14)
    return path.y[:4, -1].reshape(2, 2), path.y[4, -1]


def gaussian_error(case):
    """The invariants are checked on the way."""
    (x, y), (a, b) = coordinates_of(case), gaussian_at(case.time.end)
    truth = b * np.exp(-(a[0, 0] * x**2 + 2 * a[0, 1] * x * y + a[1, 1] * y**2) / 2)
    first, last = evolved(case)
    before, after = parts_of(case, first), parts_of(case, last)
    for name in ("mass", "energy") if case.scheme.name in FOURTH_ORDER else ("mass",):
        assert after[name] == pytest.approx(before[name], rel=2e-13)
    return relative_distance(last, truth)


def parts_of(case, u):
    """Of `gaussian_case`, by NumPy."""
    (x, y), cell = coordinates_of(case), (14 / len(u)) ** 2
    k, density = 2 * np.pi * np.fft.fftfreq(len(u), 14 / len(u)), abs(u) ** 2
    u_x, u_y = (np.fft.ifft2(1j * one * np.fft.fft2(u)) for one in (k[:, None], k))
    turning = cell * np.vdot(u, x * u_y - y * u_x).imag
    kinetic = cell * np.sum(abs(u_x) ** 2 + abs(u_y) ** 2)
    local = cell * np.sum(density * (x**2 / 2 + 1.5 * y**2 - np.log(density + 1e-300)))
    return {
        "mass": cell * density.sum(),
        "kinetic_energy": kinetic,
        "angular_momentum": turning,
        "rotational_energy": -OMEGA * turning,
        "energy": kinetic + local - OMEGA * turning,
    }


@pytest.mark.parametrize(("scheme", "steps"), [("svm4", 500), ("split4", 50), ("etd4", 250)])
def test_gaussian_in_a_rotating_anisotropic_trap(scheme, steps):
    coarse, fine = (
        gaussian_error(gaussian_case(scheme__name=scheme, time__step=1 / (steps * times)))
        for times in (1, 2)
    )
    assert fine < 1e-8
    assert 3.8 < math.log2(coarse / fine) < 4.3


@pytest.mark.parametrize(("scheme", "order"), [("lie", 1), ("strang", 2)])
def test_plain_splittings_keep_their_order(scheme, order):
    coarse, fine = (
        gaussian_error(gaussian_case(scheme__name=scheme, time__step=step))
        for step in (0.01, 0.005)
    )
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.03)


@pytest.mark.parametrize(("scheme", "steps"), [("svm4", 200), ("split4", 25), ("etd4", 200)])
def test_solution_in_an_isotropic_trap_is_the_resting_one_turned(scheme, steps):
    """There a Gaussian of the right width swings as a point mass does."""
    a, omega, end = (1 + math.sqrt(2)) / 2, -0.9, 0.5
    equation = {"lambda": -1, "epsilon": 0, "rotation": omega, "potential": "r^2/4"}
    case = square(64, 8, f"exp(-{a}*((x-1)^2 + y^2)/2)", equation=equation, scheme__name=scheme)
    x, y = coordinates_of(case)
    cos, sin, q, p = math.cos(omega * end), math.sin(omega * end), math.cos(end), -math.sin(end) / 2
    x, y = cos * x - sin * y, sin * x + cos * y
    phase = p * (x - q) - math.sin(2 * end) / 8 - 2 * a * end
    truth = np.exp(-a * ((x - q) ** 2 + y**2) / 2 + 1j * phase)
    coarse, fine = (
        relative_distance(evolved(pdrlogse.load_case(case, {"time": time}))[1], truth)
        for time in ({"step": end / (steps * times), "end": end} for times in (1, 2))
    )
    assert fine < 1e-8
    assert 3.8 < math.log2(coarse / fine) < 4.3


@pytest.mark.parametrize("scheme", ["svm4", "split4"])
def test_third_axis_is_left_alone(scheme):
    """With the logarithm, a product of solutions is a solution."""
    changes = {"scheme.name": scheme, "time": {"step": 0.005, "end": 0.1}, "grid.points": [40, 40]}
    flat = pdrlogse.load_case(gaussian_case(), changes)
    box = {"points": [40, 40, 32], "bounds": [[-7, 7]] * 3}
    box["boundaries"] = ["periodic", "periodic", "dirichlet"]
    deep = pdrlogse.load_case(flat, {"grid": box, "initial.expression": "exp(-r^2/2 - y^2/2)"})
    along_z = np.exp(-(coordinates_of(deep)[2] ** 2) / 2 - 0.1j)
    assert relative_distance(evolved(deep)[1], evolved(flat)[1][..., None] * along_z) < 1e-6


@pytest.mark.parametrize("scheme", ["svm4", "split4", "strang"])
def test_columns_and_restart(scheme):
    case = gaussian_case(scheme__name=scheme, time={"step": 0.005, "end": 0.4})
    run(pdrlogse.load_case(case, {"time.end": 0.2}))
    pdrlogse.restart("run", {"time.end": 0.4}, quiet=True)
    u = final_field("run")
    assert np.array_equal(u, evolved(case)[1])
    rows = rows_of("run")
    for name, value in parts_of(case, u).items():
        assert abs(value) > 0.01
        assert rows[name][-1] == pytest.approx(value, rel=1e-11)


def test_restart_takes_a_default_that_is_spelled_out_but_no_new_rotation():
    run(square(16, 6, time__end=0.02))
    defaults = {"rotation": 0, "fractional_order": 1, "regularization_degree": 2}
    changes = {f"equation.{key}": value for key, value in defaults.items()} | {"time.end": 0.04}
    assert pdrlogse.restart("run", changes, quiet=True).time == 0.04
    with pytest.raises(pdrlogse.InputError, match=r"rotation is 0\.5, but the run has 0"):
        pdrlogse.restart("run", {"equation.rotation": 0.5}, quiet=True)


@pytest.mark.parametrize("scheme", ["svm4", "split4"])
def test_energy_balance_of_a_stirred_and_lossy_field(scheme):
    potential = "r^2/2 + 3*x*sin(3*t) + 3*y*t - 0.2j*exp(-(x - 1)^2)"
    time = {"step": 0.004, "end": 0.4}
    run(gaussian_case(scheme__name=scheme, equation__potential=potential, time=time))
    rows = rows_of("run")
    assert np.ptp(rows["rotational_energy"]) > 0.01
    assert abs(rows["energy_balance"]).max() < 1e-6
