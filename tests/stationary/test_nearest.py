"""`stationary`: Newton's method from the initial data."""

import math

import h5py
import numpy as np
import pytest
from helpers import coordinates_of, line, relative_distance, square
from support.processes import cli

import pdrlogse

CUBIC = {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": -2}]}


def kinds_of(state):
    return [warning["kind"] for warning in state.warnings]


@pytest.mark.parametrize("sign", [1, -1])
def test_both_gaussians_on_a_repulsive_trap(sign, backend):
    a, equation = 2 + sign, {"lambda": -4, "epsilon": 0, "potential": "-3 * x^2"}
    grid = {"points": 128, "bounds": [-8, 8]}
    case = line(equation=equation, grid=grid, initial__expression=f"exp(-{1.03 * a} * x^2 / 2)")
    state = pdrlogse.stationary_state(case, mass=3)
    assert state.chemical_potential == pytest.approx(a - 4 * math.log(3 * math.sqrt(a / math.pi)))
    assert kinds_of(state) == []


@pytest.mark.parametrize("mu", [-0.5, -1, -4])
@pytest.mark.parametrize("start", ["exp(-x^2/2)", "1e-6 * i * exp(-x^2/2)"])
def test_soliton_of_a_chemical_potential(mu, start):
    grid = {"points": 512, "bounds": [-32, 32]}
    case = line(equation=CUBIC, grid=grid, initial__expression=start)
    state, k = pdrlogse.stationary_state(case, chemical_potential=mu), math.sqrt(-mu)
    assert relative_distance(abs(state.u), k / np.cosh(k * coordinates_of(case)[0])) < 1e-8
    assert (state.chemical_potential, state.mass) == (mu, pytest.approx(2 * k))


def test_chemical_potential_of_a_gausson_sets_its_mass():
    state = pdrlogse.stationary_state(line(equation__epsilon=0), chemical_potential=-30)
    assert state.mass == pytest.approx(math.sqrt(math.pi) * math.exp(31), rel=1e-8)


@pytest.mark.full
def test_radial_state_with_one_node():
    """The logarithm is singular at the node, so the values converge only as the spacing squared."""
    case = square(768, 9, "(1 - r^2/3) * exp(-r^2/6)")
    state = pdrlogse.stationary_state(case, mass=1)
    assert state.chemical_potential == pytest.approx(4.970471, abs=5e-5)
    spectrum = np.fft.fft(state.u[384].real) / 768

    def along_y(y):
        return (spectrum * np.exp(2j * np.pi * np.fft.fftfreq(768, 18 / 768) * (y + 9))).sum().real

    assert along_y(0) * math.exp(state.chemical_potential / 2) == pytest.approx(4.0409, abs=5e-5)
    assert along_y(1.77535) > 0 > along_y(1.77545)


def test_vortex_that_starts_between_the_points():
    case = square(64, 9, "(x - 0.1 + i*(y - 0.05)) * exp(-((x - 0.1)^2 + (y - 0.05)^2)/4)")
    state = pdrlogse.stationary_state(case, mass=1)
    assert state.chemical_potential == pytest.approx(4.376653, abs=5e-5)
    assert state.distance < 0.2


def test_landing_far_from_the_start_is_said():
    near, far = (
        pdrlogse.stationary_state(line(initial__expression=f"exp(-x^2/{w})")) for w in (2.5, 6)
    )
    assert (kinds_of(near), kinds_of(far)) == ([], ["distance"])
    assert far.distance == pytest.approx(math.sqrt(2 - 2 * math.sqrt(2 * math.sqrt(12) / 8)))
    assert "far from the initial data" in str(far)


@pytest.mark.parametrize(
    ("changes", "options", "error", "message"),
    [
        ({}, {"mass": 1, "chemical_potential": 1}, pdrlogse.InputError, "exclude each other"),
        ({"equation__lambda": 0}, {"chemical_potential": 1}, pdrlogse.InputError, "is linear"),
        ({"grid__strips": 2}, {}, pdrlogse.InputError, "grid.strips"),
        (
            {
                "equation__lambda": 0,
                "equation__potential": "x^2",
                "equation__powers": {"coefficient": 1},
            },
            {"chemical_potential": 0.5},
            pdrlogse.RunError,
            "may be none with this chemical potential",
        ),
        ({"initial__expression": "exp(-x^2)"}, {"max_iterations": 2}, pdrlogse.RunError, "raise"),
    ],
)
def test_refusals_and_failures(changes, options, error, message):
    with pytest.raises(error, match=message):
        pdrlogse.stationary_state(line(**changes), **options)


@pytest.mark.slow
def test_commands_from_a_state_to_its_picture():
    said = cli("stationary", "unstable-gausson-1d", "--mass=1", "--out=top")
    with h5py.File("top/stationary-state.h5") as file:
        assert f"{file.attrs['chemical_potential']:.15g}" in said
    assert "top/stationary-state.h5" in cli("plot", "top", status=2)
    assert "μ = " in cli("info", "top/stationary-state.h5")
    assert "unstable: 1 mode grows, at the rate 2.\n" in cli("stability", "top", "--modes=2")
    assert "--overwrite" in cli("stability", "top", status=2)
    assert cli("plot", "top/stationary-state-modes.h5", "--mode=0,2").split() == [
        f"top/plots/{name}.png" for name in ("modes", "mode-0", "mode-2")
    ]
    refusal = cli("plot", "top/stationary-state-modes.h5", "--movie=gif", status=2)
    assert "--movie needs a run" in refusal
