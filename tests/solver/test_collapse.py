"""Powers that leave the energy without a lower bound."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
from helpers import line, warnings_of
from support.folders import files_of, status_of
from support.processes import cli, sets

import pdrlogse
from pdrlogse.solver.critical_mass import critical_mass


def power(coefficient, exponent=1, logarithmic=False):
    return {"coefficient": coefficient, "exponent": exponent, "logarithmic": logarithmic}


@pytest.mark.parametrize(
    ("d", "powers", "amplitude", "warns"),
    [
        (1, [power(-1)], 2, False),
        (1, [power(-1, 3)], 0.1, True),
        (1, [power(-1, 3), power(1e-3, 3.5)], 1, False),
        (1, [power(-1, 3), power(1, 3)], 1, False),
        (1, [power(-1, 2)], 1.2, False),
        (1, [power(-1, 2)], 1.3, True),
        (2, [power(-1)], 1.9, False),
        (2, [power(-1)], 2, True),
        (2, [power(-1, logarithmic=True)], 0.1, True),
        (2, [power(-1), power(1, logarithmic=True)], 3, False),
        (3, [power(-1)], 0.1, True),
        (3, [power(-1, "2/3")], 3, False),
    ],
)
def test_unbounded_energy_is_warned_of(d, powers, amplitude, warns):
    grid = {"points": [32] * d, "bounds": [[-8, 8]] * d}
    case = line(grid=grid, equation__powers=powers, initial__gaussians={"amplitude": amplitude})
    with pdrlogse.Simulation(case) as simulation:
        assert ("collapse" in [one["kind"] for one in simulation.warnings]) == warns


@pytest.mark.parametrize("d", [1, 2, 3])
def test_critical_masses_are_those_of_the_solitons(d):
    def shot(height):
        def slope(r, y):
            f, df, _ = y
            return [df, f - abs(f) ** (4 / d) * f - (d - 1) * df / r, f**2 * r ** (d - 1)]

        events = [lambda _, y: y[0], lambda _, y: y[1] - 1e-12]
        for event in events:
            event.terminal = True
        options = {"events": events, "rtol": 1e-10, "atol": 1e-12, "method": "DOP853"}
        return scipy.integrate.solve_ivp(slope, (1e-9, 30), [height, 0, 0], **options)

    low, high = 1.1, 6
    for _ in range(36):
        path = shot(middle := (low + high) / 2)
        low, high = (low, middle) if path.t_events[0].size else (middle, high)
    surface = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
    assert surface * path.y[2, -1] == pytest.approx(critical_mass(d, 1), rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        *({"scheme.name": name} for name in ("svm4", "etd4", "split4", "strang")),
        {"time.tolerance": 1e-4},
    ],
    ids=str,
)
def test_collapse_ends_the_run_as_a_failure(changes):
    settings = {"equation.powers": [power(-1)], "grid.points": [96, 96], "time.end": 2}
    settings |= {"grid.bounds": [[-8, 8]] * 2, "initial.gaussians": [{"amplitude": 3}]}
    said = cli("run", "--out=run", *sets(settings | changes), status=1)
    assert "collapse" in said.partition("Error:")[2]
    assert "The last good state is saved" in said
    assert status_of("run")["state"] == "failed"
    assert 0.1 < status_of("run")["time"] < 0.3
    assert files_of("run", "checkpoints")[-1].stem == f"step-{status_of('run')['step']:09}"


def test_field_that_could_collapse_but_does_not_runs_to_its_end():
    case = line(equation__powers=[power(-1, 3)], initial__gaussians={"amplitude": 0.5})
    assert list(warnings_of(case)) == ["collapse"]


def test_search_for_a_ground_state_that_collapses_fails():
    settings = {"equation.powers": [power(-1, 3)], "initial.gaussians": [{"amplitude": 2}]}
    assert "collapses" in cli("ground-state", "accuracy-1d", *sets(settings), status=1)
    assert not Path("runs").exists()


@pytest.mark.parametrize("start", ["sech(x)", "8"])
def test_dense_field_at_rest_is_no_collapse_on_a_coarse_axis(start):
    case = line(
        equation={"lambda": 0, "epsilon": 0, "powers": [power(-2)]},
        grid={"points": [128, 16], "bounds": [[-16, 16]] * 2},
        time={"step": 0.01, "end": 0.1},
        initial__expression=start,
        scheme__name="strang",
    )
    assert "collapse" in warnings_of(case)


def test_critical_mass_of_the_half_laplacian():
    """By Petviashvili's iteration on a wide periodic grid."""
    x = np.linspace(-512, 512, 2**15, endpoint=False)
    operator, q = 1 + abs(2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])), 1 / (1 + x**2)
    for _ in range(60):
        spectrum, force = np.fft.fft(q), np.fft.fft(q**3)
        excess = np.vdot(spectrum, operator * spectrum).real / np.vdot(spectrum, force).real
        q = excess**1.5 * np.fft.ifft(force / operator).real
    assert critical_mass(1, 0.5) == pytest.approx(np.sum(q**2) * (x[1] - x[0]), rel=1e-4)


@pytest.mark.parametrize(
    ("order", "amplitude", "warns"),
    [(0.6, 3, False), (0.5, 1.15, False), (0.5, 1.2, True), (0.4, 0.1, True)],
)
def test_collapse_follows_the_fractional_order(order, amplitude, warns):
    case = line(
        equation={"lambda": -1, "epsilon": 0, "fractional_order": order, "powers": [power(-1)]},
        initial__gaussians={"amplitude": amplitude},
    )
    with pdrlogse.Simulation(case) as simulation:
        assert ("collapse" in [one["kind"] for one in simulation.warnings]) == warns
