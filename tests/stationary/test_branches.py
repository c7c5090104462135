"""`stationary --follow` and `branch`."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import condensate, line, square
from support.folders import field_in
from support.processes import cli, command, finish, started, wait_for

import pdrlogse


def repulsive(w, half_width=12, **changes):
    equation = {"lambda": -4, "epsilon": 0, "potential": "-w^2 * x^2"}
    start = f"exp(-{2 + math.sqrt(4 - w**2)} * x^2/2)"
    return square(128, half_width, start, 1, equation=equation, parameters={"w": w}, **changes)


def followed(case, key, end, out=None, **options):
    return pdrlogse.branch(case, key, end, out, quiet=True, **options)


@pytest.mark.slow
def test_branch_in_a_repulsive_trap_passes_its_fold_and_returns():
    """In this box the potential outweighs the logarithm of round-off, which must not grow."""
    first = 1.5
    curve = followed(repulsive(first), "parameters.w", 3, mass=1)
    w, (fold,) = curve.value.values, np.flatnonzero(curve.event == "fold")
    assert (curve.state, w[0], w[fold], w[-1]) == ("finished", first, pytest.approx(2), first)
    assert "turned back" in curve.reason
    others = np.arange(len(w)) != fold
    a = 2 + np.sign(fold - np.arange(len(w))) * np.sqrt(np.maximum(4 - w**2, 0))
    mu = a - 4 * np.log(np.sqrt(a / np.pi))
    assert curve.chemical_potential.values[others] == pytest.approx(mu[others], abs=1e-6)
    s = a[:, None] * np.arange(1, 20)
    fastest = 2 * np.emath.sqrt(s * (s - 4)).imag.max(axis=1)
    assert curve.growth_rate.values[others] == pytest.approx(fastest[others], abs=1e-6)
    assert list(pdrlogse.plot(curve)) == ["branch"]


@pytest.mark.parametrize(("key", "end"), [("grid.bounds.0.1", 6), ("equation.lambda", -2)])
@pytest.mark.slow
def test_uniform_field_loses_its_stability_where_the_longest_wave_fits(key, end):
    case = line(grid={"points": 16, "bounds": [0, 4]}, initial__expression="1")
    curve = followed(case, key, end)
    (change,) = curve.value.values[curve.event == "stability change"]
    threshold = math.pi * math.sqrt(2) if "bounds" in key else -(math.pi**2) / 8
    assert (change, curve.value[-1]) == (pytest.approx(threshold, abs=2e-4), end)
    is_beyond = abs(curve.value) > abs(threshold)
    assert ((curve.growth_rate > 0) == is_beyond).all()


@pytest.mark.parametrize(
    ("key", "end", "start"),
    [("mass", 4, {"mass": 2}), ("chemical_potential", -4, {"chemical_potential": -1})],
)
@pytest.mark.slow
def test_solitons_by_their_mass_and_by_their_chemical_potential(key, end, start):
    equation = {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": -2}]}
    curve = followed(square(384, 24, "1/cosh(x)", 1, equation=equation), key, end, **start)
    assert curve.chemical_potential.values == pytest.approx(-(curve.mass.values**2) / 4, abs=1e-7)
    assert (curve[key][-1], curve.growth_rate.max()) == (pytest.approx(end), 0)


@pytest.mark.parametrize(
    ("case", "key", "end", "options", "state", "reason"),
    [
        (square(64, 8, dimensions=1), "equation.lambda", 1, {}, "failed", "edge of the box"),
        (square(32, 8, dimensions=1), "equation.lambda", -50, {}, "failed", "Raise grid.points"),
        (
            square(48, 8, dimensions=1, equation=condensate(1)),
            "chemical_potential",
            0,
            {"chemical_potential": 0.7},
            "finished",
            "a mode of the linear equation at chemical_potential = 0.5000",
        ),
    ],
    ids=["box", "grid", "linear"],
)
@pytest.mark.full
def test_branch_that_cannot_reach_its_end_says_why(case, key, end, options, state, reason):
    curve = pdrlogse.branch(case, key, end, **options)
    assert curve.state == state
    assert reason in curve.reason


def double_well(start, tilt=0):
    equation = {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": -1}]}
    equation["potential"] = f"x^2/4 + 4*exp(-x^2) + {tilt} * x"
    return square(64, 8, start, 1, equation=equation)


@pytest.mark.parametrize(("tilt", "end"), [(1e-4, 10), (1e-5, 3)])
@pytest.mark.slow
def test_branch_does_not_jump_where_a_tilt_unfolds_a_pitchfork(tilt, end):
    case = double_well("exp(-(x-2)^2/2) + exp(-(x+2)^2/2)", tilt)
    curve = followed(case, "mass", end, mass=0.05)
    assert (curve.growth_rate.max(), curve.value[-1]) == (0, end)
    assert curve.energy[-1] == pytest.approx(pdrlogse.ground_state(case, mass=end).energy)


@pytest.mark.slow
def test_branch_turns_back_where_it_meets_the_uniform_field():
    equation = {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": -1}]}
    case = square(32, math.pi, "1 + 0.8*cos(x)", 1, equation=equation)
    curve = followed(case, "mass", 1, mass=4)
    assert curve.value.values[curve.event == "fold"] == pytest.approx([math.pi], abs=1e-6)


def test_well_beside_a_free_gausson_is_no_fold():
    case = line(equation__potential="a * exp(-(x-1)^2)", parameters={"a": 0})
    curve = pdrlogse.branch(case, "parameters.a", -0.4)
    assert (curve.state, curve.sizes["point"]) == ("failed", 1)


@pytest.mark.slow
def test_free_gausson_only_scales_with_its_mass():
    curve = followed(square(64, 8, dimensions=1, equation__epsilon=0), "mass", 2, mass=1)
    mu = 1 - np.log(curve.value.values / math.sqrt(math.pi))
    assert (curve.state, curve.chemical_potential.values) == ("finished", pytest.approx(mu))


@pytest.mark.slow
def test_stopped_branch_goes_on_to_the_same_bits():
    case, arguments = repulsive(1.99, 6, grid__points=48), ("parameters.w", 3)
    whole = followed(case, *arguments, "whole")
    while (parts := followed(case, *arguments, "parts", walltime=0.01)).state == "stopped":
        assert parts.reason == "walltime"
    assert parts.drop_vars("file").equals(whole.drop_vars("file"))
    assert np.array_equal(*(field_in(one.file.values[-1]) for one in (whole, parts)))
    assert Path("whole/branch.csv").read_text() == Path("parts/branch.csv").read_text()
    last = pdrlogse.stability(parts.file.values[-1], modes=0, quiet=True)
    assert last.growth_rate == pytest.approx(parts.growth_rate.values[-1])

    for other in ({"mass": 7}, {"initial": lambda x: np.exp(-(x**2))}):
        with pytest.raises(pdrlogse.InputError, match="holds another branch"):
            followed(case, *arguments, "parts", **other)
    with pytest.raises(pdrlogse.InputError, match="holds a branch"):
        pdrlogse.run(line(), "parts")


@pytest.mark.full
def test_command_stops_on_a_signal_and_goes_on_to_a_farther_end():
    words = ["stationary", "unstable-gausson-1d", "--out=curve", "--follow"]
    with started(command(*words, "equation.lambda=-4.2")) as process:
        wait_for(Path("curve/states/point-0001.h5").exists)
        process.send_signal(signal.SIGTERM)
        assert "Stopped (SIGTERM)" in finish(process, status=75)
    assert "stopped (SIGTERM)" in cli("info", "curve")
    said = cli(*words, "equation.lambda=-4.25")
    assert "Resuming from point" in said
    assert "has reached equation.lambda = -4.25." in said
    assert cli("plot", "curve").split() == ["curve/plots/branch.png"]


@pytest.mark.parametrize(
    ("key", "end", "message"),
    [
        ("w", 2, "Did you mean parameters.w"),
        ("grid.points.0", 256, "no real-valued key"),
        ("time.step", 1, "do not depend on time.step"),
        ("parameters.w", 1, "is 1 already"),
        ("equation.dispersion", -1, "equation.dispersion: it must be between"),
        ("mass", -1, "must be a positive"),
        ("chemical_potential", 1, "give its first value"),
    ],
)
def test_refusals(key, end, message):
    with pytest.raises(pdrlogse.InputError, match=message):
        followed(repulsive(1), key, end, "curve")
    assert not Path("curve").exists()
