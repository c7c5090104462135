"""Potentials that change within a step. In V = g(t) x, the momentum over the mass is −∫ g dt."""

import itertools
import math

import numpy as np
import pytest
from helpers import evolved, following, line, relative_distance, run, warnings_of
from reference import Plain
from support.folders import files_of, final_field, rows_of

import pdrlogse

pytestmark = pytest.mark.slow

ROOT_PI = math.sqrt(math.pi)
PULSES = {
    "50*x*(t>0.503)*(t<0.507)": -0.2,
    "50*x*(t>0.5042)*(t<0.5058)": -0.08,
    "20*x*(t>0.412)*(t<0.437)": -0.5,
    "30*x*exp(-((t-0.43)/0.004)**2)": -0.12 * ROOT_PI,
}
SPELLINGS = {
    "100*(x + 3)*(t % 0.25 < 0.001)": -0.4,  # the first kick makes E₀ huge
    "where(abs(t - 0.505) < 0.002, 50*x, 0)": -0.2,
    "50*x*(exp(-((t - 0.505)/0.002)^2) > 1/e)": -0.2,
    "x*floor(7*t)/7": -3 / 7,
    "sign(x*(t - 0.503))*abs(x)": 0.006,
    "x*(t - 0.503)/sqrt((t - 0.503)^2)": 0.006,
    "x*abs(t - 0.25)/(t - 0.25)": -0.5,  # 0/0 at the end of a step
    "x*(t + 1000 > 1000.503)": -0.497,
    "x*angle(exp(1j*pi*t/0.503))/pi": 0.994 - 1 / 1.006,
    "x/(1 + exp((t - 0.4321)/1e-6))": -0.4321,
    "1e5*x/cosh((t - 0.4321)/1e-6)^2": -0.2,
    "3*x*sin(pi*t)^2000": -3 * math.comb(2000, 1000) / 4**1000,
    "x*sqrt(t)": -2 / 3,
    "10*x*sin(300*t)*(t < 0.1)": (math.cos(30) - 1) / 30,
}


def kicked(potential, **changes):
    grid = {"points": 128, "bounds": [-12, 12]}
    return line(equation__potential=potential, grid=grid, **changes)


def momentum_of(u):
    power = abs(np.fft.fft(u)) ** 2
    return power @ np.fft.fftfreq(len(u), 24 / len(u) / (2 * np.pi)) / power.sum()


@pytest.mark.parametrize("tolerance", [None, 1e-6])
@pytest.mark.parametrize("scheme", ["svm4", "split4", "etd4"])
@pytest.mark.parametrize("potential", PULSES)
def test_pulse_gives_its_momentum_also_across_a_restart(potential, scheme, tolerance):
    case = kicked(potential, scheme__name=scheme, time__tolerance=tolerance, time__end=0.6)
    case = pdrlogse.load_case(case, {"output.snapshot_every": 0.43})
    result = run(case, "whole")
    assert momentum_of(final_field("whole")) == pytest.approx(PULSES[potential], abs=1e-6)
    assert result.warnings == []
    assert abs(result.energy_balance) < (1e-4 if "exp" in potential else 1e-7)
    if not tolerance:
        assert rows_of("whole")["time"].tolist() == [step / 100 for step in range(61)]

    run(pdrlogse.load_case(case, {"time.end": 0.43}), "broken")
    pdrlogse.restart("broken", {"time.end": 0.6}, quiet=True)
    assert np.array_equal(final_field("broken"), final_field("whole"))
    assert len(files_of("broken")) == 3


@pytest.mark.parametrize(
    ("scheme", "backend"),
    [("svm2", "compiled"), ("ieq4", "compiled"), ("strang", "mpi4py-fft")],
    indirect=["backend"],
)
def test_other_schemes_land_on_the_jumps_too(scheme, backend):
    potential, momentum = next(iter(PULSES.items()))
    last = evolved(kicked(potential, scheme__name=scheme, time__end=0.51))[1]
    assert momentum_of(last) == pytest.approx(momentum, abs=1e-5)


@pytest.mark.parametrize("potential", SPELLINGS)
@pytest.mark.full
def test_pulse_is_found_however_it_is_written(potential):
    with pdrlogse.Simulation(kicked(potential, scheme__name="etd4")) as simulation:
        simulation.advance()
    assert momentum_of(simulation.u) == pytest.approx(SPELLINGS[potential], abs=1e-6)
    assert simulation.warnings == []


def plain_solution(case, potential, marks):
    plain = Plain(case)
    times = np.unique([np.linspace(*span, 101) for span in itertools.pairwise(marks)])
    return plain.split4_driven(evolved(case)[0], lambda t: potential(plain.x[0], t), times)


