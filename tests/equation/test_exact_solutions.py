"""The wider equation against its closed-form solutions, with λ = −1 and ε = 0 unless stated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, run, warnings_of
from reference import black_soliton
from support.folders import rows_of

import pdrlogse
from pdrlogse.case.registry import SCHEMES

FOURTH_ORDER = ["svm4", "split4", "etd4"]


class Solution(NamedTuple):
    equation: dict
    initial: str
    u: Callable  # of x and t


def g(x):
    return np.exp(-(x**2) / 2)


def sliding(x, t):
    """u = g(x − q) e^{i(px + θ)}, with p = cos t − 1 and θ′ = −1 − p²."""
    theta = -2.5 * t + 2 * math.sin(t) - math.sin(2 * t) / 4
    return g(x - 2 * math.sin(t) + 2 * t) * np.exp(1j * ((math.cos(t) - 1) * x + theta))


def resting(x, t):
    return g(x) * np.exp(-1j * t)


G = "exp(-x^2/2)"
SOLUTIONS = {
    "dispersion": Solution({"dispersion": 0.5}, "exp(-x^2)", lambda x, t: np.exp(-(x**2) - 1j * t)),
    "driven": Solution({"potential": "x*sin(t)"}, G, sliding),
    "lossy": Solution(
        {"potential": "-0.3j"}, G, lambda x, t: resting(x, t) * np.exp(-0.3 * t - 0.3j * t**2)
    ),
    # ln |u| = −t²/2 + ln g, and the phase is −t plus the integral of twice that.
    "driven loss": Solution(
        {"potential": "-i*t"}, G, lambda x, t: resting(x, t) * np.exp(-(t**2) / 2 - 1j * t**3 / 3)
    ),
    "cubic": Solution({"powers": [{"coefficient": 2}], "potential": "-2*exp(-x^2)"}, G, resting),
    "droplet": Solution(
        {"powers": [{"coefficient": 1, "logarithmic": True}], "potential": "x^2*exp(-x^2)"},
        G,
        resting,
    ),
    "fractional": Solution(
        {"powers": [{"coefficient": 2, "exponent": 0.7}], "potential": "-2*exp(-0.7*x^2)"},
        G,
        resting,
    ),
    "soliton": Solution(
        {"lambda": 0, "powers": [{"coefficient": -2}]},
        "sech(x)",
        lambda x, t: np.exp(1j * t) / np.cosh(x),
    ),
}


def case_of(name, scheme, steps, **changes):
    solution = SOLUTIONS[name]
    return line(
        equation={"lambda": -1, "epsilon": 0} | solution.equation,
        grid={"points": 384, "bounds": [-28, 28]},
        initial__expression=solution.initial,
        scheme__name=scheme,
        time__step=1 / steps,
        **changes,
    )


def error_of(name, scheme, steps, **changes):
    case = case_of(name, scheme, steps, **changes)
    return abs(evolved(case)[1] - SOLUTIONS[name].u(*coordinates_of(case), 1)).max()


@pytest.mark.parametrize("scheme", FOURTH_ORDER)
@pytest.mark.parametrize("name", SOLUTIONS)
def test_closed_form_is_met_with_order_four(name, scheme):
    assert error_of(name, scheme, 400) < 1e-8
    steps = 20 if scheme == "split4" else 80
    coarse, fine = (error_of(name, scheme, n) for n in (steps, 2 * steps))
    # In its turning frame, etd4 makes no error of a Gausson that rests.
    assert math.log2(coarse / fine) > 3.75 or (scheme == "etd4" and coarse < 1e-13)


@pytest.mark.parametrize("name", ["driven", "driven loss"])
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "svm8"])
@pytest.mark.full
def test_every_scheme_keeps_its_order(name, scheme):
    order = {"lie": 1, "strang": 2}.get(scheme) or int(scheme[-1])
    steps = {"svm2": 1280, "svm6": 32, "split4": 10}.get(scheme, 80)
    coarse, fine = (error_of(name, scheme, n) for n in (steps, 2 * steps))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("name", ["driven", "driven loss"])
def test_half_steps_know_their_time(name):
    assert error_of(name, "svm4", 10, time__tolerance=1e-8) < 3e-8


@pytest.mark.parametrize("scheme", FOURTH_ORDER)
@pytest.mark.parametrize(
    "equation",
    [
        {"dispersion": 0.5, "epsilon": 0},
        {"powers": [{"coefficient": -1}, {"coefficient": 0.3, "exponent": 2}]},
        {"powers": [{"coefficient": 1, "exponent": 0.7, "logarithmic": True}], "dispersion": 2},
    ],
    ids=str,
)
def test_mass_and_energy_stay_at_round_off(equation, scheme):
    """Both are summed afresh here, from the first and the last field."""
    changes = {f"equation__{key}": value for key, value in equation.items()}
    pair = [{"center": -2}, {"center": 2, "amplitude": 0.8}]
    case = line(grid__points=512, initial__gaussians=pair, scheme__name=scheme, **changes)

    def invariants(u):
        rho, epsilon = abs(u) ** 2, case.equation.epsilon
        k, logarithm = np.fft.fftfreq(512, 1 / (32 * np.pi)), np.log(rho + 1e-300)
        local = -2 * epsilon * abs(u) - (rho - epsilon**2) * 2 * np.log(epsilon + abs(u) + 1e-300)
        for power in case.equation.powers or ():
            q = power.exponent + 1
            local += (
                power.coefficient * rho**q / q * (logarithm - 1 / q if power.logarithmic else 1)
            )
        kinetic = case.equation.dispersion * np.sum(abs(k * np.fft.fft(u)) ** 2) / 512
        return np.array([rho.sum(), kinetic + local.sum()])

    first, last = map(invariants, evolved(case))
    assert last == pytest.approx(first, rel=2e-14, abs=0)


@pytest.mark.parametrize("strength", [-1, 0.5])
@pytest.mark.parametrize("points", [[256], [128, 120], [64, 60, 54]])
def test_virial_identity_holds_in_the_columns(points, strength):
    """d²/dt² ∫ |x|² ρ = 8 ‖∇u‖² + 4 d λ M."""
    d, tau = len(points), 0.01
    start = {"width": 1.2, "center": [0.5] * d, "wavevector": [0.3] * d}
    grid = {"points": points, "bounds": [[-10, 10]] * d}
    run(line(equation__lambda=strength, grid=grid, initial__gaussians=start, time__end=10 * tau))
    rows = rows_of("run")
    spread = rows["mass"] * sum(
        rows[f"width_{x}"] ** 2 + rows[f"center_{x}"] ** 2 for x in "xyz"[:d]
    )
    by_differences = np.convolve(spread, [-1, 16, -30, 16, -1], "valid") / (12 * tau**2)
    expected = 8 * rows["kinetic_energy"] + 4 * d * strength * rows["mass"]
    assert by_differences == pytest.approx(expected[2:-2], abs=1e-6 * rows["mass"][0])
    assert rows["width_x"][0] == pytest.approx(1.2 / math.sqrt(2), rel=1e-12)


@pytest.mark.parametrize("scheme", FOURTH_ORDER)
def test_black_soliton_stays_between_walls(scheme):
    assert black_soliton(np.array([1.0, 2.0])) == pytest.approx([0.70575603, 0.92550909], abs=1e-8)
    case = line(
        equation={"lambda": 1, "epsilon": 0},
        grid={"points": 512, "bounds": [-16, 16], "boundaries": "neumann"},
        time={"step": 0.002, "end": 10},
        scheme__name=scheme,
    )
    with pdrlogse.Simulation(case, initial=black_soliton(*coordinates_of(case))) as simulation:
        first = simulation.gather()
        for time in np.linspace(0.1, 10, 100):
            simulation.advance(time)
            assert abs(simulation.u - first).max() < 1e-4


def test_unstable_gausson_leaves_the_top_as_cosh_2t():
    case = pdrlogse.load_case("unstable-gausson-1d")
    assert not run(case).warnings
    rows = rows_of("run")
    assert rows["center_x"] == pytest.approx(1e-3 * np.cosh(2 * rows["time"]), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "quantities"),
    [
        ("dark-soliton-1d", []),
        ("fractional-soliton-1d", []),
        ("absorbed-collision-1d", ["through_layers"]),
    ],
)
@pytest.mark.full
def test_built_in_case_gets_only_the_warning_that_it_deserves(name, quantities):
    """Between its layers, the collision ends 8 % from a run in a box five times as wide."""
    assert [warning["quantity"] for warning in warnings_of(name).values()] == quantities
