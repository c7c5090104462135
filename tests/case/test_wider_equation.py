"""The keys and expressions of the wider equation: what they mean, and what is refused."""

import math

import numpy as np
import pytest
from helpers import coordinates_of, line, small, warnings_of

import pdrlogse
from pdrlogse.case.expressions import Expression
from pdrlogse.case.loading import parse_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.writing import to_toml

FRACTIONAL, ROTATING = {"equation.fractional_order": 0.5}, {"equation.rotation": 0.5}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-4*(abs(x) < 2)", [0, -4, -4, 0]),
        ("-(x >= 0) - (x == 3)", [0, -1, -1, -2]),
        ("-1 < x ≤ 1", [0, 1, 1, 0]),
        ("(x < 0) | (x > 1)", [1, 0, 0, 1]),
        ("x != 0 and not x > 1", [1, 0, 1, 0]),
        ("where(x > 0, 1/x, 7)", [7, 7, 1, 1 / 3]),
        ("r", [5, 4, math.sqrt(17), 5]),
        ("erf(x)", [math.erf(x) for x in (-3, 0, 1, 3)]),
    ],
)
def test_expression(text, values):
    assert Expression(text, 2)(np.array([-3.0, 0, 1, 3]), 4.0) == pytest.approx(values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation.epsilon": -1}, "must be positive or 0"),
        ({"equation.dispersion": -1}, "conjugate equation"),
        ({"equation.dispersion": 0}, "between 1e-50"),
        ({"equation.powers": {"exponent": 1}}, "powers.0.coefficient: it is missing"),
        ({"equation.powers": {"coefficient": 1, "exponent": 0}}, "must be positive"),
        ({"equation.powers": {"coefficient": 1, "logarithmic": 2}}, "true or false"),
        ({"equation.powers": {"coefficient": 1, "exponnt": 2}}, "Did you mean exponent"),
        ({"equation.powers": [{"coefficient": 1}] * 17}, "at most 16"),
        ({"equation.powers": {"coefficient": 1}, "scheme.name": "ieq4"}, "ieq4 does not support"),
        ({"equation.fractional_order": 0}, "between 0.1 and 2"),
        ({"equation.fractional_order": 2.5}, "between 0.1 and 2"),
        (FRACTIONAL | {"grid.strips": 2}, "equation.fractional_order is not local"),
        (FRACTIONAL | {"equation.absorber.width": 2}, "combined with equation.fractional_order"),
        (
            FRACTIONAL | {"grid.boundaries": "neumann", "grid.unbounded": True},
            "makes the equation nonlocal",
        ),
        (FRACTIONAL | ROTATING | {"scheme.name": "lie"}, "fractional_order; use svm4 or etd4"),
        (ROTATING | {"grid": {"points": 8, "bounds": [0, 1]}, "initial.expression": "1"}, "2-D"),
        (ROTATING | {"scheme.name": "ieq4"}, "ieq4 does not support equation.rotation"),
        (ROTATING | {"grid.strips": 2}, "equation.rotation needs transforms along all of x"),
        (ROTATING | {"grid.boundaries": "dirichlet"}, "put any wall into equation.potential"),
        (ROTATING | {"grid.unbounded": False}, "cannot be false"),
        (ROTATING | {"equation.absorber.width": 2}, "combined with equation.rotation"),
        (ROTATING | {"output.observables.angular_momentum": "x"}, "has a column of this name"),
        ({"equation.rotation": 1e60}, "between 1e-50 and 1e50"),
        ({"equation.regularization_degree": 1}, "between 2 and 100"),
        ({"scheme.name": "lie", "grid.strips": 2}, "lie does not support grid.strips"),
        ({"equation.absorber": 10}, "a table of keys is needed"),
        ({"equation.absorber.width": 8}, "would fill the box, which is 16 long in y"),
        ({"equation.absorber.width": 0.1}, "less than the grid spacing"),
        ({"equation.absorber.width": 0}, "positive on some axis"),
        ({"equation.absorber.width": [1, 1, 1]}, "it is 3-D"),
        ({"equation.absorber": {"width": 1, "strength": -1}}, "must be positive"),
        ({"equation.potential": "noise"}, "give a random potential as an array file"),
        ({"equation.potential": "abs(u)^2"}, "see also equation.powers"),
        ({"equation.potential": "x > 0 & y > 0"}, "comparisons in parentheses"),
        ({"equation.potential": "i*x < 1"}, "< needs real arguments"),
        ({"equation.potential": "max(i*t, 1)"}, "max needs real arguments"),
        ({"equation.potential": "erf(i*x)"}, "erf needs real arguments"),
        ({"equation.potential": "where(x, 1)"}, "takes 3 arguments"),
        ({"equation.potential": "0 < (0 < x < 1) < 1"}, "may not contain a comparison"),
        ({"initial.expression": "exp(-t)"}, "t is allowed only in equation.potential"),
        ({"initial.expression": "noise", "initial.seed": -1}, "between 0 and"),
        ({"grid.boundaries": "wall"}, "not one of periodic, dirichlet, neumann"),
        ({"grid.boundaries": ["neumann"]}, "one entry for each axis"),
        ({"output.observables": "density"}, "a table of keys is needed"),
        ({"output.observables": {"a": "u", "A_imag": "x"}}, "fills the column a_imag"),
        ({"output.observables.a": "abs(u_z)"}, "'u_z' is unknown"),
        ({"output.observables.Mass": "density"}, "has a column of this name"),
        ({"output.observables": {"a": "1", "A": "2"}}, "given twice"),
        *(
            ({"output.observables": {name: "density"}}, "spreadsheet")
            for name in (
                "=1+1",
                "+a",
                "-a",
                "@a",
                "a,b",
                "a b",
                "1e5",
                "a\n",
                "ρ",
                "",
                "TRUE",
                "Sept2",
            )
        ),
    ],
    ids=str,
)
def test_refusal(changes, message):
    with pytest.raises(pdrlogse.InputError) as refusal:
        pdrlogse.load_case(small(), changes)
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_case_with_every_key_is_written_and_read_back():
    case = small(
        equation={"lambda": 1, "epsilon": 0, "dispersion": "1/2", "potential": -0.5j},
        equation__powers=[{"coefficient": 1}, {"coefficient": -2, "logarithmic": "True"}],
        equation__absorber={"width": [2, 0]},
        grid__boundaries=["Periodic", "neumann"],
        initial={"expression": "noise", "seed": 7},
        output__observables={"Lz": "imag(u_x)", "volume": 1},
    )
    assert parse_case(to_toml(case), "") == case
    assert list(case.output.observables) == ["Lz", "volume"]
    assert pdrlogse.load_case(case, {"initial.expression": "2*noise"}).initial.seed == 7
    assert small(grid__boundaries=["neumann"] * 2) == small(grid__boundaries="neumann")


