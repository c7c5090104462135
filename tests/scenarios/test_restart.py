"""Resuming from checkpoints, sound or damaged."""

import json
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import SMALL, evolved, line, run, small
from reference import Plain
from support.folders import (
    assert_same_run,
    contents,
    field_in,
    files_of,
    final_field,
    rows_of,
    status_of,
)
from support.processes import ROOT, cli, finish, sets, started

import pdrlogse
from pdrlogse.storage import header


def checkpoints(folder="run"):
    return files_of(folder, "checkpoints")


@pytest.mark.parametrize(
    "changes",
    [
        *({"scheme__name": name} for name in ("svm4", "svm6", "ieq4", "strang", "split4", "etd4")),
        {"scheme__start": "extrapolated"},
        {"time__tolerance": 1e-6},
        {"time__tolerance": 1e-6, "scheme__name": "etd4"},
        {"time__tolerance": 1e-6, "scheme__start": "extrapolated"},
    ],
    ids=str,
)
def test_resumed_run_is_bit_identical(changes, backend):
    case = small(output__checkpoint_every=0.07, output__keep_checkpoints=9, **changes)
    run(case, "unbroken")
    shutil.copytree("unbroken", "run")
    for path in checkpoints()[2:]:
        path.unlink()
    run(case, resume=True)
    assert_same_run("run", "unbroken")
    for key in ("time_error", "warnings"):
        assert status_of("run")[key] == status_of("unbroken")[key]


@pytest.mark.full
def test_another_process_and_rank_count_go_on_alike():
    cli("run", "--out", "unbroken", *sets(SMALL), ranks=2)
    cli("run", "--out", "same", "--resume", *sets(SMALL | {"time.end": 0.1}), ranks=2)
    shutil.copytree("same", "other")
    cli("restart", "same", "--set", "time.end=0.2", ranks=2)
    assert_same_run("same", "unbroken")
    cli("restart", "other", "--set", "time.end=0.15", ranks=3)
    cli("restart", "other", "--set", "time.end=0.2")
    assert abs(final_field("other") - final_field("unbroken")).max() < 1e-11
    for attribute in ("initial_mass", "initial_energy"):
        with h5py.File(files_of("other")[0]) as first, h5py.File(checkpoints("other")[-1]) as last:
            assert first.attrs[attribute] == last.attrs[attribute]


@pytest.mark.full
def test_serial_and_parallel_h5py_write_the_same_and_read_each_other(serial_h5py):
    settings = SMALL | {"scheme.start": "extrapolated"}
    assert "serial" in cli("doctor", ranks=2, env=serial_h5py)
    cli("run", "--out", "unbroken", *sets(settings), ranks=3)
    cli("run", "--out", "run", *sets(settings | {"time.end": 0.05}), ranks=3, env=serial_h5py)
    cli("restart", "run", "--set", "time.end=0.1", ranks=3)
    cli("restart", "run", "--set", "time.end=0.2", ranks=3, env=serial_h5py)
    assert_same_run("run", "unbroken")


def test_fftw_wisdom_from_elsewhere_does_not_change_the_bits(backend):
    from mpi4py_fft import fftw

    case = pdrlogse.load_case("pendulum-1d", {"time.end": 0.05})
    _, before = evolved(case)
    for lines in (1, 2, 3):
        arrays = [fftw.aligned((lines, 1024), n=32, dtype="D") for _ in range(2)]
        for sign in (-1, 1):
            fftw.get_planned_FFT(
                *arrays, (1,), sign, 1, (fftw.FFTW_MEASURE, fftw.FFTW_DESTROY_INPUT)
            )
    assert np.array_equal(evolved(case)[1], before)


def flip_data(path):
    with h5py.File(path) as file:
        offset = file["u"].id.get_offset() + 1000
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def change_attribute(name, value):
    def change(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value

    return change


DAMAGES = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-5000]),
    "empty": lambda path: path.write_bytes(b""),
    "flipped": flip_data,
    "attribute": change_attribute("initial_mass", 3.0),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_checkpoint_falls_back_to_the_one_before(damage):
    run(small(output__checkpoint_every=0.12), "unbroken")
    shutil.copytree("unbroken", "run")
    DAMAGES[damage](checkpoints()[-1])
    output = cli("restart", "run")
    assert "step-000000020.h5 is damaged" in output
    assert "Resuming from run/checkpoints/step-000000012.h5" in output
    assert_same_run("run", "unbroken")

    for path in checkpoints():
        DAMAGES[damage](path)
    before = contents("run")
    assert "no intact checkpoint" in cli("restart", "run", ranks=2, status=2)
    assert contents("run") == before


def test_newer_format_is_refused_without_falling_back():
    run(small())
    change_attribute("format_version", 4)(checkpoints()[-1])
    with pytest.raises(pdrlogse.InputError, match=r"format version 4.*Upgrade"):
        run(small(time__end=1), resume=True)


