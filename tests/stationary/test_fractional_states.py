"""Stationary states, their modes and their branches with a fractional dispersion."""

import math

import numpy as np
import pytest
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
