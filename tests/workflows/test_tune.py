"""`tune` against exact solutions, and what it must leave alone or give up on."""

from pathlib import Path

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, relative_distance
from reference import gausson
from support.processes import cli

import pdrlogse
from pdrlogse import InputError, RunError
from pdrlogse.solver.cost import cost_of
from pdrlogse.workflows.tuning import obstacles

UNSTABLE_BACKGROUND = {
    "initial__expression": "1 + 1e-15 * cos(x)",
    "grid": {"points": 16, "bounds": ["-pi", "pi"], "unbounded": False},
    "time": {"step": 0.05, "end": 32},
}


def moving(**changes):
    settings = {"parameters": {"k": 1}, "initial__gaussians": [{"wavevector": "k"}]}
    return line(**settings | changes)


def tune(case, error, *arguments, **options):
    return pdrlogse.tune(case, error, *arguments, quiet=True, **options)


def true_error(case):
    exact = gausson(coordinates_of(case), case.time.end, -1, 1, [0], [1])
    return relative_distance(evolved(case)[1], exact)


@pytest.mark.slow
def test_a_careless_case_and_a_wasteful_one_both_reach_the_error_at_a_like_cost():
    careless = moving(grid__points=12, grid__bounds=[-4, 4], time__step=0.25)
    wasteful = moving(grid__points=1024, grid__bounds=[-40, 40], time__step=0.002)
    first, second = tune(careless, 1e-7, "tuned.toml"), tune(wasteful, 1e-7)
    for tuned in (first, second):
        assert true_error(tuned.case) < 2 * tuned.error <= 2e-7
    assert 0.5 < cost_of(first.case) / cost_of(second.case) < 2
    assert cost_of(second.case) < cost_of(wasteful) / 100
    assert pdrlogse.load_case("tuned.toml") == first.case
    assert pdrlogse.load_case(careless, first.changes) == first.case
    later = pdrlogse.load_case("tuned.toml", {"parameters.k": 2, "equation.lambda": -4})
    assert (later.initial.gaussians[0].wavevector, later.initial.gaussians[0].width) == ((2,), 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "hold", "kept"),
    [
        ({}, "scheme,box", {"scheme.name", "grid.bounds"}),
        ({}, ["time.step", "points"], {"time.step", "grid.points"}),
        ({"time__tolerance": 1e-7}, "step", {"time.step", "time.tolerance"}),
        ({"grid__unbounded": False}, None, {"grid.bounds"}),
        ({"grid__boundaries": "dirichlet"}, None, {"grid.bounds"}),
    ],
)
def test_what_is_held_or_part_of_the_physics_stays(changes, hold, kept):
    tuned = tune(moving(**changes), 1e-6, hold=hold)
    settings = {"scheme.name", "time.step", "time.tolerance", "grid.points", "grid.bounds"}
    assert set() < tuned.changes.keys() <= settings - kept
    assert true_error(tuned.case) < 2e-6


@pytest.mark.slow
def test_a_barrier_between_the_points_of_every_rerun_is_found():
    area, width = 0.2, 0.01
    barrier = f"{area / width / np.pi**0.5} * exp(-((x - 0.53) / {width})**2)"
    case = line(equation__potential=barrier, grid__points=32, grid__bounds=[-8, 8], time__end=0.05)
    with pdrlogse.Simulation(tune(case, 1e-2).case) as tuned:
        assert tuned.energy == pytest.approx(np.sqrt(np.pi) + area * np.exp(-(0.53**2)), rel=1e-2)


@pytest.mark.slow
def test_the_grid_of_an_array_file_stays():
    (x,) = coordinates_of(line())
    np.save("start.npy", np.exp(-(x**2) / 2 + 1j * x))
    tuned = tune(line(initial__file="start.npy"), 1e-6)
    assert tuned.case.grid == line().grid and true_error(tuned.case) < 2e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "options", "reason"),
    [
        ({"grid__points": 32}, {"hold": "points"}, "keeps grid.points fixed"),
        ({"grid__bounds": [-4, 4]}, {"hold": "box,points"}, "keeps grid.bounds fixed"),
        (
            {"equation__lambda": 1, "initial__expression": "1 + exp(-x**2)", "time__end": 10},
            {},
            "Set grid.unbounded to false for a periodic domain",
        ),
        ({"initial__expression": "abs(x) < 2", "time__end": 0.1}, {}, "not smooth|any jump"),
        ({"equation__potential": "5 * (abs(x - 0.56) < 0.05)"}, {}, "smooth any jump"),
        ({"initial__gaussians": [{"wavevector": 3}], "time__end": 4}, {}, "crosses the edge"),
        (UNSTABLE_BACKGROUND, {}, "chaotic or unstable"),
    ],
)
def test_an_error_out_of_reach_gives_the_reason_and_the_best(changes, options, reason, monkeypatch):
    monkeypatch.setattr(obstacles, "COST_WORTH_JUDGING", 0)  # so that it gives up sooner
    with pytest.raises(RunError, match=rf"(?:{reason}).* The smallest error found is \d"):
        tune(line(**changes), 1e-6, "tuned.toml", **options)
    assert not Path("tuned.toml").exists()


def test_no_error_is_claimed_if_there_was_no_time_to_measure_one():
    with pytest.raises(RunError, match=r"The time limit was reached.* No error could be measured"):
        tune(line(), 1e-3, walltime=1e-6)


@pytest.mark.parametrize(
    ("changes", "error", "options", "message"),
    [
        ({}, 0, {}, "from 1e-13 to 0.1"),
        ({}, "small", {}, "`error=`"),
        ({}, 1e-3, {"hold": "steps"}, "Did you mean step"),
        ({}, 1e-3, {"walltime": -1}, "walltime"),
        ({}, 1e-3, {"out": "."}, "is a folder"),
        ({}, 1e-3, {"out": __file__}, "exists"),
        ({"grid__strips": 2}, 1e-3, {}, "cannot take grid.strips"),
        ({"equation__potential": "1 / x"}, 1e-3, {}, "not finite"),
    ],
)
def test_bad_input_is_refused(changes, error, options, message):
    with pytest.raises(InputError, match=message):
        tune(line(**changes), error, **options)


@pytest.mark.full
def test_ranks_tune_a_plane_alike_and_keep_its_symmetry():
    arguments = ["tune", "accuracy-2d", "--set=grid.points=[48,48]", "--error=1e-2"]
    arguments += ["--hold=scheme", "--set=scheme.name=split4", "--set=time.end=0.25"]
    assert cli(*arguments, ranks=2).count("The measured error is") == 1
    cli(*arguments, "--out=alone.toml")
    case = pdrlogse.load_case("accuracy-2d-tuned.toml")
    assert case == pdrlogse.load_case("alone.toml")
    assert len(set(case.grid.points)) == len(set(case.grid.bounds)) == 1