@pytest.mark.parametrize(
    "changes",
    [{}, {"scheme__start": "extrapolated"}, {"scheme__name": "split4"}, {"scheme__name": "etd4"}],
    ids=str,
)
@pytest.mark.parametrize("jump", [0.32, 0.3333])
def test_order_is_kept_across_a_jump(changes, jump):
    def case(step):
        return kicked(f"cos(pi*x/6) * (t > {jump})", time={"step": step, "end": 0.64}, **changes)

    def potential(x, t):
        return np.cos(np.pi * x / 6) * (t > jump)

    truth = plain_solution(case(0.02), potential, [0, jump, 0.64])
    coarse, fine = (relative_distance(evolved(case(step))[1], truth) for step in (0.01, 0.005))
    assert coarse / fine > 12


@pytest.mark.parametrize(("width", "tolerance"), [(0.004, None), (0.004, 1e-4), (0.06, None)])
def test_estimate_and_verify_see_the_error_of_a_pulse(width, tolerance):
    """The resting Gausson makes no error in etd4, so all of it is that of the pulse."""
    middle, strength = 0.3, 0.3 / width
    pulse = f"{strength} * cos(pi*x/6) * exp(-((t - {middle})/{width})^2)"
    case = kicked(pulse, scheme__name="etd4", time__tolerance=tolerance, time__end=0.7)

    def potential(x, t):
        return strength * np.cos(np.pi * x / 6) * np.exp(-(((t - middle) / width) ** 2))

    result = run(case)
    truth = plain_solution(case, potential, [0, middle - 4 * width, middle + 4 * width, 0.7])
    error = relative_distance(final_field("run"), truth)
    assert 0.7 < pdrlogse.verify(case, quiet=True).error.sel(source="step") / error < 1.5
    assert 0.5 < result.time_error / error < 20


@pytest.mark.parametrize(
    ("potential", "kind"),
    [
        ("8000*x*(t>0.503)*(t<0.507)", "resolution"),  # once round the grid's wavenumbers
        ("1e3*cos(50*x)*(t>0.503)*(t<0.5031)", "aliasing"),
    ],
)
def test_kick_that_the_grid_cannot_show_is_warned_of(potential, kind):
    assert kind in warnings_of(kicked(potential, scheme__name="split4", time__end=0.51))


def test_error_of_a_short_smooth_pulse_falls_with_the_step():
    def error(step):
        case = kicked("100*x*exp(-((t - 0.07)/1e-3)^2)", time={"step": step, "end": 0.12})
        return abs(momentum_of(evolved(case)[1]) + 0.1 * ROOT_PI)

    assert error(0.02) > 50 * error(0.005)


def test_restart_where_the_potential_is_zero_over_zero():
    case = kicked("0.1*x*sin(20*(t - 0.25))/(t - 0.25)", scheme__name="split4", time__end=0.3)
    run(pdrlogse.load_case(case, {"output.checkpoint_every": 0.25}))
    pdrlogse.restart(files_of("run", "checkpoints")[0], out="again", quiet=True)
    assert np.array_equal(final_field("again"), final_field("run"))
    assert np.isfinite(rows_of("again")["energy_balance"]).all()


@pytest.mark.parametrize("pulse", ["2e17*(t < 1e-18)", "2e14*(t >= 0.05)*(t < 0.05 + 1e-16)"])
def test_pulse_below_the_round_off_of_t_is_not_dropped(pulse):
    with pytest.raises(pdrlogse.RunError, match="a pulse that is too short to resolve"):
        evolved(kicked(f"x*{pulse}"))


def test_moving_kink_takes_no_substeps():
    with pdrlogse.Simulation(kicked("abs(x - t)")) as simulation:
        simulation.advance(observers=lambda sim: pytest.fail() if sim._stepper.now.substeps else 0)
    assert "aliasing" in [warning["kind"] for warning in simulation.warnings]


def test_drive_that_is_far_too_fast_names_a_step_that_does():
    case = kicked("1e4*x*sin(3e6*t)", time__end=2e-5)
    with pytest.raises(pdrlogse.RunError, match="thousands of times") as failure:
        evolved(case)
    last = evolved(following(case, str(failure.value).replace("set ", "Set ")))[1]
    assert momentum_of(last) == pytest.approx((math.cos(60) - 1) / 300, abs=1e-5)


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_substeps_do_not_depend_on_the_unit_of_time(unit):
    def last(unit):
        pulse = f"(t / {unit!r} > 0.103) * exp(-(t / {unit!r} - 0.103) / 0.002)"
        equation = {"lambda": -1 / unit, "epsilon": 0, "dispersion": 1 / unit}
        equation["potential"] = f"100 * cos(pi*x/4) * {pulse} / {unit!r}"
        return evolved(line(equation=equation, time={"step": 0.01 * unit, "end": 0.2 * unit}))[1]

    assert relative_distance(last(unit), last(1.0)) < 1e-12
