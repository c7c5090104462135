"""`verify`, against exact solutions and plain NumPy."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import coordinates_of, evolved, following, line, relative_distance, run
from mpi4py import MPI
from reference import Plain
from support.folders import contents, files_of, final_field
from support.processes import cli
from survey.problems import Problem
from survey.truth import Truth

import pdrlogse
from pdrlogse.storage.folder import RunFolder
from pdrlogse.workflows.accuracy.verification import Verification, total_error
from pdrlogse.workflows.accuracy.verification_report import verdict

pytestmark = pytest.mark.slow

BREATHER = Problem(
    "", 1, -1, "exp(-x**2 + 1j*x)", end=0.5, reach=0, wavenumber=0, potential="0.1*x**2"
)


def findings_of(source):
    folder = RunFolder(Path(source)) if isinstance(source, str) else None
    case = folder.case() if folder else source
    return list(Verification(case, MPI.COMM_WORLD, folder).findings())


def errors_of(source):
    return {finding.source: finding.error for finding in findings_of(source)}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return Truth(BREATHER, tmp_path_factory.mktemp("references"))


@pytest.mark.parametrize(
    ("source", "half_width", "points", "step", "changes"),
    [
        ("step", 12, 128, 0.02, {}),
        ("step", 12, 128, 0.02, {"scheme.name": "strang"}),
        ("step", 12, 128, 0.02, {"time.tolerance": 1e-4}),
        ("step", 12, 128, 9.0, {"scheme.name": "split4"}),
        ("points", 12, 48, 0.005, {}),
        ("box", 4, 64, 0.005, {}),
    ],
)
def test_each_source_is_measured_and_its_advice_helps(
    source, half_width, points, step, changes, truth
):
    run(case := pdrlogse.load_case(BREATHER.case(half_width, points, step), changes))
    findings = findings_of("run")
    assert max(findings, key=lambda finding: finding.error).source == source
    assert 0.7 < total_error(findings) / truth.error_of(final_field("run"), half_width, 0) < 1.5
    assert [finding.source for finding in findings] == ["step", "points", "box"]
    assert errors_of(following(case, verdict(findings)))[source] < errors_of(case)[source] / 4


def test_wave_that_the_grid_cannot_show():
    errors = errors_of(line(initial__gaussians=[{"wavevector": 8 * np.pi}], time__end=0.05))
    assert errors["points"] > 1 > 1e-6 > errors["box"]


def test_periodic_field_is_not_blamed_on_its_box():
    case = line(initial__expression="1 + cos(pi*x/16)/4", equation__lambda=1, grid__points=45)
    np.save("u.npy", evolved(case)[0])
    assert errors_of(case)["box"] < 1e-12
    assert errors_of(pdrlogse.load_case(case, {"initial.file": "u.npy"}))["box"] < 1e-12


def test_run_without_any_error():
    assert "round-off" in verdict(findings_of(line(initial__expression="1", equation__lambda=0)))


def test_no_grid_is_advised_for_a_jump():
    case = line(initial__expression="tanh(x)", time__end=0.1)
    assert "Remove the jump" in verdict(findings_of(case))


def test_trap_that_would_be_too_stiff_in_the_wider_box():
    assert errors_of(line(equation__potential="x**2", time__step=0.004))["box"] < 1e-9


def test_run_from_files_that_are_gone():
    case = line(initial__expression="exp(-x**2 + 2j*x)", equation__potential="cos(pi*x/3)")
    case = pdrlogse.load_case(case, {"grid.bounds": [-6, 6], "grid.points": 64})
    np.savez("in.npz", u=evolved(case)[0], V=np.cos(np.pi * Plain(case).x[0] / 3))
    run(pdrlogse.load_case(case, {"initial.file": "in.npz", "equation.potential": "in.npz"}))
    Path("in.npz").unlink()
    assert errors_of("run") == pytest.approx(errors_of(case), rel=0.2)


@pytest.mark.parametrize("boundaries", ["periodic", "dirichlet"])
def test_trap_that_was_given_in_python_does_not_ring_on_finer_points(boundaries):
    case = line(scheme__name="split4", grid__boundaries=boundaries, grid__points=160)
    run(case, potential=lambda x: x**2 + 0.1 * x)
    assert errors_of("run")["points"] < 1e-10

    changes = {"grid.points": 250, "time.end": 1.01}
    finer = pdrlogse.restart("run", changes, out="finer", quiet=True)
    with h5py.File(files_of(finer, "checkpoints")[-1]) as file:
        assert abs(file["restart/potential"][:] - file["x"][:] * (file["x"][:] + 0.1)).max() < 1e-10


def test_step_at_the_end_of_a_potential_is_not_extrapolated():
    run(line(scheme__name="split4", time__end=0.01), potential=lambda x: 100 * (x > 15.7))
    finer = pdrlogse.restart("run", {"grid.points": 384, "time.end": 0.02}, out="b", quiet=True)
    with h5py.File(files_of(finer, "checkpoints")[-1]) as file:
        assert file["restart/potential"][:].max() < 110


def test_error_from_before_a_restart_is_not_missed():
    coarse = line(initial__gaussians=[{"wavevector": 2}], time={"step": 0.05, "end": 0.5})
    run(coarse)
    run(pdrlogse.load_case(coarse, {"time.step": 0.005, "time.end": 1}), resume=True)
    errors = errors_of("run")
    assert errors["history"] == pytest.approx(errors_of(coarse)["step"], rel=0.2)
    assert errors["step"] < errors["history"] / 1000


def test_command_leaves_the_run_alone_and_ends_at_its_last_snapshot():
    run(pdrlogse.load_case("accuracy-1d", {"output.snapshot_every": 0.5}))
    files_of("run")[-1].unlink()
    before = contents(".")
    output = cli("verify", "run", ranks=2)
    assert contents(".") == before
    assert "at t = 0.5" in output
    assert "The time step limits the accuracy" in output
    assert 3e-7 < float(re.search(r"The error is about (\S+)\.", output)[1]) < 2e-6
    assert "cannot change" in cli("verify", "run", "--set=time.end=2", status=2)
    files_of("run")[-1].unlink()
    assert "no snapshot after t = 0" in cli("verify", "run", status=2)


def test_rerun_that_fails_is_no_success():
    output = cli("verify", "accuracy-1d", "--set=equation.potential=sqrt(x + 17)", status=1)
    assert "The error from the box size is unknown" in output
    assert "not finite" in output


@pytest.mark.parametrize("boundaries", ["dirichlet", "neumann"])
def test_walls_stay_where_they_are(boundaries):
    """A Gausson that bounces. With a third of the points, those of the fine run are shared."""

    def bouncing(points):
        grid = {"points": points, "bounds": [-12, 6], "boundaries": boundaries}
        start = {"wavevector": 2}
        return line(grid=grid, initial__gaussians=start, time={"step": 0.002, "end": 1.5})

    errors = errors_of(bouncing(64))
    true = relative_distance(evolved(bouncing(64))[1], evolved(bouncing(192))[1][1::3])
    assert errors["box"] == 0
    assert 0.5 < errors["points"] / true < 2


@pytest.mark.parametrize("boundaries", ["periodic", "dirichlet"])
def test_box_error_of_an_absorber_is_that_between_its_layers(boundaries):
    def spreading(widening, **changes):
        grid = {"points": 192 * widening, "bounds": [-16 * widening, 16 * widening]}
        grid["boundaries"] = boundaries
        return line(equation__lambda=1, grid=grid, time__end=3, scheme__name="split4", **changes)

    case = spreading(1, equation__absorber__width=6)
    ours, truth = evolved(case)[1], evolved(spreading(9))[1][768:960]
    true = relative_distance(ours[36:-36], truth[36:-36])
    assert 0.5 < errors_of(case)["box"] / true < 2


@pytest.mark.parametrize(
    "changes",
    [
        {"equation__potential": "(1 + sin(t)/9) * x^2/2"},  # too stiff in the wider box
        {
            "equation__potential": "3 * x * exp(-((t - 0.43)/0.05)^2)"
        },  # between the moments looked at
        {"equation__potential": "v.npy", "grid__boundaries": "dirichlet"},
        {"equation__potential": "v.npy", "equation__powers": {"coefficient": -1}},
        {"initial__expression": "exp(-x^2/2) * (1 + 1e-8*noise)", "equation__dispersion": 0.5},
    ],
    ids=str,
)
@pytest.mark.full
def test_accurate_run_of_the_wider_equation_is_found_so(changes):
    case = line(grid__points=256, time__step=0.004, **changes)
    np.save("v.npy", 2 + (1 - 0.2j) * np.exp(-(coordinates_of(case)[0] ** 2)))
    run(case)
    Path("v.npy").unlink()
    errors = errors_of("run")
    assert list(errors) == ["step", "points", "box"]
    assert all(error < 1e-6 for error in errors.values()), errors
