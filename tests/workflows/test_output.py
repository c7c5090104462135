"""The run folder and its files."""

import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers import evolved, run, small
from reference import Plain
from support.folders import contents, field_in, files_of, final_field, rows_of, status_of

import pdrlogse


def test_folder_has_what_is_documented():
    result = run(case := small(output__diagnostics_every=7, output__checkpoint_every=0.06))
    assert (result.state, result.step, result.time, result.folder) == (
        "finished",
        20,
        0.2,
        Path("run"),
    )
    assert {path.name for path in Path("run").iterdir()} == {
        *"case.toml status.json diagnostics.csv snapshots checkpoints run.log".split(),
        ".snapshot-times",
    }
    assert pdrlogse.load_case("run/case.toml") == case
    assert list(rows_of("run")["step"]) == [0, 7, 14, 20]
    assert [path.name for path in files_of("run", "checkpoints")] == [
        "step-000000018.h5",
        "step-000000020.h5",
    ]
    assert status_of("run")["state"] == "finished"


def test_snapshots_land_on_their_times():
    run(small(time__step=0.001, time__end=0.5005, output__snapshot_every=0.1))
    dataset = pdrlogse.open_run("run")
    assert list(dataset.time) == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.5005]
    assert list(dataset.step) == [0, 100, 200, 300, 400, 500, 501]


def test_output_cadence_does_not_change_the_field():
    run(small(output={"snapshot_every": 0.033, "diagnostics_every": 3, "checkpoint_every": 0.017}))
    assert np.array_equal(final_field("run"), evolved(small())[1])


def test_files_open_in_other_tools():
    run(case := small(scheme__name="ieq4"))
    for path in (files_of("run")[-1], files_of("run", "checkpoints")[-1]):
        with xr.open_dataset(path, engine="h5netcdf") as dataset:
            assert dataset.u.dims == ("x", "y")
            assert np.array_equal(dataset.u, evolved(case)[1])
            assert np.allclose(dataset.y, Plain(case).x[1].ravel(), rtol=0, atol=1e-14)
            assert (dataset.format_version, dataset.step, dataset.time) == (3, 20, 0.2)
            assert "mpi4py-fft" in json.loads(dataset.versions)
        assert path.read_bytes()[8] == 0  # the superblock that never stays flagged as open


@pytest.mark.skipif(not shutil.which("h5dump"), reason="h5dump is not installed")
def test_h5dump_reads_a_snapshot():
    run(small())
    dump = subprocess.run(
        ["h5dump", files_of("run")[0]], capture_output=True, text=True, check=True
    )
    assert "SIMPLE { ( 48, 40 )" in dump.stdout


def test_open_run_is_lazy_and_indexes_like_an_array():
    run(small())
    fields = np.array([field_in(path) for path in files_of("run")])
    u = pdrlogse.open_run("run").u
    assert u.dims == ("time", "x", "y")
    assert np.array_equal(u, fields)
    assert np.array_equal(u[::-2, [5, 1], 3:9:2], fields[::-2][:, [5, 1], 3:9:2])
    assert np.array_equal(u.sel(time=0.15, x=0), fields[3, 24])
    with h5py.File(files_of("run")[0]):  # a reader in this process, with HDF5's default lock
        assert np.array_equal(pdrlogse.open_run("run").u[0], fields[0])
    files_of("run")[0].unlink()
    assert np.array_equal(u[-1], fields[-1])


def test_indicators_are_what_they_are_said_to_be():
    start = [{"center": [1, -2, 0.5], "wavevector": [0.5, 1, -0.25], "amplitude": 2, "width": 0.8}]
    changes = {"grid.points": [40, 36, 30], "initial.gaussians": start, "time.end": 0.05}
    run(case := pdrlogse.load_case("collision-3d", changes))
    plain, u, row = Plain(case), final_field("run"), rows_of("run")[-1]
    density, power = abs(u) ** 2, abs(plain.fft(u)) ** 2
    for axis, x, k in zip("xyz", plain.x, plain.k, strict=True):
        assert row[f"center_{axis}"] == pytest.approx(
            np.sum(x * density) / density.sum(), rel=1e-12
        )
        momentum = plain.cell * np.sum(k * power) / u.size
        assert row[f"momentum_{axis}"] == pytest.approx(momentum, rel=1e-6)
    assert row["peak_density"] == pytest.approx(density.max(), rel=1e-14)
    frequency = np.sqrt(np.sum(plain.k2**2 * power) / power.sum())
    assert row["phase_per_step"] == pytest.approx(0.01 * frequency, rel=1e-6)
    tail = max(np.sum(power * (abs(k) >= 0.875 * abs(k).max())) for k in plain.k) / power.sum()
    assert row["spectral_tail"] == pytest.approx(tail, rel=1e-3)
    assert row["iterations"] == 1
    assert 0 < row["correction"] < 1e-6


def test_existing_run_is_not_touched():
    run(small())
    before = contents("run")
    with pytest.raises(pdrlogse.InputError, match="`resume=True` to continue it or `overwrite="):
        run(small())
    for bad in (small(initial__expression="0"), small(initial__file=files_of("run")[0])):
        with pytest.raises(pdrlogse.InputError):
            run(bad, overwrite=True)
    assert contents("run") == before


def test_someone_elses_files_are_not_replaced():
    Path("case.toml").write_text("mine")
    for out, message in ((".", "not from a pdrlogse run"), ("case.toml", "is a file")):
        with pytest.raises(pdrlogse.InputError, match=message):
            run(small(), out, overwrite=True)
    assert Path("case.toml").read_text() == "mine"
