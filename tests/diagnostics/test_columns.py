"""The parts of the energy, the widths and the user's observables in diagnostics.csv."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import coordinates_of, line, run, small
from support.folders import assert_same_run, final_field, rows_of
from support.processes import ROOT, cli

import pdrlogse

pytestmark = pytest.mark.slow

OLD_RUN = ROOT / "tests/data/format-1/svm4-extrapolated"
EVERYTHING = {
    "equation__potential": "x * sin(t) / 5 - 0.1j * exp(-r^2)",
    "equation__powers": [{"coefficient": 0.5}],
    "equation__absorber__width": 2,
    "grid__boundaries": ["periodic", "dirichlet"],
    "initial__expression": "exp(-r^2/2) * (1 + 0.01*noise)",
    "output__observables": {"spin": "imag(conj(u) * (x*u_y - y*u_x))"},
}


def header_of(folder):
    return Path(folder, "diagnostics.csv").read_text().partition("\n")[0].split(",")


def test_new_columns_come_after_the_released_ones_and_are_reserved():
    run(small(**EVERYTHING))
    released, (*ours, last) = header_of(OLD_RUN), header_of("run")
    assert (ours[: len(released)], last) == (released, "spin")
    for name in ours:
        with pytest.raises(ValueError, match="has a column of this name"):
            pdrlogse.Simulation(small(**EVERYTHING | {"output__observables": {name.upper(): "t"}}))


@pytest.mark.parametrize("boundaries", ["periodic", "neumann", "dirichlet"])
def test_columns_of_a_known_field(boundaries):
    """u = (x + iy) exp(−r²/2 + 2ix) has the mass π, and ⟨x²⟩ = 1."""
    observables = {
        "Lz": "imag(conj(u) * (x*u_y - y*u_x))",
        "gradient": "abs(u_x)^2 + abs(u_y)^2",
        "right": "density * (x > 0)",
        "clock": "t",
    }
    case = small(
        equation={"lambda": -1, "epsilon": 0, "dispersion": 0.5, "potential": "x^2"},
        equation__powers=[{"coefficient": 1}, {"coefficient": 3}],
        grid={"points": [96, 80], "bounds": [[-10, 10], [-9, 9]], "boundaries": boundaries},
        initial__expression="(x + i*y) * exp(-r^2/2 + 2i*x)",
        output__observables=observables,
        output__diagnostics_every=7,
    )
    run(case)
    rows, pi = rows_of("run"), math.pi
    expected = {"Lz": pi, "gradient": 6 * pi, "kinetic_energy": 3 * pi, "potential_energy": pi}
    expected |= {"power_energy": pi / 2, "momentum_x": 2 * pi, "momentum_y": 0, "width_y": 1}
    assert {name: rows[name][0] for name in expected} == pytest.approx(expected, abs=1e-11)
    parts = (rows[f"{name}_energy"] for name in ("kinetic", "logarithmic", "potential", "power"))
    assert sum(parts) == pytest.approx(rows["energy"], rel=1e-14)
    assert rows["clock"] == pytest.approx(360 * rows["time"], rel=1e-13)
    # The shortest sine has an energy, but its slope vanishes at every point.
    slack = 1e-6 if boundaries == "dirichlet" else 1e-12
    assert rows["kinetic_energy"] == pytest.approx(rows["gradient"] / 2, rel=slack)
    x = coordinates_of(case)[0]
    share = np.where((x == 0) | (x == -10), 0.5, x > 0)  # a periodic axis has points on both edges
    on_the_right = abs(final_field("run")) ** 2 * share
    assert rows["right"][-1] == pytest.approx(360 * on_the_right.mean(), rel=1e-13)


@pytest.mark.parametrize("boundaries", ["neumann", "dirichlet"])
def test_momentum_moves_the_centre_also_in_a_bounce(boundaries):
    grid = {"points": 256, "bounds": [-12, 6], "boundaries": boundaries}
    start = {"wavevector": 2}
    run(
        line(
            equation__lambda=0, grid=grid, initial__gaussians=start, time={"step": 0.002, "end": 2}
        )
    )
    rows = rows_of("run")
    velocity = np.convolve(rows["center_x"], [-1, 8, 0, -8, 1], "valid") / (12 * 0.002)
    assert velocity == pytest.approx(2 * (rows["momentum_x"] / rows["mass"])[2:-2], abs=1e-6)
    assert velocity[0] > 3.9 and velocity[-1] < 0


def test_folder_with_the_released_columns_resumes():
    shutil.copytree(OLD_RUN, "run")
    before = rows_of("run")
    cli("restart", "run", "--set=time.end=0.2")
    after = rows_of("run")
    for name in before.dtype.names:
        assert np.array_equal(after[name][: len(before)], before[name])
    assert np.isnan(after["width_x"][: len(before)]).all()
    assert (after["width_x"][len(before) :] > 0).all() and len(after) > len(before)
    assert "at most" in cli("info", "run")


def test_restart_may_add_and_drop_observables():
    run(line(time__end=0.02, output__observables={"First": "density"}))
    changes = ["--set=output.observables.first=none", "--set=output.observables.Second=2*density"]
    cli("restart", "run", "--set=time.end=0.04", *changes)
    rows = rows_of("run")
    assert rows["First"] / rows["mass"] == pytest.approx([1, 1, 1, np.nan, np.nan], nan_ok=True)
    assert rows["Second"] / rows["mass"] == pytest.approx([*[np.nan] * 3, 2, 2], nan_ok=True)


@pytest.mark.parametrize(
    "changes",
    [{}, {"scheme__name": "split4", "time__tolerance": 1e-5}, {"equation__potential": "v.npy"}],
    ids=str,
)
def test_resumed_run_has_the_rows_of_an_unbroken_one(changes):
    np.save("v.npy", np.random.default_rng(0).normal(size=(48, 40)) - 0.2j)
    case = small(**EVERYTHING | changes)
    run(case, "unbroken")
    run(pdrlogse.load_case(case, {"time.end": 0.1}))
    Path("v.npy").unlink()
    cli("restart", "run", "--set=time.end=0.2")
    assert_same_run("run", "unbroken")
    for name in ("mass_balance", "energy_balance", "spin", "momentum_y"):
        assert np.array_equal(rows_of("run")[name], rows_of("unbroken")[name])


def test_snapshot_notices_another_imaginary_part():
    np.save("v.npy", np.full((48, 40), -0.2j))
    run(small(equation__potential="v.npy"))
    np.save("v.npy", np.full((48, 40), -0.3j))
    arguments = ["restart", "run/snapshots/step-000000010.h5", "--out=new"]
    assert "equation.potential differs" in cli(*arguments, status=2)


@pytest.mark.parametrize(
    "setting",
    [
        "equation.dispersion=2",
        "equation.powers=none",
        "equation.absorber.strength=1",
        "grid.boundaries=neumann",
        "initial.seed=1",
    ],
)
def test_restart_refuses_another_equation(setting):
    run(small(**EVERYTHING, time__end=0.01))
    said = cli("restart", "run", "--set=time.end=1", f"--set={setting}", status=2)
    assert "cannot continue with a different problem" in said


def test_column_keeps_its_meaning():
    run(line(time__end=0.02, output__observables={"q": "density * x^2"}))
    said = cli("restart", "run", "--set=time.end=1", "--set=output.observables.q=density", status=2)
    assert "Give the new observable another name" in said


def test_observable_that_is_not_finite_is_warned_of():
    (warning,) = run(line(time__end=0.02, output__observables={"q": "density / x"})).warnings
    assert "output.observables.q is not finite at t = 0." in warning["message"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_columns_of_a_huge_field_are_finite():
    gain = {"equation__potential": "200i", "scheme__name": "split4", "time__end": 0.6}
    run(line(initial__expression="1e40 * exp(-x**2 / 2 + i * x)", **gain))
    rows = rows_of("run")
    assert rows["mass"][-1] > 1e180
    assert rows["momentum_x"] / rows["mass"] == pytest.approx(1, rel=1e-3)
