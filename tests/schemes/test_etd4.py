"""The exponential scheme against figures from a plain NumPy version, and against that version."""

import re

import numpy as np
import pytest
from helpers import evolved, small
from reference import Plain, gausson

import pdrlogse

pytestmark = pytest.mark.slow

ETD4 = {"scheme.name": "etd4"}


def error_and_drift(wavevector, step, end, epsilon=1e-15):
    start = [{"wavevector": [wavevector]}]
    case = pdrlogse.load_case(
        "accuracy-1d", ETD4 | {"initial.gaussians": start, "time": {"step": step, "end": end}}
    )
    case = pdrlogse.load_case(case, {"equation.epsilon": epsilon})
    plain, (first, last) = Plain(case), evolved(case)
    error = plain.norm(last - gausson(plain.x, end, -1, 1, [0], [wavevector]))
    return error, abs(plain.energy(last) / plain.energy(first) - 1)


def test_errors_on_a_moving_gausson():
    errors = [error_and_drift(1, 1 / steps, 1)[0] for steps in (20, 40, 80)]
    assert errors == pytest.approx([5.204e-6, 3.220e-7, 2.006e-8], rel=3e-4)


def test_resting_gausson():
    """It stands still in the turning frame, so all that is left is the error of ε."""
    assert error_and_drift(0, 0.025, 10)[0] < 1e-13
    error, drift = error_and_drift(0, 0.025, 10, epsilon=1e-12)
    assert error == pytest.approx(4e-11, abs=0.5e-11)
    assert drift < 2e-15


@pytest.mark.full
def test_48_steps_on_the_default_case():
    def last(changes):
        return evolved(pdrlogse.load_case("pendulum-2d", changes | {"time.end": 1}))[1]

    truth = last({"scheme.name": "split4", "time.step": 1 / 400})
    error = np.linalg.norm(last(ETD4 | {"time.step": 1 / 48}) - truth) / 16
    assert error == pytest.approx(8.9e-7, abs=0.05e-7)


@pytest.mark.parametrize(
    "case",
    [
        small(),
        small(equation__lambda=0.7, time__step=0.02),
        small(equation__regularization="square", equation__epsilon=0.1, grid__points=[49, 37]),
        pdrlogse.load_case("collision-1d", {"time.end": 0.2}),
        pdrlogse.load_case("collision-3d", {"time.end": 0.1, "grid.points": [29, 22, 19]}),
    ],
    ids=["pair", "defocusing", "square", "1-D", "3-D"],
)
def test_etd4_is_the_plain_scheme(case):
    first, last = evolved(pdrlogse.load_case(case, ETD4))
    steps = round(case.time.end / case.time.step)
    assert abs(Plain(case).etd4(first, case.time.step, steps) - last).max() < 1e-11


def test_etd4_in_a_potential_is_the_plain_scheme():
    case = small(equation__potential="0.2*x**2 + cos(y)", scheme__name="etd4")
    plain, (first, last) = Plain(case), evolved(case)
    plain.potential = 0.2 * plain.x[0] ** 2 + np.cos(plain.x[1])
    assert abs(plain.etd4(first, 0.01, 20) - last).max() < 1e-11


@pytest.mark.parametrize(("points", "grows"), [(256, False), (1024, True)])
def test_potential_is_warned_of_only_where_the_grid_has_modes_that_resonate(points, grows):
    trap = {"equation.potential": "x**2", "initial.gaussians": [{}], "grid.points": points}
    case = pdrlogse.load_case("accuracy-1d", ETD4 | trap | {"time": {"step": 0.004, "end": 50}})
    with pdrlogse.Simulation(case) as simulation:
        assert ("potential" in [warning["kind"] for warning in simulation.warnings]) == grows
        simulation.advance()
    spectrum = np.fft.fft(simulation.u)
    noise = np.linalg.norm(spectrum[abs(Plain(case).k[0]) > 12]) / np.linalg.norm(spectrum)
    assert noise > 1e-9 if grows else noise < 1e-13


def test_too_stiff_a_potential_is_refused_with_a_step_that_does():
    changes = ETD4 | {"equation.potential": "4 * x**2"}
    with pytest.raises(pdrlogse.InputError, match="potential is too stiff") as refusal:
        pdrlogse.Simulation(pdrlogse.load_case("accuracy-1d", changes))
    step = float(re.search(r"Set time.step = ([\d.e-]+),", str(refusal.value))[1])
    _, last = evolved(pdrlogse.load_case("accuracy-1d", changes | {"time.step": step}))
    assert abs(last[:50]).max() < 1e-8