def test_finished_run_is_left_alone():
    run(small())
    before = contents("run")
    assert "Nothing to do" in cli("run", "--out", "run", "--resume", *sets(SMALL))
    assert "Nothing to do" in cli("restart", checkpoints()[-1])
    assert contents("run") == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation.lambda": -2}, "equation.lambda is -2.0, but the run has -1.0"),
        ({"equation.potential": "x"}, "equation.potential is x, but the run has none"),
        ({"equation.epsilon": 1e-9}, "equation.epsilon is 1e-09, but the run has 1e-12"),
        ({"equation.regularization": "square"}, "regularization is square, but the run has shift"),
        ({"grid.bounds": [[-9, 9], [-8, 8]]}, "grid.bounds is"),
        ({"grid.points": [64, 64]}, "with --out NEW"),
        ({"initial.expression": "exp(-x**2)"}, "initial data differ"),
    ],
)
@pytest.mark.full
def test_another_problem_is_refused(changes, message):
    run(small())
    before = contents("run")
    assert message in cli("restart", "run", *sets(changes), status=2)
    with pytest.raises(pdrlogse.InputError, match=message.replace("--out NEW", "`out='NEW'`")):
        run(pdrlogse.load_case(small(), changes), resume=True)
    assert contents("run") == before


def test_step_scheme_and_output_may_change():
    run(small())
    changes = {
        "time.end": 0.3,
        "time.step": 0.004,
        "scheme.name": "svm6",
        "output.diagnostics_every": 5,
    }
    cli("restart", "run", *sets(changes))
    assert pdrlogse.load_case("run/case.toml").scheme.sweeps == 5
    assert list(rows_of("run")["time"][-6:]) == [0.2, 0.22, 0.24, 0.26, 0.28, 0.3]
    assert abs(final_field("run") - evolved(small(time__end=0.3))[1]).max() < 1e-6


def test_going_back_sets_later_output_aside():
    run(small(output__checkpoint_every=0.1))
    last = final_field("run")
    cli("restart", checkpoints()[0], "--set", "time.end=0.12")
    assert list(rows_of("run")["step"]) == list(range(13))
    assert list(rows_of("run/superseded/001")["step"]) == list(range(11, 21))
    assert np.array_equal(final_field("run/superseded/001"), last)


@pytest.mark.full
def test_lone_checkpoint_needs_no_other_file():
    x, y = Plain(small()).x
    np.save("v.npy", 0.1 * x**2 + y)
    np.save("u.npy", evolved(small())[0])
    case = small(equation__potential="v.npy", initial__file="u.npy", output__checkpoint_every=0.1)
    run(case)
    np.save("v.npy", 0.2 * x**2 + y)
    with pytest.raises(pdrlogse.InputError, match="potential differs"):
        run(case, resume=True)
    assert "potential differs" in cli("restart", files_of("run")[1], "--out", "new", status=2)
    assert "No such file" in cli("restart", "run", "--set", "equation.potential=w.npy", status=2)
    shutil.copy(checkpoints()[0], "lone.h5")
    Path("v.npy").unlink()
    Path("u.npy").unlink()
    cli("restart", "lone.h5", "--out", "new", ranks=2)
    assert abs(final_field("new") - final_field("run")).max() < 1e-12
    assert rows_of("new")["step"][0] == 10
    assert json.loads(cli("info", "lone.h5", "--json"))["time"] == 0.1


def test_restart_on_a_finer_and_a_coarser_grid():
    changes = {"grid.points": [96, 90], "time.end": 0.25, "output.snapshot_every": 1}
    run(case := pdrlogse.load_case("accuracy-2d", changes))
    before = contents("run")
    fine = {"grid.points": [192, 180], "time.end": 0.5}
    cli("restart", "run", "--out", "fine", *sets(fine), ranks=3)
    assert abs(final_field("fine") - evolved(pdrlogse.load_case(case, fine))[1]).max() < 1e-10
    assert rows_of("fine")["time"][0] == 0.25
    assert abs(rows_of("fine")["energy_drift"]).max() < 2e-14

    output = cli(
        "restart", "run", "--out", "coarse", *sets({"grid.points": [32, 30], "time.end": 0.3})
    )
    dropped = Plain(case).mass(final_field("run")) - rows_of("coarse")["mass"][0]
    assert dropped > 1e-4
    assert f"removed a mass of {dropped:.3e}" in output
    assert rows_of("coarse")["mass_drift"][0] == 0
    assert contents("run") == before


