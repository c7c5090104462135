"""The estimate of the error that the steps make, and the advice that goes with it."""

import numpy as np
import pytest
from helpers import evolved, following, line, relative_distance, small, warnings_of
from mpi4py import MPI
from reference import Plain, gausson

import pdrlogse
from pdrlogse.case.registry import SCHEMES
from pdrlogse.schemes.base import Step
from pdrlogse.solver.starting import started
from pdrlogse.solver.time_error import ErrorSampler, TimeError

VARIANTS = [*({"scheme__name": name} for name in SCHEMES), {"scheme__start": "extrapolated"}]
FAINT = line(
    initial__gaussians=[{"amplitude": 0.01, "wavevector": 0.2}],
    grid={"points": 256, "bounds": [-24, 24]},
    time={"step": 0.05, "end": 8},
)


def error_of_the_faint_gausson(case):
    return relative_distance(evolved(case)[1], gausson(Plain(case).x, 8, -1, 0.01, [0], [0.2]))


def test_run_that_only_a_measurement_shows_to_be_wrong():
    assert error_of_the_faint_gausson(FAINT) == pytest.approx(0.026, abs=1e-3)
    warning = warnings_of(FAINT)["step"]
    assert (warning["quantity"], warning["worst"]) == ("time_error", pytest.approx(0.026, rel=0.1))
    fixed = following(FAINT, warning["message"])
    assert error_of_the_faint_gausson(fixed) < 4e-4
    assert warnings_of(fixed) == {}


@pytest.mark.parametrize("changes", [*VARIANTS, {"time__tolerance": 1e-6}], ids=str)
def test_estimate_is_near_the_true_error(changes):
    start = {"initial__gaussians": [{"wavevector": 3, "width": 0.8, "center": -3}]}
    fine = {"grid__points": 192, "time__step": 0.02 if "svm8" in changes.values() else 0.01}
    case = line(**start, **fine, **changes)
    with pdrlogse.Simulation(case) as simulation:
        truth = Plain(case).split4(simulation.gather(), 0.002, 500)
        assert simulation.time_error == 0
        simulation.advance()
        assert 0.7 < simulation.time_error / relative_distance(simulation.u, truth) < 4


@pytest.mark.parametrize("changes", [*VARIANTS, {"time__tolerance": 1e-6}], ids=str)
def test_sampling_does_not_change_the_field(changes, monkeypatch):
    case = small(time__step=0.005, **changes)
    sampled = evolved(case)[1]
    monkeypatch.setattr(TimeError, "is_due", lambda *_: False)
    assert np.array_equal(evolved(case)[1], sampled)


@pytest.mark.parametrize("changes", VARIANTS, ids=str)
def test_a_step_in_place_is_the_same_step(changes):
    stepper = started(small(**changes), MPI.COMM_SELF).stepper
    with stepper.problem:
        stepper.step()
        before, step = stepper.now.result, Step(0.01, 0.01, stepper.now.targets)
        apart = stepper.scheme.step(before, stepper.scheme.new_fields(), step).fields
        in_place = stepper.scheme.step(before, before.fields, step).fields
    assert np.array_equal(in_place.u, apart.u)
    for name, values in (apart.spectra | apart.real_fields).items():
        assert np.array_equal((in_place.spectra | in_place.real_fields)[name], values)


@pytest.fixture
def samples(monkeypatch):
    """Grows by one with each sample of the error."""
    taken, rate = [], ErrorSampler.rate
    monkeypatch.setattr(ErrorSampler, "rate", lambda *given: taken.append(1) or rate(*given))
    return taken


@pytest.mark.parametrize(("steps", "most"), [(1000, 15), (10_000, 45)])
def test_few_steps_are_sampled(steps, most, samples):
    evolved(line(time__step=1 / steps, scheme__name="strang"))
    assert 14 <= len(samples) <= most


def test_samples_thin_out_past_the_end_of_the_case(samples):
    with pdrlogse.Simulation(line(scheme__name="strang")) as simulation:
        simulation.advance(100)
    assert len(samples) < simulation.steps / 100


def test_on_data_with_zeros_the_better_scheme_is_named():
    case = line(initial__expression="x*abs(x)**0.51*exp(-x**2/2)", grid__points=256)
    first, last = evolved(case)
    truth = Plain(case).split4(first, 0.001, 1000)
    fixed = following(case, warnings_of(case)["step"]["message"])
    assert fixed.scheme.name == "split4"
    assert relative_distance(evolved(fixed)[1], truth) < relative_distance(last, truth) / 900
    assert "step" not in warnings_of(fixed)


def test_tolerance_that_is_too_loose_is_named():
    case = pdrlogse.load_case(FAINT, {"time.tolerance": 1e-2, "scheme.name": "strang"})
    fixed = following(case, warnings_of(case)["step"]["message"])
    assert error_of_the_faint_gausson(fixed) < 2e-3 < error_of_the_faint_gausson(case)


def test_restart_with_a_shorter_step_keeps_the_error_that_was_made():
    early = pdrlogse.run(pdrlogse.load_case(FAINT, {"time.end": 4}), "run", quiet=True)
    later = pdrlogse.load_case(FAINT, {"time.step": 0.01})
    assert (
        early.time_error
        < pdrlogse.run(later, "run", resume=True).time_error
        < 1.01 * early.time_error
    )