def test_default_width_is_the_gaussons():
    assert line(equation__dispersion=0.5, equation__lambda=-2).initial.gaussians[0].width == 0.5


def test_keys_without_effect_get_a_note():
    assert "have no noise" in notes_of(line(initial__seed=1))[0]
    assert (
        "with epsilon = 0"
        in notes_of(line(equation__epsilon=0, equation__regularization="square"))[0]
    )


def test_noise_is_complex_normal_white_and_seeded():
    def drawn(**changes):
        case = small(grid__points=[300, 300], initial__expression="noise", **changes)
        with pdrlogse.Simulation(case) as simulation:
            return simulation.gather()

    z, other = drawn(), drawn(initial__seed=1)
    assert np.array_equal(z, drawn(initial__seed=0))
    vanishing = [z, z * z, abs(z) ** 2 - 1, (abs(z) ** 4 - 2) / 4, z * other.conj()]
    vanishing += [z * np.roll(z, 1, axis).conj() for axis in (0, 1)]
    assert abs(np.mean(vanishing, axis=(1, 2))).max() < 4 / 300


def test_noise_is_not_blamed_on_the_points():
    found = warnings_of(line(initial__expression="exp(-x^2/2) * (1 + 0.01*noise)", time__end=0.01))
    assert "The noise fills" in found["resolution"]["message"]
    assert "aliasing" not in found


@pytest.mark.parametrize(
    ("boundaries", "start", "kinds"),
    [
        ("periodic", "tanh(x) + i", ["jump"]),
        ("neumann", "tanh(x) + i", []),
        ("dirichlet", "tanh(x) + i", ["jump"]),
        ("dirichlet", "1 + tanh(x)", ["jump"]),
        ("dirichlet", "cos(pi*x/32)^3", []),
        ("neumann", "exp(-(x - 16)^2/2)", []),
    ],
)
def test_edges_are_judged_by_their_boundaries(boundaries, start, kinds):
    case = line(grid__points=256, grid__boundaries=boundaries, initial__expression=start)
    with pdrlogse.Simulation(case) as simulation:
        assert [one["kind"] for one in simulation.warnings] == kinds


def test_arrays_between_walls_lie_on_the_cells_centres():
    case = line(grid__boundaries="neumann", initial__file="u.npz")
    (x,) = coordinates_of(case)
    np.savez("u.npz", x=x, u=np.cos(x))
    with pdrlogse.Simulation(case) as simulation:
        assert np.array_equal(simulation.u, np.cos(x))
        assert np.allclose(simulation.coordinates[0], x)
    for wrong in (np.linspace(-16, 17, 129), x + 0.05):
        np.savez("u.npz", x=wrong, u=np.cos(wrong))
        with pytest.raises(pdrlogse.InputError, match="centres"):
            pdrlogse.Simulation(case)
    snapshot = pdrlogse.run(line(time__end=0.01), "run").folder / "snapshots/step-000000001.h5"
    with pytest.raises(pdrlogse.InputError, match="has the boundaries"):
        pdrlogse.Simulation(pdrlogse.load_case(case, {"initial.file": snapshot}))
