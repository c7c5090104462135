"""`ground-state`, against exact Gaussians and published values."""

import json
import math
import re

import h5py
import numpy as np
import pytest
from helpers import condensate, evolved, line, relative_distance, square
from reference import Plain
from support.folders import field_in
from support.processes import cli, sets

import pdrlogse


@pytest.mark.parametrize(
    ("strength", "omega2"), [(-1, [0.25, 1]), (1, [2, 3]), (0, [1, 2]), (-1, [0, 0])]
)
@pytest.mark.full
def test_ground_state_from_a_lopsided_start(strength, omega2):
    changes = {
        "equation.lambda": strength,
        "equation.epsilon": 1e-15,
        "equation.potential": "{} * x**2 + {} * y**2".format(*omega2),
        "grid.points": [96, 80],
        "initial.expression": "exp(-(x-1)**2 - (y+0.5)**2/3 + i*x) * (1.5 + tanh(x + y))",
        "time.step": 0.001,
        "time.end": 0.5,
    }
    output = cli("ground-state", "breather-2d", "--mass", 2.5, "--out", "found", *sets(changes))
    case, u = pdrlogse.load_case("breather-2d", changes), field_in("found/ground-state.h5")
    plain = Plain(case)
    a = [(-strength + math.sqrt(strength**2 + 4 * w)) / 2 for w in omega2]
    centre = [
        0 if w else np.sum(x * abs(u) ** 2) * plain.cell / 2.5
        for x, w in zip(plain.x, omega2, strict=True)
    ]
    peak2 = 2.5 * math.sqrt(a[0] * a[1]) / math.pi
    exponent = sum(a_j * (x - c) ** 2 for a_j, x, c in zip(a, plain.x, centre, strict=True))
    assert plain.norm(u - math.sqrt(peak2) * np.exp(-exponent / 2)) < 1e-8
    mu = sum(a) + strength * math.log(peak2)
    assert float(re.search(r"chemical potential +(\S+)", output)[1]) == pytest.approx(mu, abs=1e-9)
    with h5py.File("found/ground-state.h5") as file:
        assert file.attrs["residual"] <= 1e-10

    _, later = evolved(pdrlogse.load_case(case, {"initial.file": "found/ground-state.h5"}))
    assert plain.norm(later - u * np.exp(-0.5j * mu)) < 1e-8


def ground_state(**changes):
    """Its energy at the mass 2, and the kinds of its warnings."""
    output = str(pdrlogse.ground_state(line(**changes), "found", mass=2, overwrite=True))
    with h5py.File("found/ground-state.h5") as file:
        warnings = json.loads(file.attrs["warnings"])
        assert all(warning["message"] in output for warning in warnings)
        return file.attrs["energy"], [warning["kind"] for warning in warnings]


@pytest.mark.parametrize("start", ["1", "exp(-(x-8)**2) + exp(-(x+8)**2)", "cos(pi*x/4)"])
def test_ground_state_leaves_saddles(start):
    gausson = 2 * (1 - math.log(2 / math.sqrt(math.pi)))
    assert ground_state(initial__expression=start) == (pytest.approx(gausson, abs=1e-9), [])


def test_ground_state_breaks_the_symmetry_of_a_double_well():
    wells = {"equation__potential": "0.02 * (x**2 - 16)**2", "grid__bounds": [-10, 10]}
    one_sided = ground_state(initial__expression="exp(-(x-4)**2)", **wells)[0]
    assert ground_state(**wells) == (pytest.approx(one_sided, abs=1e-9), [])


WEAK_TRAP = {"equation__lambda": 1, "equation__potential": "0.01*x**2"}


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"grid__points": 16}, "resolution"),
        (WEAK_TRAP | {"grid__bounds": [-8, 8]}, "boundary"),
        (WEAK_TRAP | {"grid__bounds": [-8, 8], "initial__expression": "1"}, "boundary"),
        ({"equation__potential": "-x**2"}, "boundary"),
        ({"equation__potential": "cos(25*x)"}, "aliasing"),
    ],
)
def test_ground_state_warns_as_a_run_would(changes, kind):
    assert kind in ground_state(**changes)[1]


def test_ground_state_of_a_weak_trap_in_a_box_that_is_wide_enough():
    assert ground_state(grid__bounds=[-64, 64], **WEAK_TRAP) == (
        pytest.approx(-4.354, abs=1e-3),
        [],
    )


def test_ground_state_that_does_not_converge():
    output = cli("ground-state", "breather-2d", "--max-iterations", 3, status=1)
    assert "did not converge" in output


FAULTY = {"equation__epsilon": 0, "grid__bounds": [-12, 12]}


