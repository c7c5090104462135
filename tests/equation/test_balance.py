"""Equations that gain or lose: what is still conserved, the balance laws, and the absorber."""

from pathlib import Path

import numpy as np
import pytest
from helpers import coordinates_of, evolved, following, line, relative_distance, run, warnings_of
from support.folders import rows_of
from support.processes import cli

import pdrlogse

pytestmark = pytest.mark.slow

PAIR = [{"center": -1, "wavevector": 0.5}, {"center": 1.5, "amplitude": 0.5}]
CHANGING = {
    "driven": {"equation__potential": "x*sin(2*t)/2 + exp(-(x - t)^2)"},
    "loss and gain": {"equation__potential": "x^2/20 + 0.4j*x*exp(-x^2/4)"},
    "absorber": {
        "equation__absorber": {"width": 15.5},
        "grid__unbounded": False,  # the loss is a part of the problem
        "equation__potential": "cos(x)",
        "equation__powers": [{"coefficient": 1}],
        "equation__dispersion": 0.7,
    },
    "walls": {"equation__potential": "-0.5j*cos(t)*exp(-x^2)", "grid__boundaries": "dirichlet"},
}


def worst(column):
    return abs(rows_of("run")[column]).max()


@pytest.mark.parametrize("scheme", ["svm4", "split4", "etd4"])
@pytest.mark.parametrize("name", CHANGING)
def test_balance_laws_hold_and_nothing_warns(name, scheme):
    settings = {"grid__points": 384, "initial__gaussians": PAIR, "time__step": 0.002}
    result = run(line(scheme__name=scheme, **settings, **CHANGING[name]))
    assert (result.state, result.warnings) == ("finished", [])
    assert worst("energy_drift") > 1e-2
    assert worst("mass_drift") < 2e-15 if name == "driven" else worst("mass_drift") > 1e-2
    assert max(worst("mass_balance"), worst("energy_balance")) < 1e-7
    assert result.energy_balance == rows_of("run")["energy_balance"][-1]


def test_balance_shows_the_error_of_the_steps():
    def off(**changes):
        return abs(run(line(**CHANGING["driven"], **changes), overwrite=True).energy_balance)

    assert off(time__step=0.02) > 12 * off(time__step=0.01) > 0
    assert off(scheme__name="strang") > 30 * off()
    assert off(time__tolerance=1e-9, output__snapshot_every=0.0999) < 1e-8


def test_energy_of_a_quench_is_accounted_for():
    run(line(equation__potential="where(t < 0.5, 0, exp(-x^2))", time__step=0.005))
    assert worst("energy_drift") > 0.3
    assert worst("energy_balance") < 1e-8


def test_summary_info_and_picture_tell_of_the_balance():
    said = cli("run", "accuracy-1d", "--out=run", "--set=equation.potential=-0.1j")
    assert "Drift that the balance laws do not explain" in said
    assert "balance     current error" in cli("info", "run")
    assert "drift.png" in cli("plot", "run")


@pytest.mark.parametrize("sign", "+-")
def test_mass_beyond_floats_ends_the_run(sign):
    case = line(equation__lambda=0, equation__potential=f"{sign}50j", time__end=10)
    with pytest.raises(pdrlogse.RunError, match="Weaken the loss or gain"):
        evolved(pdrlogse.load_case(case, {"scheme.name": "strang"}))


@pytest.mark.parametrize(
    ("start", "strength", "end", "without", "published"),
    [
        ("exp(-x^2/2) + exp(-(x-7)^2/2 + 2i*x)/2", -1, 16, 0.73, 1.9e-5),
        ("exp(-x^2/2)", 1, 5, 0.19, 9.5e-4),
        ("sech(x^2/2)", -1, 30, 2.8e-2, 6.2e-3),
    ],
)
@pytest.mark.full
def test_default_absorber_stands_for_a_wide_box(start, strength, end, without, published):
    """`published` is what a plain NumPy run of the same layer gave."""

    def middle(widening=1, **changes):
        grid = {"points": 384 * widening, "bounds": [-24 * widening, 24 * widening]}
        case = line(
            equation__lambda=strength,
            grid=grid,
            time={"step": 0.005, "end": end},
            scheme__name="split4",
            initial__expression=start,
            **changes,
        )
        return evolved(case)[1][abs(coordinates_of(case)[0]) < 12]

    truth = middle(16)
    assert relative_distance(middle(), truth) == pytest.approx(without, rel=0.3)
    assert relative_distance(middle(equation__absorber__width=10), truth) < 3 * published


