"""What the box stands for: absorbing layers, rings and endless backgrounds."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import coordinates_of, evolved, following, line, relative_distance, run, warnings_of
from support.folders import files_of

import pdrlogse
from pdrlogse.diagnostics.scattering import scattered
from pdrlogse.storage.header import read_header

pytestmark = pytest.mark.slow

LAYERS = {
    "absorber": {"equation__absorber__width": 4},
    "typed": {"equation__potential": "-8j * (max(abs(x) - 8, 0) / 4)^4"},
    "before walls": {"equation__absorber__width": 4, "grid__boundaries": "neumann"},
}


def boxed(**changes):
    return line(grid={"points": 128, "bounds": [-12, 12]}, scheme__name="split4", **changes)


def error_of_free_packet(case):
    """In |x| < 8, against the exact solution."""
    (x,), spread = coordinates_of(case), 1 + 2j * case.time.end
    exact = np.exp(-(x**2) / (2 * spread)) / np.sqrt(spread)
    return relative_distance(evolved(case)[1][abs(x) < 8], exact[abs(x) < 8])


def box_error(case):
    return pdrlogse.verify(case, quiet=True).error.sel(source="box").item()


def test_scattering_by_a_square_barrier_and_a_wall():
    k, height, width = np.linspace(0.2, 3, 8), 2.0, 1.5
    q = np.sqrt(k**2 - height + 0j)
    exact = 1 / (1 + abs(height * np.sin(q * width) / (2 * k * q)) ** 2)
    found = scattered(k, np.array([height, height, height, 0.0]), width / 3)
    assert found.transmitted == pytest.approx(exact)
    assert abs(found.reflected) ** 2 == pytest.approx(1 - exact)
    for parity in (1, -1):
        reflected = scattered(k, np.zeros(1), width, parity).reflected
        assert reflected == pytest.approx(parity * np.exp(2j * k * width))


@pytest.mark.parametrize("layers", LAYERS)
def test_layer_that_reflects_slow_waves_is_warned_of_and_verified(layers):
    case = boxed(equation__lambda=0, time={"step": 0.02, "end": 20}, **LAYERS[layers])
    error, warning = error_of_free_packet(case), warnings_of(case)["boundary"]
    assert error > 0.5
    assert 0.5 < warning["worst"] / error < 2
    assert 1 / 3 < box_error(case) / error < 3
    assert ("Remove the layers from" in warning["message"]) == (layers == "typed")

    advised = pdrlogse.load_case(following(case, warning["message"]), {"equation.potential": None})
    assert error_of_free_packet(advised) < 1e-3


def test_layer_that_does_its_job_is_not_warned_of():
    case = boxed(equation__lambda=0, time__end=1.5, **LAYERS["typed"])
    assert error_of_free_packet(case) < 1e-4
    assert warnings_of(case) == {}


def test_layer_that_takes_what_a_trap_would_return():
    swinging = {"initial__gaussians": [{"wavevector": 4.5}], "equation__potential": "x^2/4"}
    warning = warnings_of(boxed(**swinging, **LAYERS["absorber"], time__end=3))["boundary"]
    assert "the potential would have reflected" in warning["message"]


def test_advice_holds_under_a_drive():
    driven = {"equation__lambda": 0, "equation__potential": "0.3*x*cos(t)", "time__end": 6}
    case = boxed(**driven, **LAYERS["absorber"], time__step=0.02)
    assert "boundary" not in warnings_of(following(case, warnings_of(case)["boundary"]["message"]))


def test_layer_that_swallows_a_background():
    warning = warnings_of(bump(**LAYERS["absorber"]))["boundary"]
    assert "will absorb its background" in warning["message"]


def test_layer_that_is_switched_off_leaves_the_edge_watched():
    layer, start = f"{LAYERS['typed']['equation__potential']} * (t < 0.5)", [{"wavevector": 3}]
    case = boxed(equation__potential=layer, initial__gaussians=start, time__end=2)
    assert warnings_of(case)["boundary"]["quantity"] == "edge_mass"


@pytest.mark.parametrize(
    ("loss", "unbounded"),
    [("-8j*max(0, (abs(x) - 1)/11)^2", None), ("-30j*(x/12)^4", None), ("-0.1j*x^2", True)],
)
def test_wide_typed_layer_is_watched(loss, unbounded):
    case = boxed(equation__lambda=0, equation__potential=loss, grid__unbounded=unbounded)
    (warning,) = [one for one in run(case).warnings if one["kind"] == "boundary"]
    assert "Remove the layers from" in warning["message"]
    assert "treated as absorbing layers in x" in Path("run/run.log").read_text()


def test_restart_may_say_what_the_box_stands_for():
    assert run(bump(time__end=0.3)).warnings == []
    result = pdrlogse.restart("run", {"time.end": 3, "grid.unbounded": True}, quiet=True)
    assert [one["quantity"] for one in result.warnings] == ["background"]


@pytest.mark.parametrize(("wavevector", "warns"), [(3, True), (-3, False)])
def test_start_within_a_layer(wavevector, warns):
    start = [{}, {"center": -11, "wavevector": wavevector}]
    case = line(initial__gaussians=start, equation__absorber__width=8, grid__points=192)
    with pdrlogse.Simulation(case) as simulation:
        assert [one["quantity"] for one in simulation.warnings] == ["in_layers"] * warns


@pytest.mark.parametrize("loss", ["-0.3j", "-0.01j * x^2", "-1j * exp(-(x - 5)^2)", "0.1j*sin(x)"])
def test_loss_that_is_no_layer_is_not_taken_for_one(loss):
    with pdrlogse.Simulation(boxed(equation__potential=loss)) as simulation:
        assert simulation._diagnostics.boundary.layers == []


@pytest.mark.parametrize(
    "changes",
    [
        {"equation__lambda": 0, **LAYERS["absorber"]},
        {"equation__lambda": 1, "initial__expression": "1 + exp(-x^2)", "grid__unbounded": True},
    ],
    ids=["layers", "background"],
)
def test_watch_goes_on_through_a_restart(changes):
    whole = run(boxed(time__end=4, **changes), "whole")
    run(boxed(time__end=2.53, **changes), "broken")
    assert pdrlogse.restart("broken", {"time.end": 4}, quiet=True).warnings == whole.warnings != []
    ours, theirs = (read_header(files_of(name)[-1]).boundary for name in ("whole", "broken"))
    assert json.loads(ours) == json.loads(theirs)


def bump(**changes):
    return boxed(equation__lambda=1, initial__expression="1 + exp(-x^2)", **changes)


@pytest.mark.parametrize("boundaries", ["periodic", "neumann"])
def test_waves_that_come_back_on_an_endless_background(boundaries):
    keys = {"grid__unbounded": True, "grid__boundaries": boundaries}
    assert warnings_of(bump(time__end=0.7, **keys)) == {}
    case = bump(time__end=3, **keys)
    assert warnings_of(case)["boundary"]["quantity"] == "background"

    wide = pdrlogse.load_case(case, {"grid.points": 640, "grid.bounds": [-60, 60]})
    error = relative_distance(evolved(case)[1], evolved(wide)[1][256:384])
    assert error > 0.01
    assert box_error(case) == pytest.approx(error, rel=0.1)


def test_flowing_background_from_a_file_is_continued_as_it_flows():
    (x,) = coordinates_of(case := bump(grid__unbounded=True, time__end=0.5))
    np.save("u.npy", (1 + np.exp(-(x**2)) / 5) * np.exp(1j * np.pi * x / 4))
    case = pdrlogse.load_case(case, {"initial.file": "u.npy"})
    assert box_error(case) < 1e-8
    assert box_error(pdrlogse.load_case(case, {"time.end": 3})) > 0.01


@pytest.mark.parametrize("start", ["1 + exp(-x^2)", "exp(-x^2/2 + 3j*x)"])
def test_ring_has_no_error_from_its_box(start):
    case = boxed(initial__expression=start, grid__unbounded=False, time__end=2)
    assert "boundary" not in warnings_of(case)
    assert box_error(case) == 0


@pytest.mark.parametrize(
    ("case", "said"),
    [
        (bump(), "assumed to be periodic in x"),
        (boxed(), "assumed to represent an unbounded domain"),
        (bump(grid__unbounded=False), None),
        (bump(grid__boundaries="neumann"), None),
    ],
    ids=["ring", "line", "given", "walls"],
)
def test_log_says_what_was_assumed(case, said):
    run(pdrlogse.load_case(case, {"time.end": 0.01}))
    log = Path("run/run.log").read_text()
    assert said in log if said else "unbounded" not in log


def test_unbounded_is_one_value_or_one_for_each_axis():
    assert boxed(grid__unbounded=["true"]).grid.unbounded is True
    for wrong, cause in (([True, False], "one entry for each axis"), ("ring", "true or false")):
        with pytest.raises(pdrlogse.InputError, match=f"grid.unbounded: .*{cause}"):
            boxed(grid__unbounded=wrong)


def test_background_on_other_points_is_not_taken_for_a_wave():
    run(bump(grid__unbounded=True, time__end=0.2))
    changes = {"grid.points": 200, "time.end": 0.4}
    assert pdrlogse.restart("run", changes, out="finer", quiet=True).warnings == []
