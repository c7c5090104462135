"""The conservation search, on vectors of three numbers with the energy Σ w u² + Σ c u⁴."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdrlogse.schemes.search import MOST_TRIALS, TOLERANCE, BetaSearch, Quadratic, Trial

WEIGHTS = np.array([1.0, 2.0, 4.0])


class Plane:
    def __init__(self, v, r1, r2, quartic=0.0):
        self.v, self.r1, self.r2 = v, r1, r2 = np.array([v, r1, r2], float)
        self.form = Quadratic(v @ v, v @ r1, v @ r2, r1 @ r1, r1 @ r2, r2 @ r2)
        self.quartic, self.measured = quartic, []

    def measure(self, beta1, beta2):
        u = self.v + beta1 * self.r1 + beta2 * self.r2
        energy = np.sum(WEIGHTS * u**2 + self.quartic * u**4)
        gradient = 2 * WEIGHTS * u + 4 * self.quartic * u**3
        trial = Trial(beta1, beta2, u @ u, energy, energy, gradient @ self.r1, gradient @ self.r2)
        self.measured.append(trial)
        return trial

    def search(self, mass, energy):
        search = BetaSearch(self.measure(0.0, 0.0), self.form, self.measure, mass, energy)
        best = search.run()
        assert best is self.measured[-1]  # the caller keeps only the last field
        assert search.trials == len(self.measured) - 1
        return best, search.trials


def regular():
    return Plane([1, 0.5, 0.2], [0, 1, 0.5], [1, 0.4, 0.3], quartic=0.3)


def test_quadratic_is_the_inner_product():
    plane = regular()
    change = 0.3 * plane.r1 - 0.7 * plane.r2
    u, form = plane.v + change, plane.form
    found = [
        method(0.3, -0.7) for method in (form.u_u, form.u_r1, form.u_r2, form.norm2_of_correction)
    ]
    assert found == pytest.approx([u @ u, u @ plane.r1, u @ plane.r2, change @ change])


@given(st.floats(-1e-3, 1e-3), st.floats(-1e-3, 1e-3))
def test_regular_root_is_found_in_a_few_trials(beta1, beta2):
    wanted = regular().measure(beta1, beta2)
    best, trials = regular().search(wanted.mass, wanted.energy)
    assert (best.beta1, best.beta2) == pytest.approx((beta1, beta2), abs=1e-14)
    assert abs(best.energy - wanted.energy) <= TOLERANCE * best.energy_scale
    assert trials <= 4


def test_field_that_conserves_already_costs_no_trial():
    wanted = regular().measure(0, 0)
    best, trials = regular().search(wanted.mass, wanted.energy)
    assert (best.beta1, best.beta2, trials) == (0, 0, 0)


def test_parallel_directions_leave_beta1_alone():
    best, _ = Plane([1 + 1e-9, 0, 0], [3, 0, 0], [1, 0, 0]).search(1.0, 1.0)
    assert best.beta1 == 0
    assert (best.mass, best.energy) == pytest.approx((1, 1), rel=1e-15, abs=0)


def test_double_root_at_the_least_energy():
    best, _ = Plane([1, 1e-6, 0], [0, 1, 0], [1, 0, 0]).search(1.0, 1.0)
    assert abs(best.energy - 1) <= TOLERANCE
    assert best.beta1 == pytest.approx(-1e-6, rel=0.05)


def test_with_no_root_it_ends_at_the_bottom_of_the_valley():
    """The third component cannot be removed, and adds (4 − 1) · 1e-8 to the energy."""
    best, trials = Plane([1, 1e-4, 1e-4], [0, 1, 0], [1, 0, 0]).search(1.0, 1.0)
    assert best.mass == pytest.approx(1, rel=1e-15, abs=0)
    assert best.energy - 1 == pytest.approx(3e-8, rel=1e-6)
    assert trials <= MOST_TRIALS


def test_nan_ends_the_search_at_once():
    best, trials = Plane([np.nan, 0, 0], [0, 1, 0], [1, 0, 0]).search(1.0, 1.0)
    assert np.isnan(best.energy)
    assert trials == 0
