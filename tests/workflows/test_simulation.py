"""The Python interface, adaptive steps and stiff potentials."""

import gc
import re
import weakref

import numpy as np
import pytest
from helpers import evolved, small
from support.folders import rows_of

import pdrlogse


def test_public_names():
    expected = (
        "Case InputError Observer RunError Simulation __version__ branch converge ground_state "
        "load_case open_diagnostics open_run open_sweep plot restart run stability "
        "stationary_state sweep tune verify"
    )
    assert pdrlogse.__all__ == expected.split()
    assert all(getattr(pdrlogse, name) for name in pdrlogse.__all__)


def test_time_is_exact_and_advance_lands():
    with pdrlogse.Simulation(small(time__step=0.1, scheme__name="split4")) as simulation:
        simulation.advance(0.3)
        assert (simulation.time, simulation.steps) == (0.3, 3)
        simulation.advance(0.35)
        simulation.step()
        assert (simulation.time, simulation.steps) == (0.45, 5)
        with pytest.raises(pdrlogse.InputError, match=r"at or after t = 0\.45"):
            simulation.advance(0.1)
        with pytest.raises(ValueError, match="read-only"):
            simulation.u[0, 0] = 1
    with pytest.raises(pdrlogse.InputError, match="closed"):
        simulation.step()


def test_initial_function_gets_the_coordinates():
    with pdrlogse.Simulation(small(), initial=lambda x, y: np.exp(-(x**2) + 1j * y)) as simulation:
        x, y = simulation.coordinates
        assert (x[1, 0], y[0, 1]) == (-10 + 20 / 48, -8 + 16 / 40)
        assert np.array_equal(simulation.u, np.exp(-(x**2) + 1j * y))


def test_failed_step_keeps_the_state():
    with pdrlogse.Simulation(small(time__step=5, scheme__sweeps=300)) as simulation:
        before = simulation.gather()
        with pytest.raises(pdrlogse.RunError, match=r"gave NaN\. Try time\.step"):
            simulation.step()
        assert simulation.time == 0
        assert np.array_equal(simulation.u, before)


@pytest.mark.full
def test_adaptive_steps_get_the_fast_collision_right():
    def field(changes):
        return evolved(pdrlogse.load_case("fast-collision-1d", changes))[1]

    def peaks(u):
        density = abs(np.fft.ifft(np.insert(np.fft.fft(u), 512, np.zeros(15 * 1024)))) ** 2
        return np.array([np.argmax(half) for half in np.split(density, 2)]) * 100 / density.size

    fine = field({"time.step": 1e-4, "scheme.name": "svm6"})
    tolerances = (1e-3, 1e-4, 1e-5)
    fields = [field({"time.tolerance": tolerance}) for tolerance in tolerances]
    assert abs(peaks(fields[1]) - peaks(fine)).max() < 0.05
    assert abs(peaks(field({})) - peaks(fine)).max() > 0.5
    for u, tolerance in zip(fields, tolerances, strict=True):
        assert 0.5 < np.linalg.norm(u - fine) / np.linalg.norm(fine) / tolerance < 3


@pytest.mark.parametrize("scheme", ["svm4", "split4", "strang", "ieq4", "etd4"])
def test_adaptive_run_lands_on_output_times_from_a_wild_guess(scheme):
    changes = {"time.tolerance": 1e-5, "time.step": 50, "output.snapshot_every": 0.3}
    case = pdrlogse.load_case("accuracy-1d", changes | {"scheme.name": scheme})
    assert pdrlogse.run(case, "run", quiet=True).warnings == []
    assert list(pdrlogse.open_run("run").time) == [0, 0.3, 0.6, 0.9, 1]
    assert rows_of("run")["step_size"][1:].sum() == pytest.approx(1)


def test_simulation_has_the_warnings_of_a_run():
    case = pdrlogse.load_case("fast-collision-1d")
    with pdrlogse.Simulation(case) as simulation:
        assert [warning["kind"] for warning in simulation.warnings] == ["step"]
        simulation.advance()
    kinds = [warning["kind"] for warning in simulation.warnings]
    assert kinds == ["step", "resolution", "boundary"]
    assert simulation.warnings == pdrlogse.run(case, "run", quiet=True).warnings


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("potential", ["x", "x * t"])
def test_simulation_frees_its_arrays_without_the_collector(closed, potential, backend):
    gc.disable()
    try:
        simulation = pdrlogse.Simulation(small(equation__potential=potential))
        simulation.advance()
        if closed:
            simulation.close()
        memory, buffers = weakref.ref(simulation.u.base), weakref.ref(simulation._problem.space)
        del simulation
        assert (memory(), buffers()) == (None, None)
    finally:
        gc.enable()


@pytest.mark.filterwarnings("ignore:Note. scheme.sweeps")
def test_stiff_potential_is_named_with_a_step_that_does():
    changes = {"equation.potential": "4 * x**2", "scheme.sweeps": 3}
    with pytest.raises(pdrlogse.InputError, match=r"potential is too stiff.*1024") as refusal:
        pdrlogse.Simulation(pdrlogse.load_case("accuracy-1d", changes))
    step = float(re.search(r"Set time.step = ([\d.e-]+),", str(refusal.value))[1])

    mild = pdrlogse.load_case("accuracy-1d", changes | {"time.step": 2 * step})
    assert pdrlogse.run(mild, "mild", quiet=True).warnings[0]["kind"] == "potential"
    for mend in ({"time.step": step}, {"time.tolerance": 1e-6}, {"scheme.name": "split4"}):
        _, last = evolved(pdrlogse.load_case("accuracy-1d", changes | mend))
        assert abs(last[:50]).max() < 1e-8
