"""[parameters], a Gaussian's phase, and complex observables."""

import pickle

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, run

import pdrlogse
from pdrlogse import InputError, load_case
from pdrlogse.case.loading import parse_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.writing import to_toml

PAIR = """
[parameters]
half = "Gap / 2"
Gap = 8
v = 2
n = 128
trap = 0.01

[equation]
lambda = -1
epsilon = 1e-12
potential = "trap * x**2 * cos(v * t)"

[grid]
points = "n"
bounds = ["-2 * gap", "2 * GAP"]

[time]
step = 0.01
end = "0.2 / v"

[[initial.gaussians]]
center = "-half"
wavevector = ["v"]

[[initial.gaussians]]
center = "half"
wavevector = "-v"
"""


def pair(**overrides):
    return parse_case(PAIR, "pair.toml", {f"parameters.{k}": v for k, v in overrides.items()})


def test_a_case_with_parameters_runs_as_the_one_with_their_values():
    spelled_out = line(
        equation__potential="0.01 * x**2 * cos(4 * t)",
        time__end=0.05,
        initial__gaussians=[{"center": -4, "wavevector": 4}, {"center": 4, "wavevector": -4}],
    )
    assert np.array_equal(evolved(pair(v=4))[1], evolved(spelled_out)[1])


@pytest.mark.parametrize(
    "copy",
    [
        lambda case: case,
        lambda case: case.to_dict(),
        lambda case: parse_case(to_toml(case), "saved"),
        lambda case: pickle.loads(pickle.dumps(case)),
        lambda case: load_case(case, {"time.step": 0.01}),
    ],
)
def test_every_copy_of_a_case_still_follows_its_parameters(copy):
    assert load_case(copy(pair())) == pair()
    moved = load_case(copy(pair()), {"parameters.GAP": 6, "parameters.v": "1/2"})
    assert moved.parameters == {"half": 3, "Gap": 6, "v": 0.5, "n": 128, "trap": 0.01}
    assert moved.grid.bounds == ((-12, 12),) and moved.time.end == 0.4
    assert [(g.center, g.wavevector) for g in moved.initial.gaussians] == [
        ((-3,), (0.5,)),
        ((3,), (-0.5,)),
    ]
    assert moved.equation.formula("potential", 1)(1.0, t=2.0) == 0.01 * np.cos(1)


def test_a_key_that_is_set_no_longer_follows():
    assert load_case(load_case(pair(), {"time.end": 7}), {"parameters.v": 1}).time.end == 7


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"x": 1}, "x is a coordinate; choose another name"),
        ({"E": 1}, "e is a constant, whatever its letter case"),
        ({"exp": 1}, "exp is a function"),
        ({"lambda": 1}, "reserved word"),
        ({"density": 1}, "the field"),
        ({"2a": 1}, "must begin with a letter"),
        ({"v": "w"}, "parameters.v: the name 'w' is unknown here; the names are pi, e, i, half"),
        ({"v": "x"}, "'x' is unknown"),
        ({"v": "2 * v"}, "cycle: v needs v"),
        ({"Gap": "n * v", "v": "half"}, "cycle: .* needs .*, which needs .*, which needs"),
        ({"v": "2i"}, "a real number is needed"),
        ({"v": [1, 2]}, "a number is needed"),
        ({"v": 0}, "pair.toml, line 20: time.end: 0.2 / v is not a finite number"),
        ({"n": 1.5}, "grid.points.0: a whole number is needed"),
        ({"V": 1, "v": 2}, "are the same parameter"),
        ({"v": None}, "'v' is unknown"),
        ({"trapp": 2}, "no such parameter, and no key uses it. Did you mean trap"),
    ],
)
def test_bad_parameters_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        pair(**overrides)


def test_a_parameter_that_nothing_uses_gets_a_note():
    case = line(parameters={"a": 1, "b": "2 * a", "c": 0.02, "d": "c"}, time__step="d")
    assert [note.split()[1] for note in notes_of(case)] == ["parameters.a", "parameters.b"]
    assert not notes_of(load_case(case, {"time.end": "b"})) and not notes_of(pair())


def test_a_restart_takes_only_values_that_leave_the_problem_alone():
    case = line(
        parameters={"end": 0.02, "g": 0.1, "k": 1, "strength": -1, "power": 2},
        equation__lambda="strength",
        equation__potential="g * x**2",
        initial__expression="exp(-x**2 / 2 + i * k * x)",
        output__observables={"moment": "x**power * density"},
        time__end="end",
    )
    folder = run(case)
    for name, cause in [
        ("g", "parameters.g is 3.0, but the run has 0.1"),
        ("k", "parameters.k is 3.0, but the run has 1.0"),
        ("strength", "equation.lambda is 3.0"),
        ("power", "column moment was measured with 2.0"),
    ]:
        with pytest.raises(InputError, match=cause):
            pdrlogse.restart(folder, {"parameters.end": 0.04, f"parameters.{name}": 3}, quiet=True)
    assert pdrlogse.restart(folder, {"parameters.end": 0.04}, quiet=True).time == 0.04


def test_a_phase_turns_its_gaussian_and_the_exact_solution():
    case = line(initial__gaussians=[{"phase": "pi / 3", "wavevector": 1}], time__end=0.2)
    (x,) = coordinates_of(case)
    np.testing.assert_allclose(evolved(case)[0], np.exp(-(x**2) / 2 + 1j * (x + np.pi / 3)), 1e-13)
    study = pdrlogse.converge(case, levels=2, quiet=True)
    assert "exact" in study.reference.item() and study.error.max() < 1e-5


@pytest.mark.parametrize("region", ["1", "(x > 0.3)"])
def test_a_complex_observable_gives_two_columns(region):
    overlap = f"{region} * exp(-x**2 / 2) * u"
    observables = {"re": f"real({overlap})", "overlap": overlap, "im": f"imag({overlap})"}
    case = line(initial__gaussians=[{"amplitude": 2}], output__observables=observables)
    rows = pdrlogse.open_diagnostics(run(case))
    assert list(rows)[-4:] == ["re", "overlap_real", "overlap_imag", "im"]
    assert np.array_equal(rows.overlap_real, rows.re) and np.array_equal(rows.overlap_imag, rows.im)
    with pdrlogse.Simulation(case) as simulation:
        first = simulation.observables["overlap"]
        simulation.advance()
    turned = first * np.exp(1j * (np.log(4) - 1))  # the Gausson's frequency is 1 − ln 4
    assert simulation.observables["overlap"] == pytest.approx(turned, rel=1e-7)