@pytest.mark.full
def test_finer_grid_takes_a_new_potential_file_or_resamples_the_old():
    def saved(name, points):
        x, y = Plain(small(grid__points=points)).x
        np.save(name, np.cos(np.pi * x / 10) + len(name) + 0 * y)
        return np.load(name)

    saved("v.npy", [48, 40])
    run(small(equation__potential="v.npy"))
    finer, given = ["--set=grid.points=[60, 50]", "--set=time.end=0.21"], saved("vv.npy", [60, 50])
    cli("restart", "run", "--out=old", *finer)
    cli("restart", "run", "--out=new", *finer, "--set=equation.potential=vv.npy")
    for folder, expected in (("old", given - 1), ("new", given)):
        assert run(f"{folder}/case.toml", folder, resume=True).state == "finished"
        with h5py.File(checkpoints(folder)[-1]) as file:
            assert abs(file["restart/potential"][...] - expected).max() < 1e-13


def test_run_killed_before_its_first_checkpoint_starts_again():
    run(small(), "unbroken")
    shutil.copytree("unbroken", "run")
    for path in checkpoints() + files_of("run")[1:]:
        path.unlink()
    with pytest.raises(pdrlogse.InputError, match="has no checkpoint"):
        run(small(), resume=True)  # its status says that it had got further
    Path("run/status.json").write_text(json.dumps(status_of("run") | {"step": 0}))
    run(small(), resume=True)
    assert_same_run("run", "unbroken")


def test_run_killed_after_its_last_checkpoint_is_marked_finished():
    run(small())
    Path("run/status.json").write_text(
        json.dumps(status_of("run") | {"state": "running", "step": 3})
    )
    assert "stopped (killed)" in cli("info", "run")
    run(small(), resume=True)
    assert (status_of("run")["state"], status_of("run")["step"]) == ("finished", 20)


def test_snapshot_can_stand_in_for_a_checkpoint():
    run(small())
    last = final_field("run")
    shutil.rmtree("run/checkpoints")
    assert "has no checkpoint" in cli("restart", "run", status=2)
    cli("restart", files_of("run")[2])
    assert abs(field_in(checkpoints()[-1]) - last).max() < 1e-13  # a snapshot lacks û


def save_start(path, wavenumber=1.0, factor=1.0):
    x = Plain(line()).x[0]
    Path(path).parent.mkdir(exist_ok=True)
    np.save(path, factor * np.exp(-(x**2) / 2 + 1j * wavenumber * x))


def as_format_1(path):
    with h5py.File(path, "r+") as file:
        for name in (
            "time_error",
            "time_error_samples",
            "initial_fingerprint",
            "boundary",
            "halo",
            "cut_error",
        ):
            del file.attrs[name]
        values = header._typed(file.attrs)
        file.attrs.update(format_version=1, header_checksum=header._digest(values))


@pytest.mark.parametrize("is_recorded", [True, False])
def test_another_initial_file_of_the_same_name_is_refused(is_recorded):
    save_start("a/u.npy")
    save_start("b/u.npy", wavenumber=-1)  # with the same mass and energy
    run(line(initial__file="a/u.npy", time__end=0.1))
    for path in () if is_recorded else checkpoints():
        as_format_1(path)
    before = contents("run")
    assert "initial data differ" in cli("restart", "run", "--set=initial.file=b/u.npy", status=2)
    shutil.copy("b/u.npy", "a/u.npy")
    for folder in "ab":
        with pytest.raises(pdrlogse.InputError, match="initial data differ"):
            run(line(initial__file=f"{folder}/u.npy"), resume=True)
    assert contents("run") == before

    save_start("b/u.npy", factor=1 + 2e-16)
    assert run(line(initial__file="b/u.npy", time__end=0.2), resume=True).time == 0.2
    files_of("run")[0].unlink()
    np.save("b/u.npy", np.ones(64))
    with pytest.raises(pdrlogse.InputError, match="has the shape"):
        run(line(initial__file="b/u.npy"), resume=True)


@pytest.mark.parametrize("lost", ["file", "record"])
def test_run_resumes_if_its_initial_data_cannot_be_compared(lost):
    save_start("u.npy")
    run(line(initial__file="u.npy", time__end=0.1))
    assert "initial.file: read u.npy" in Path("run/run.log").read_text()
    (Path("u.npy") if lost == "file" else files_of("run")[0]).unlink()
    for path in checkpoints() if lost == "record" else ():
        as_format_1(path)
    assert run(line(initial__file="u.npy"), resume=True).time == 1
    assert "could not be compared" in Path("run/run.log").read_text()


@pytest.mark.full
def test_restart_from_an_early_file_keeps_the_latest_settings():
    run(line())
    assert "snapshot_every stays 0.1" in cli("restart", "run", "--set", "time.end=3")
    assert "time.end = 3.0" in cli("restart", files_of("run")[2])
    assert len(files_of("run")) == 31
    cli("restart", files_of("run")[2], "--out", "branch")
    assert status_of("branch")["time"] == 3


@pytest.mark.full
def test_random_kills():
    with started([sys.executable, ROOT / "scripts/kill_and_resume.py", "--kills=8"]) as script:
        assert "the unbroken run's" in finish(script, timeout=240)