@pytest.mark.parametrize(("strength", "warns"), [(8, False), (0.2, True)])
def test_only_what_passes_through_the_absorber_is_warned_of(strength, warns):
    case = line(
        equation__absorber={"width": 10, "strength": strength},
        grid={"points": 384, "bounds": [-24, 24]},
        initial__gaussians=[{}, {"center": 7, "wavevector": 2, "amplitude": 0.5}],
        time={"step": 0.005, "end": 8},
    )
    found = warnings_of(case)
    assert list(found) == ["boundary"] * warns
    assert not warns or "let them through" in found["boundary"]["message"]


@pytest.mark.parametrize("scheme", ["svm4", "etd4", "split4", "ieq4"])
def test_absorber_that_is_too_stiff_is_refused_with_a_step_that_works(scheme):
    case = line(equation__absorber={"width": 6, "strength": 3000}, scheme__name=scheme)
    with pytest.raises(pdrlogse.InputError, match=r"equation\.absorber is too stiff") as refusal:
        pdrlogse.Simulation(case)
    first, last = evolved(following(case, str(refusal.value)))
    assert abs(abs(last) - abs(first)).max() < 1e-6


def test_driven_potential_is_checked_over_the_whole_run():
    with pytest.raises(pdrlogse.InputError, match="too stiff"):
        pdrlogse.Simulation(line(equation__potential="100*t*x^2"))
    with pytest.raises(pdrlogse.InputError, match=r"not finite at the point \(-16\) at t = 0\.6"):
        pdrlogse.Simulation(line(equation__potential="sqrt(0.5 - t)"))
    assert "aliasing" in warnings_of(line(equation__potential="t*cos(30*x)"))


@pytest.mark.parametrize("wall", ["exp(x^2/8)", "1e12 * (abs(x) > 10)"])
def test_high_wall_does_not_hide_a_loss(wall):
    result = run(line(equation__potential=f"{wall} - 0.1j", scheme__name="strang"))
    assert result.mass_drift == pytest.approx(np.expm1(-0.2))


def test_imaginary_part_that_is_round_off_is_none():
    assert run(line(equation__potential="x^2/9 * exp(i*x) / exp(i*x)")).mass_balance is None


def test_adaptive_steps_do_not_skip_a_pulse():
    pulse = "2 * cos(pi*x/4) * exp(-((t - 5.3)/0.1)^2)"
    case = line(equation__lambda=1, equation__potential=pulse, initial__expression="1", time__end=6)
    adaptive = pdrlogse.load_case(case, {"time.tolerance": 1e-6, "time.step": 0.05})
    assert relative_distance(evolved(adaptive)[1], evolved(case)[1]) < 1e-5


@pytest.mark.parametrize("pulse", ["20*exp(-((t - 0.37)/0.01)^2)", "5*(0.32 < t < 0.35)"])
def test_very_uneven_steps_do_not_spoil_the_balance(pulse):
    run(line(equation__potential=f"x * {pulse}", time__tolerance=1e-4, time__step=0.02))
    assert worst("energy_balance") < 1e-3 * worst("energy_drift")


def test_faded_field_gets_no_warning():
    fading = {"equation__potential": "-1j", "equation__epsilon": 1e-3, "initial__expression": "1"}
    assert warnings_of(line(**fading, time__end=15, scheme__name="split4")) == {}


def test_messages_blame_the_potential_where_it_is_the_cause():
    with pytest.raises(pdrlogse.InputError, match="potential is too stiff"):
        evolved(line(equation__potential="-1e4j * (abs(x) > 14)", equation__absorber__width=1))
    with pytest.raises(pdrlogse.RunError, match="potential is finite at that time"):
        evolved(line(equation__potential="sqrt(abs(t - 0.5) - 0.02)"))


def test_new_run_from_a_snapshot_tells_that_the_drive_begins_again():
    run(case := line(equation__potential="x * sin(t)", time__end=0.1), "first")
    run(pdrlogse.load_case(case, {"initial.file": "first/snapshots/step-000000010.h5"}))
    assert "replace t with (t + 0.1)" in Path("run/run.log").read_text()
