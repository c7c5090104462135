"""Stationary states, their modes and their branches with a fractional dispersion."""

import math

import numpy as np
import pytest
import scipy.special
from helpers import coordinates_of, line, relative_distance

import pdrlogse

RING = {"points": 96, "bounds": [-math.pi, math.pi], "unbounded": False}


def test_ground_state_is_the_periodic_soliton():
    equation = {"lambda": 0, "epsilon": 0, "fractional_order": 0.5}
    equation["powers"] = [{"coefficient": -1, "exponent": 0.5}]
    case = line(equation=equation, grid=RING, initial__expression="exp(-x^2)")
    (x,) = coordinates_of(case)
    state = pdrlogse.ground_state(case, mass=2 * math.pi / math.tanh(1))
    assert relative_distance(state.u, math.sinh(1) / (math.cosh(1) - np.cos(x))) < 1e-8
    assert state.chemical_potential == pytest.approx(-1 / math.tanh(1), abs=1e-9)


@pytest.mark.parametrize(("half_width", "warns"), [(7, True), (40, False)])
def test_state_and_modes_in_a_trap_are_warned_of_their_periodic_images(half_width, warns):
    """For |k| + x², the levels are the zeros of Ai′ and Ai, with their sign changed."""
    equation = {"lambda": 0, "epsilon": 0, "fractional_order": 0.5, "potential": "x^2"}
    grid = {"points": 8 * half_width, "bounds": [-half_width, half_width]}
    state = pdrlogse.ground_state(line(equation=equation, grid=grid))
    (odd,), (even,), *_ = scipy.special.ai_zeros(1)
    error = abs(state.chemical_potential + even)
    assert (error > 1e-2) if warns else (error < 1e-3)
    assert [one["quantity"] for one in state.warnings] == ["images"] * warns
    if warns:
        assert f"potential by about {error:.1e}" in state.warnings[0]["message"]
    first = pdrlogse.stability(state, modes=1, quiet=True).isel(mode=-1)
    assert (abs(first.frequency / (even - odd) - 1) > 1e-2) == warns
    assert ("boundary" in first.warnings.item()) == warns


def uniform(order):
    grid = RING | {"points": 16}
    return line(
        equation={"lambda": -1.5, "epsilon": 0, "fractional_order": order},
        grid=grid,
        initial__expression="1",
    )


@pytest.mark.parametrize("order", [0.6, 1.5])
def test_modes_of_a_uniform_state(order):
    modes = pdrlogse.stability(pdrlogse.stationary_state(uniform(order)), modes=4, quiet=True)
    frequencies = np.repeat([1, 2, 3, 4], 2) ** (2 * order)
    exact = np.sqrt(frequencies * (frequencies - 3) + 0j)
    exact = sorted(exact, key=lambda omega: (omega.real, -omega.imag))
    found = modes.frequency.values[modes.symmetry == ""]
    assert found == pytest.approx(exact[: len(found)], abs=1e-7)
    assert len(found) >= 6


def test_branch_in_the_order_finds_where_a_mode_stops_growing():
    short_ring = pdrlogse.load_case(uniform(0.7), {"grid.bounds": [0, math.pi]})
    curve = pdrlogse.branch(short_ring, "equation.fractional_order", 0.9, quiet=True)
    stops = curve.value[curve.event != ""].values
    assert stops == pytest.approx([math.log(3, 4)], abs=1e-4)
