"""The dispersion α(−Δ)^s, against exact solutions."""

import math

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, relative_distance

import pdrlogse

FOURTH_ORDER = ["svm4", "split4", "etd4"]
RING = [-math.pi, math.pi]


def periodic_soliton(**changes):
    equation = {"lambda": 0, "epsilon": 0, "fractional_order": 0.5}
    equation["powers"] = [{"coefficient": -1, "exponent": 0.5}]
    grid = {"points": 96, "bounds": RING, "unbounded": False}
    initial = "sinh(1) / (cosh(1) - cos(x))"
    return line(equation=equation, grid=grid, initial__expression=initial, **changes)


def soliton_error(case):
    first, last = evolved(case)

    def energy(u):
        k = abs(np.fft.fftfreq(len(u), 1 / len(u)))
        return np.mean(k * abs(np.fft.fft(u)) ** 2) - np.sum(abs(u) ** 3) * 2 / 3

    assert np.linalg.norm(last) == pytest.approx(np.linalg.norm(first), rel=1e-13)
    if case.scheme.name in FOURTH_ORDER:
        assert energy(last) == pytest.approx(energy(first), rel=1e-13)
    return relative_distance(last, first * np.exp(1j * case.time.end / math.tanh(1)))


@pytest.mark.parametrize(("scheme", "steps"), [("svm4", 64), ("split4", 16), ("etd4", 64)])
def test_periodic_soliton_of_the_half_laplacian(scheme, steps):
    coarse, fine = (
        soliton_error(periodic_soliton(scheme__name=scheme, time__step=1 / (steps * times)))
        for times in (1, 2)
    )
    assert fine < 1e-8
    assert 3.8 < math.log2(coarse / fine) < 4.3


@pytest.mark.parametrize(("scheme", "order"), [("lie", 1), ("strang", 2)])
def test_plain_splittings_have_their_order(scheme, order):
    coarse, fine = (
        soliton_error(periodic_soliton(scheme__name=scheme, time__step=step))
        for step in (0.01, 0.005)
    )
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.03)


@pytest.mark.parametrize("scheme", [*FOURTH_ORDER, "ieq4"])
@pytest.mark.parametrize(("order", "dimensions"), [(0.75, 1), (0.3, 2), (1.5, 3)])
def test_plane_wave(scheme, order, dimensions):
    k = [2, -1, 1][:dimensions]
    phase = " + ".join(f"({one})*{axis}" for one, axis in zip(k, "xyz", strict=False))
    case = line(
        equation={"lambda": 1, "epsilon": 0, "fractional_order": order, "dispersion": 0.3},
        grid={"points": [8] * dimensions, "bounds": [RING] * dimensions},
        initial__expression=f"1.5 * exp(1j * ({phase}))",
        scheme__name=scheme,
        time__step=0.002,
    )
    first, last = evolved(case)
    frequency = 0.3 * np.dot(k, k) ** order + math.log(1.5**2)
    assert relative_distance(last, first * np.exp(-1j * frequency)) < 1e-8


def test_between_walls_it_is_the_power_of_their_laplacian():
    case = line(
        equation={"lambda": 0, "epsilon": 0, "fractional_order": 0.6},
        grid={"points": 16, "bounds": [0, math.pi], "boundaries": "dirichlet"},
        initial__expression="sin(x) + sin(3*x)",
        scheme__name="strang",
    )
    (x,) = coordinates_of(case)
    truth = sum(np.sin(k * x) * np.exp(-1j * k**1.2) for k in (1, 3))
    assert relative_distance(evolved(case)[1], truth) < 1e-13


def test_order_one_is_the_laplacian():
    case = line(equation__potential="sin(x)", time__end=0.1)
    same = pdrlogse.load_case(case, {"equation.fractional_order": 1})
    assert np.array_equal(evolved(case)[1], evolved(same)[1])