@pytest.mark.parametrize(
    ("dispersion", "trap", "half_width", "start", "mu"),
    [(6.25e-6, 5.76e-18, 16000, "exp(-(x/500)^2/2)", 6e-12), (1e4, 1e12, 0.12, "exp(-x^2/2)", 1e8)],
)
def test_harmonic_trap_in_extreme_units(dispersion, trap, half_width, start, mu):
    equation = {"lambda": 0, "epsilon": 0, "dispersion": dispersion, "potential": f"{trap} * x^2"}
    grid = {"points": 256, "bounds": [-half_width, half_width]}
    state = pdrlogse.ground_state(
        line(equation=equation, grid=grid, initial__expression=start), mass=1
    )
    assert state.chemical_potential == pytest.approx(mu, rel=1e-12, abs=0)


@pytest.mark.parametrize("constant", [1e9, -1e9])
@pytest.mark.parametrize("symmetry", [{}, {"parity": "odd"}], ids=str)
def test_constant_in_the_potential_only_shifts_mu(constant, symmetry):
    shifted, plain = (
        pdrlogse.ground_state(line(equation__potential=f"{c} + x^2", **FAULTY), mass=1, **symmetry)
        for c in (constant, 0)
    )
    # The potential's own values are rounded to 1e-7.
    assert shifted.chemical_potential - constant == pytest.approx(
        plain.chemical_potential, abs=3e-7
    )
    assert relative_distance(shifted.u, plain.u) < 1e-7


def test_deeper_well_is_found_from_the_other():
    wells = "-exp(-(x+5)^2) - 2*exp(-(x-5)^2)"
    case = line(equation__potential=wells, initial__expression="exp(-(x+5)^2/2)", **FAULTY)
    state = pdrlogse.ground_state(case, mass=1)
    assert state.energy == pytest.approx(0.0662, abs=5e-5)
    assert state.other_minima[0].energy == pytest.approx(0.838, abs=5e-4)
    assert state.other_minima[0].center == pytest.approx((-5,), abs=0.01)
    assert "cannot prove" in str(state)
    assert "Another minimum has the energy 0.838" in str(state)


def test_wide_shallow_well_is_found_among_many_deep_narrow_ones():
    spikes = "-3 * cos(4*x)^40 * (1 - x/200) / (1 + exp(8*x))"
    case = line(equation__potential=f"{spikes} - exp(-(x-10)^2/9)", grid__points=1024)
    state = pdrlogse.ground_state(case, mass=1)
    assert state.coordinates[0][abs(state.u).argmax()] == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("boundaries", "walls"),
    [("neumann", 1), (["neumann", "dirichlet"], 1), (["neumann", "neumann"], 2)],
    ids=str,
)
def test_gausson_is_cut_by_every_neumann_wall_that_it_can_reach(boundaries, walls):
    d = np.size(boundaries)
    state = pdrlogse.ground_state(square(48, 8, dimensions=d, grid__boundaries=boundaries), mass=1)
    whole = d * (1 + math.log(math.pi) / 2)
    assert state.energy == pytest.approx(whole - walls * math.log(2), abs=1e-8)
    assert state.other_minima[-1].energy == pytest.approx(whole, abs=1e-8)


@pytest.mark.slow
def test_textbook_condensate_needs_under_100_iterations_from_its_own_start():
    state = pdrlogse.ground_state(square(128, 16, equation=condensate(1000)), mass=1)
    assert state.iterations < 100
    assert state.chemical_potential == pytest.approx(math.sqrt(1000 / math.pi), rel=5e-3)


def test_very_fine_grid_converges_as_far_as_round_off_lets_it():
    state = pdrlogse.ground_state(line(grid__points=2**15, initial__expression="exp(-x^2)"), mass=1)
    assert state.chemical_potential == pytest.approx(1 + math.log(math.pi) / 2, abs=1e-9)


def test_metastable_state_is_not_given_up_for_a_collapse():
    equation = condensate(-0.5) | {"powers": [{"coefficient": -0.05, "exponent": 4}]}
    state = pdrlogse.ground_state(line(equation=equation, grid__points=256), mass=1)
    assert state.chemical_potential == pytest.approx(0.5, abs=0.01)
    assert [warning["kind"] for warning in state.warnings] == ["collapse"]


# Muruganandam and Adhikari, Comput. Phys. Commun. 180 (2009).
@pytest.mark.parametrize(
    ("cubic", "mu"), [(-2.5097, 0.49978), (12.5484, 2.25583), (627.42, 14.18922)]
)
def test_published_chemical_potentials_in_2d(cubic, mu):
    state = pdrlogse.ground_state(square(64, 8, equation=condensate(cubic)), mass=1)
    assert state.chemical_potential == pytest.approx(mu, abs=5e-5)


@pytest.mark.parametrize(("cubic", "mu"), [(18.81, 4.3611), (940.5, 14.9487)])
@pytest.mark.full
def test_published_chemical_potentials_in_3d(cubic, mu):
    grid = {"points": [40, 40, 32], "bounds": [[-8, 8], [-8, 8], [-3, 3]]}
    equation = condensate(cubic, "(x^2 + y^2 + 16*z^2)/2")
    state = pdrlogse.ground_state(line(equation=equation, grid=grid), mass=1)
    assert state.chemical_potential == pytest.approx(mu, abs=5e-5)
