"""Stationary states, their modes and their branches in a rotating frame."""

import math

import numpy as np
import pytest
from helpers import condensate, coordinates_of, evolved, relative_distance, square

import pdrlogse


def lattice_case(omega, points=64):
    equation = condensate(100) | {"rotation": omega}
    return square(points, 8, "exp(-r^2/4)", equation=equation, time={"step": 0.002, "end": 1})


def trapped(omega, points=32, dimensions=2, expression="exp(-r^2/2)"):
    """Its ground state is exp(−r²/2)."""
    equation = {"lambda": 1, "epsilon": 0, "potential": "2 * r^2", "rotation": omega}
    return square(points, 6.5, expression, dimensions, equation=equation)


@pytest.mark.parametrize(
    ("omega", "energy", "mu", "angular_momentum"),
    [
        pytest.param(0.4, 3.945944, 5.759754, 0, marks=pytest.mark.full),
        (-0.65, 3.650614, 5.120938, -2.28878),
        pytest.param(0.8, 3.190371, 4.34942, 4.36885, marks=pytest.mark.full),
    ],
)
def test_ground_states_with_vortices_stay_put(omega, energy, mu, angular_momentum):
    """A. Andriati's program 2d-bec finds these energies within 5e-5."""
    state = pdrlogse.ground_state(case := lattice_case(omega), mass=1)
    assert state.energy == pytest.approx(energy, abs=1e-6)
    assert state.chemical_potential == pytest.approx(mu, abs=1e-5)
    assert state.angular_momentum == pytest.approx(angular_momentum, abs=1e-4)
    first, last = evolved(case, initial=state)
    assert relative_distance(last, first * np.exp(-1j * state.chemical_potential)) < 1e-7


def test_rotation_shifts_each_mode_by_its_angular_momentum():
    omega = 0.3
    modes = pdrlogse.stability(pdrlogse.stationary_state(trapped(omega)), modes=5, quiet=True)
    exact = sorted(
        2 * math.sqrt(n * (n + 1)) - m * omega for n in (1, 2) for m in range(-n, n + 1, 2)
    )
    assert modes.symmetry.values.tolist() == ["phase", *[""] * 5]
    assert modes.frequency.values[1:] == pytest.approx(exact, abs=1e-6)


def test_vortex_gains_energy_as_the_frame_speeds_up_from_rest():
    case = square(24, 5.5, "(x + i*y) * exp(-r^2/2)", equation=condensate(2) | {"rotation": 0.0})
    curve = pdrlogse.branch(case, "equation.rotation", 0.2, mass=1, quiet=True)
    assert (curve.state, curve.value[-1]) == ("finished", 0.2)
    assert np.ptp((curve.energy + curve.value).values) < 1e-7

    turning = pdrlogse.load_case(case, {"equation.rotation": 0.2})
    vortex = pdrlogse.ground_state(turning, mass=1, winding=1)
    assert vortex.energy == pytest.approx(curve.energy.values[-1], abs=1e-9)


def test_state_that_is_odd_along_the_axis():
    equation = condensate(0, potential="(x^2 + y^2 + 2*z^2) / 2") | {"rotation": 0.5}
    case = square(20, 5, "exp(-r^2/2 + x/3)", 3, equation=equation)
    state = pdrlogse.ground_state(case, mass=1, parity="none,none,odd")
    assert state.energy == pytest.approx(1 + 1.5 * math.sqrt(2), abs=1e-4)
    assert abs(state.angular_momentum) < 1e-6
    assert abs(state.u[..., coordinates_of(case)[2].ravel() == 0]).max() < 1e-12


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"equation.rotation": 1.01}, {}, "no ground state.*up to .Ω. = 1"),
        ({"equation.potential": None}, {}, "trap"),
        ({}, {"parity": "odd"}, "a reflection reverses the rotation"),
    ],
    ids=str,
)
def test_search_without_a_ground_state_is_refused(changes, options, message):
    with pytest.raises(pdrlogse.InputError, match=message):
        pdrlogse.ground_state(pdrlogse.load_case(lattice_case(0.5, 32), changes), **options)
