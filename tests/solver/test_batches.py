"""Batches of steps, against the same steps taken singly."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from helpers import line, run, small
from support.folders import final_field

import pdrlogse
from pdrlogse.case.registry import SCHEMES
from pdrlogse.solver import batches
from pdrlogse.solver.stepper import Stepper

pytestmark = pytest.mark.usefixtures("compiled_backend")

PAIR = {"initial__expression": "exp(-(x - 2)**2 / 2) + exp(-(x + 2)**2 / 2 + 0.3i * x)"}
LONG = {"time__step": 0.005, "time__end": 3.0012, "output__snapshot_every": 0.7003}
CASES = {
    **{name: line(scheme__name=name, **PAIR, **LONG) for name in SCHEMES},
    "extrapolated": line(scheme__start="extrapolated", **PAIR, **LONG),
    "at rest": line(**LONG),
    "every seventh row": line(output__diagnostics_every=7, **PAIR, **LONG),
    "warned": line(grid__bounds=[-6, 6], grid__points=30, **PAIR, **LONG),
    "terms and walls": line(
        equation__potential="x**2 / 4",
        equation__powers=[{"coefficient": 0.5}],
        grid__points=101,
        grid__boundaries="neumann",
        output__observables={"right": "density * (x > t)", "slope": "abs(u_x)**2"},
        output__diagnostics_every=20,
        **PAIR,
        **LONG,
    ),
    "plane": small(scheme__name="etd4", **LONG),
    "block": line(grid__points=[12, 10, 9], grid__bounds=[[-4, 4]] * 3, **LONG),
}


@contextlib.contextmanager
def singly():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "MOST_POINTS", 0)
        yield


@pytest.fixture
def single_steps(monkeypatch):
    """It gets an entry for each step that is not in a batch."""
    taken, step = [], Stepper.step
    monkeypatch.setattr(Stepper, "step", lambda *given: (taken.append(1), step(*given)))
    monkeypatch.setattr(batches, "SECONDS", 60)  # compiling would cut the batches short
    return taken


def assert_same_runs(first, second):
    assert Path(first, "diagnostics.csv").read_text() == Path(second, "diagnostics.csv").read_text()
    assert pdrlogse.open_run(first).u.equals(pdrlogse.open_run(second).u)


@pytest.mark.parametrize("name", CASES)
def test_run_in_batches_has_the_bits_of_single_steps(name, single_steps):
    batched = run(CASES[name], "batched")
    assert len(single_steps) < batched.step / 3
    with singly():
        single = run(CASES[name], "single")
    assert_same_runs("batched", "single")
    assert (batched.time_error, batched.warnings) == (single.time_error, single.warnings)
    assert batched.warnings or name != "warned"


@pytest.mark.parametrize(
    ("limit", "value"), [("SECONDS", 0), ("MOST_PATHS", 1), ("MOST_STEPS", 5), ("LEAST_STEPS", 0)]
)
def test_where_batches_end_changes_no_bit(limit, value, monkeypatch):
    run(CASES["svm4"], "usual")
    monkeypatch.setattr(batches, limit, value)
    run(CASES["svm4"], "limited")
    assert_same_runs("usual", "limited")


def test_batch_ends_with_the_first_step_after_its_time(monkeypatch):
    monkeypatch.setattr(batches, "SECONDS", 60)
    with pdrlogse.Simulation(line(scheme__name="strang", time__end=100)) as simulation:
        simulation.advance(0.5)
        monkeypatch.setattr(batches, "SECONDS", 0)
        assert simulation._stepper.step_batch(100)
        assert simulation.steps == 51


@pytest.mark.parametrize("name", ["extrapolated", "ieq4", "every seventh row"])
def test_restart_within_a_batch_changes_no_bit(name):
    case = pdrlogse.load_case(CASES[name], {"output.checkpoint_every": 1.115})
    run(case, "unbroken")

    def stop(simulation):
        if simulation.time > 1.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(case, "broken", observers=pdrlogse.Observer(stop, every=1.335))
    pdrlogse.restart("broken", quiet=True)
    assert np.array_equal(final_field("broken"), final_field("unbroken"))
    assert_same_runs("broken", "unbroken")


def test_observers_see_the_steps_that_they_ask_for(single_steps):
    def seen():
        found = []
        observers = [
            pdrlogse.Observer(lambda one: found.append((one.steps, one.time, one.energy)), every)
            for every in (0.25, 1 / 3)
        ]
        with pdrlogse.Simulation(CASES["etd4"]) as simulation:
            for time in (1, 1.0031, 4):
                simulation.advance(time, observers=observers)
        return found

    batched = seen()
    assert len(single_steps) < 200
    with singly():
        assert batched == seen()
    assert [steps for steps, *_ in batched[:6]] == [0, 0, 50, 67, 100, 134]


def test_step_that_fails_within_a_batch_leaves_the_last_good_one(single_steps):
    """Strang splitting lets the energy drift, until it passes a limit that is set here."""
    case = line(scheme__name="strang", time__end=100, **PAIR)

    def failure():
        with pdrlogse.Simulation(case) as simulation:
            simulation._stepper._checks._energy_limit = 2e-6
            with pytest.raises(pdrlogse.RunError) as error:
                simulation.advance()
            return str(error.value), simulation.steps, simulation.u.tobytes()

    batched = failure()
    assert len(single_steps) < batched[1]
    with singly():
        assert batched == failure()
