"""Defaults that follow other keys, and notes on settings that mislead."""

import pickle
from pathlib import Path

import pytest
from helpers import line, run
from support.processes import cli

import pdrlogse
from pdrlogse.case.notes import notes_of


def test_defaults_follow_their_keys_in_a_case_that_was_loaded_before():
    loaded = pickle.loads(pickle.dumps(pdrlogse.load_case(line(), {"time.step": 0.02})))
    case = pdrlogse.load_case(loaded, {"equation.lambda": -4, "time.end": 5})
    assert (case.initial.gaussians[0].width, case.output.snapshot_every) == (0.5, 0.5)
    plane = {"points": [8, 8], "bounds": [[-1, 1], [-1, 1]]}
    assert pdrlogse.load_case(loaded, {"grid": plane}) == line(grid=plane, time__step=0.02)
    moved = pdrlogse.load_case(loaded, {"initial.gaussians.0.center.0": 2})
    assert moved.initial.gaussians[0].center == (2,)


def test_given_values_stay():
    given = line(initial__gaussians=[{"width": 1}], output__snapshot_every=0.1)
    case = pdrlogse.load_case(given, {"equation.lambda": -4, "time.end": 5})
    assert (case.initial.gaussians[0].width, case.output.snapshot_every) == (1, 0.1)
    assert notes_of(case) == []


@pytest.mark.parametrize("is_loaded", [False, True])
def test_saved_case_says_which_defaults_it_fixes(is_loaded):
    run(line())
    saved = pdrlogse.load_case("run/case.toml") if is_loaded else "run/case.toml"
    case = pdrlogse.load_case(saved, {"equation.lambda": -4})
    (note,) = notes_of(case)
    assert "initial.gaussians.0.width stays 1, because run/case.toml sets it explicitly" in note
    fixed = pdrlogse.load_case(case, {"initial.gaussians.0.width": None})
    assert (fixed.initial.gaussians[0].width, notes_of(fixed)) == (0.5, [])
    assert notes_of(pdrlogse.load_case(saved, {"scheme.name": "split4"})) == []


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"scheme": {"name": "split4", "sweeps": 2}}, "scheme.sweeps"),
        ({"scheme__name": "etd4", "scheme__start": "extrapolated"}, "scheme.start"),
        ({"equation__lambda": 0, "equation__epsilon": 1e-3}, "equation.epsilon"),
        ({"equation__lambda": 0, "equation__regularization": "square"}, "equation.regularization"),
        ({"equation__regularization_degree": 3}, "equation.regularization_degree"),
        ({"initial__gaussians": [{}, {"center": 40}]}, "initial.gaussians.1"),
        ({"time__tolerence": None}, "time.tolerence"),
    ],
)
def test_setting_without_effect_gets_a_note(changes, key):
    run(case := line(time__end=0.02, **changes))
    assert Path("run/run.log").read_text().count(f"Note: {key} has no effect") == 1
    with pytest.warns(UserWarning, match=f"{key} has no effect"):
        pdrlogse.Simulation(case).close()


def test_commands_print_a_note_once():
    settings = ["--set=scheme.name=strang", "--set=scheme.sweeps=2", "--set=time.end=0.05"]
    assert cli("verify", "accuracy-1d", *settings, ranks=2).count("has no effect") == 1


def test_key_of_very_many_parts_is_refused():
    nested = {}
    for _ in range(5000):
        nested = {"a": nested}
    for source, changes in (("accuracy-1d", {"a." * 5000 + "a": 1}), (nested, {})):
        with pytest.raises(pdrlogse.InputError, match="no key has more than") as refusal:
            pdrlogse.load_case(source, changes)
        assert len(str(refusal.value)) < 200
