"""Users' own code between the steps, and what it can ask of a simulation."""

import numpy as np
import pytest
import scipy.fft
from helpers import evolved, line, run, small
from reference import Plain
from support.folders import assert_same_run, rows_of, status_of

import pdrlogse
from pdrlogse import InputError, Observer, Simulation


def test_observers_follow_their_schedules():
    seen = []
    observers = [
        Observer(lambda simulation, name=name: seen.append((name, simulation.time)), every)
        for name, every in {"on": np.float64(0.08), "off": 0.075}.items()
    ]
    with Simulation(small()) as simulation:
        simulation.advance(0, observers=observers)
        simulation.advance(0.1, observers=observers)
        simulation.advance(observers=observers)
    assert seen == [("on", 0), ("off", 0), ("on", 0.08), ("off", 0.08), ("off", 0.15), ("on", 0.16)]


@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_observers_see_a_run_and_leave_it_alone(tolerance):
    case = small(time__tolerance=tolerance, output__observables={"right": "density * (x > 0)"})
    seen = {}

    def watch(simulation):
        seen[simulation.time] = simulation.observables["right"]

    run(case, "watched", observers=[watch, Observer(Simulation.gather, 0.013)])
    run(case, "alone")
    assert_same_run("watched", "alone")
    assert seen == dict(rows_of("alone")[["time", "right"]].tolist())


def test_run_whose_observer_raises_is_saved_and_goes_on():
    seen = []

    def watch(simulation):
        seen.append(simulation.steps)
        if simulation.steps == 7:
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        run(small(), observers=watch)
    status = status_of("run")
    assert (status["state"], status["step"]) == ("failed", 7)
    assert "ZeroDivisionError('mine')" in status["reason"]
    assert pdrlogse.restart("run", observers=watch, quiet=True).state == "finished"
    assert seen == [*range(21)]
    assert_same_run("run", run(small(), "unbroken"))


@pytest.mark.parametrize("method", [Simulation.step, Simulation.advance, Simulation.close])
def test_observer_may_only_look(method):
    with Simulation(small()) as simulation:
        with pytest.raises(InputError, match="not step or close"):
            simulation.advance(observers=method)
        simulation.advance()
        assert np.array_equal(simulation.u, evolved(small())[1])


def test_simulation_of_a_run_ends_with_it():
    kept = []
    run(small(), observers=Observer(kept.append, 1))
    with pytest.raises(InputError, match="closed"):
        kept[0].step()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((print, 0), "positive"), ((print, "often"), "`every=`"), ((0.1, print), "needs a function")],
)
def test_bad_observers(arguments, message):
    with pytest.raises(InputError, match=message):
        Observer(*arguments)


def test_cell_sizes_and_integrals():
    with Simulation(case := small(output__observables={"Right": "density * (x > 0)"})) as sim:
        sim.advance(0.05)
        assert sim.cell_sizes == pytest.approx((20 / 48, 16 / 40))
        assert sim.integrate(1) == pytest.approx(20 * 16)
        assert sim.integrate(sim.u) == pytest.approx(Plain(case).cell * sim.u.sum())
        right = sim.integrate(
            abs(sim.u) ** 2 * np.where(np.isin(x := sim.coordinates[0], (-10, 0)), 0.5, x > 0)
        )
        with pytest.raises(InputError, match="whose shape is"):
            sim.integrate(np.ones(3))
    assert sim.observables == {"Right": pytest.approx(right, rel=1e-13)}


@pytest.mark.parametrize(
    ("boundaries", "wave", "transform"),
    [
        ("periodic", "exp(-3j*pi*x/16)", np.fft.fft),
        ("neumann", "cos(3*pi*(x + 16)/16)", scipy.fft.dct),
        ("dirichlet", "sin(3*pi*(x + 16)/16)", scipy.fft.dst),
    ],
)
def test_wavenumbers_go_with_the_usual_transforms(boundaries, wave, transform):
    with Simulation(line(grid__boundaries=boundaries, initial__expression=wave)) as simulation:
        found = simulation.wavenumbers[0][abs(transform(simulation.u)).argmax()]
    assert found == pytest.approx((-3 if boundaries == "periodic" else 3) * np.pi / 16)
