"""initial.perturbation and initial.mode."""

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, relative_distance, run
from support.folders import field_in

import pdrlogse

NOISY = {"initial__perturbation": "1e-3 * noise * abs(u)", "time__end": 0.05}


def start_of(case, **options):
    with pdrlogse.Simulation(case, **options) as simulation:
        return simulation.gather()


def test_perturbation_is_added_to_every_kind_of_data():
    case = line(initial__perturbation="i * x * u + density")
    (x,) = coordinates_of(case)
    np.save("start.npy", u := np.exp(-(x**2) / 2))
    starts = [
        start_of(case),
        start_of(pdrlogse.load_case(case, {"initial.expression": "exp(-x^2/2)"})),
        start_of(pdrlogse.load_case(case, {"initial.file": "start.npy"})),
        start_of(line(initial={"perturbation": case.initial.perturbation}), initial=u),
    ]
    assert np.allclose(starts, u + 1j * x * u + u**2, rtol=0, atol=1e-15)


def test_noise_has_its_size_and_follows_the_seed():
    flat = {"initial__expression": "2", "grid__points": 4096, **NOISY}
    first, again, other = (start_of(line(**flat, initial__seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.std(first) == pytest.approx(2e-3, rel=0.03)
    assert np.std(first - other) == pytest.approx(2e-3 * np.sqrt(2), rel=0.03)


def test_folder_adds_the_noise_to_data_from_python_only_once():
    case, given = line(**NOISY), {"initial": lambda x: np.exp(-(x**2))}
    run(case, **given)
    first = field_in("run/snapshots/step-000000000.h5")
    assert np.array_equal(start_of(pdrlogse.load_case("run/case.toml")), first)
    assert run(line(**NOISY | {"time__end": 0.1}), resume=True, **given).state == "finished"
    assert pdrlogse.verify(case, quiet=True, **given).error.sel(source="points") < 1e-3


@pytest.mark.parametrize("change", [{"initial.perturbation": "noise"}, {"initial.seed": 1}])
def test_restart_refuses_another_perturbation(change):
    np.save("start.npy", np.ones(128))
    with pytest.raises(pdrlogse.InputError, match=f"{next(iter(change))} is"):
        pdrlogse.restart(run(line(initial__file="start.npy", **NOISY)), change)


def test_perturbed_gausson_has_no_exact_solution():
    with pytest.raises(pdrlogse.InputError, match="exact"):
        pdrlogse.converge(line(initial__perturbation="x * u"), reference="exact")


@pytest.mark.parametrize("number", [1, 2])
def test_state_plus_a_mode_moves_as_that_mode(number):
    changes = {"time.end": 0.5, "time.step": 0.001, "equation.epsilon": 1e-15}
    case = pdrlogse.load_case("unstable-gausson-1d", changes)
    modes = pdrlogse.stability(pdrlogse.stationary_state(case), "modes.h5", modes=1, quiet=True)
    start = {"file": "modes.h5", "mode": number, "perturbation": "1e-6 * mode"}
    first, last = evolved(pdrlogse.load_case(case, {"initial": start}))
    u, mode = modes.u.values, modes.sel(mode=number)
    assert relative_distance(first, u) == pytest.approx(1e-6)
    a, b, turn = mode.a.values, mode.b.values, np.exp(-0.5j * mode.frequency.item())
    scale = np.linalg.norm(first - u) / np.linalg.norm(a + b.conj())
    change = last * np.exp(0.5j * modes.chemical_potential) - u
    assert relative_distance(change, scale * (a * turn + np.conj(b * turn))) < 1e-3


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"file": "modes.h5", "perturbation": "mode"}, "set initial.mode"),
        ({"file": "modes.h5", "mode": 1}, "amplitude of the mode"),
        ({"expression": "1", "mode": 1, "perturbation": "mode"}, "must be a file of modes"),
        ({"file": "modes.h5", "mode": 3, "perturbation": "mode"}, "the modes 0 to 2"),
        ({"file": "state/ground-state.h5", "mode": 0, "perturbation": "mode"}, "has no modes"),
        ({"expression": "1", "perturbation": "1/x"}, "initial.perturbation is not finite"),
        ({"expression": "1", "perturbation": "t"}, "initial.perturbation: the name 't'"),
        ({"perturbation": "noise"}, "no initial data"),
    ],
)
def test_refusals(initial, message):
    pdrlogse.stability(pdrlogse.ground_state(line(), "state"), "modes.h5", modes=1, quiet=True)
    with pytest.raises(pdrlogse.InputError, match=message):
        start_of(line(initial=initial))
