"""The references of the survey of errors, against exact solutions."""

import math

import numpy as np
import pytest
from reference import Plain
from survey.problems import Problem
from survey.resolutions import Resolution
from survey.truth import solution

import pdrlogse

BLANK = Problem("", 1, -1, "1", end=1, reach=0, wavenumber=0)


def test_gaussian_in_a_rotating_oval_trap():
    trap = {"potential": "x**2/2 + 1.5*y**2", "rotation": 0.6}
    problem = BLANK._replace(dimensions=2, initial="exp(-x**2/2 - y**2)", **trap)
    x, y = np.meshgrid(*[np.arange(-18, 18) / 3] * 2, indexing="ij")
    xx, xy, yy = 1.43401414 - 0.16956871j, 0.07206182 + 0.16084329j, 1.86664517 - 0.16128830j
    exact = (-1.07501079 - 0.01097837j) * np.exp(-(xx * x**2 + 2 * xy * x * y + yy * y**2) / 2)
    assert abs(solution(problem, Resolution(6, 3)) - exact).max() < 1e-5


def test_periodic_soliton_of_the_half_laplacian():
    initial, powers = f"{math.sinh(1)} / (cosh(1) - cos(x))", ((-1, 0.5),)
    problem = BLANK._replace(strength=0, initial=initial, powers=powers, fractional_order=0.5)
    x = np.linspace(-np.pi, np.pi, 64, endpoint=False)
    exact = np.exp(1j / math.tanh(1)) * math.sinh(1) / (math.cosh(1) - np.cos(x))
    assert abs(solution(problem, Resolution(np.pi, 32 / np.pi)) - exact).max() < 1e-8


@pytest.mark.parametrize("degree", [2, 5])
def test_local_regularization_is_the_slope_of_its_energy(degree):
    def energy(rho):
        q = np.where(rho.real < 0.25, 1 - rho / 0.25, 0)
        return rho * (np.log(rho / (1 - q)) - sum(q**k / k for k in range(1, degree + 1)))

    case = pdrlogse.load_case(BLANK._replace(epsilon=0.5, local_degree=degree).case(1, 4, 1))
    u = np.array([0.01, 0.3, 0.49, 0.51, 2])
    assert np.allclose(Plain(case).log(u), energy(u**2 + 1e-20j).imag / 1e-20 - 1, atol=1e-11)
