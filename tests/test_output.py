"""The run folder, its files, and the warnings."""

import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers import (
    ROOT,
    cli,
    contents,
    evolved,
    field_in,
    files_of,
    final_field,
    rows_of,
    run,
    small,
    status_of,
)
from reference import Plain

import pdrlogse
from pdrlogse import arrays
from pdrlogse.arrays import Part
from pdrlogse.storage.checksum import partial_checksum


def test_folder_has_what_is_documented():
    result = run(case := small(output__diagnostics_every=7, output__checkpoint_every=0.06))
    assert (result.state, result.step, result.time, result.folder) == (
        "finished",
        20,
        0.2,
        Path("run"),
    )
    assert {path.name for path in Path("run").iterdir()} == {
        *"case.toml status.json diagnostics.csv snapshots checkpoints run.log".split()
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
            assert (dataset.format_version, dataset.step, dataset.time) == (1, 20, 0.2)
            assert "mpi4py-fft" in json.loads(dataset.versions)
        assert path.read_bytes()[8] == 0  # the superblock that never stays flagged as open


@pytest.mark.skipif(not shutil.which("h5dump"), reason="h5dump is not installed")
def test_h5dump_reads_a_snapshot():
    run(small())
    dump = subprocess.run(
        ["h5dump", files_of("run")[0]], capture_output=True, text=True, check=True
    )
    assert "SIMPLE { ( 48, 40 )" in dump.stdout


def test_checksum_is_the_documented_one_however_it_is_split(monkeypatch):
    values = np.random.default_rng(0).normal(size=(5, 4, 3, 2)) @ [1, 1j]
    expected, mask = 0, 2**64 - 1
    for number, word in enumerate(values.view(np.uint64).ravel().tolist(), start=1):
        z = (word + number * 0x9E3779B97F4A7C15) & mask
        z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
        expected += z ^ z >> 31
    for piece in (1000, 7, 2):
        monkeypatch.setattr(arrays, "PIECE_POINTS", piece)
        parts = [Part(values.shape, (0, 0, 0), (5, 1, 3)), Part(values.shape, (0, 1, 0), (5, 3, 3))]
        assert (
            sum(partial_checksum(part, values[part.box]) for part in parts) & mask
            == expected & mask
        )
        assert max(values[box].size for _, box in parts[1].pieces()) <= piece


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


@pytest.mark.parametrize(
    ("name", "changes", "kinds"),
    [
        # These two Gaussons also cross the edge of the box, at t = 2.7.
        ("fast-collision-1d", {}, ["step", "boundary"]),
        ("fast-collision-1d", {"time.step": 0.005 / 16}, ["boundary"]),
        ("accuracy-1d", {}, []),
        ("accuracy-2d", {}, []),
        ("accuracy-1d", {"grid.points": 40}, ["resolution"]),
        ("accuracy-1d", {"time.end": 10}, ["boundary"]),
        ("accuracy-1d", {"initial.expression": "1 + cos(pi*x/16) / 4"}, []),
    ],
)
def test_warnings_come_once_everywhere(name, changes, kinds):
    run(pdrlogse.load_case(name, changes))
    warnings, info = status_of("run")["warnings"], cli("info", "run") if kinds else ""
    assert [warning["kind"] for warning in warnings] == kinds
    log = Path("run/run.log").read_text()
    assert log.count("Warning at") == len(kinds)
    assert all(one["message"] in log and one["message"] in info for one in warnings)


def test_failed_run_saves_the_last_good_state():
    changes = {"time.step": 0.05, "time.end": 20, "initial.gaussians.0.wavevector": 0}
    with pytest.raises(pdrlogse.RunError, match="beyond the limit of 1e-06") as failure:
        run(case := pdrlogse.load_case("accuracy-1d", changes | {"scheme.name": "svm2"}))
    status, saved = status_of("run"), field_in(files_of("run", "checkpoints")[-1])
    assert (status["state"], status["reason"]) == ("failed", str(failure.value))
    assert Plain(case).energy(saved) == pytest.approx(rows_of("run")["energy"][0], rel=1e-6)
    cli("restart", "run", status=1)
    cli("restart", "run", "--set", "time.step=0.005")


def test_existing_run_is_not_touched():
    run(small())
    before = contents("run")
    with pytest.raises(pdrlogse.InputError, match="--resume to continue it or --overwrite"):
        run(small())
    for bad in (small(initial__expression="0"), small(initial__file=files_of("run")[0])):
        with pytest.raises(pdrlogse.InputError):
            run(bad, overwrite=True)
    assert contents("run") == before


def test_overwrite_removes_only_what_pdrlogse_wrote():
    run(small(output__checkpoint_every=0.1))
    cli("restart", files_of("run", "checkpoints")[0])
    cli("plot", "run")
    cli("export", "run")
    theirs = {
        Path("run", name)
        for name in ("notes", "snapshots/mine.h5", "plots/a.png", "superseded/001/x")
    }
    for path in theirs:
        path.write_text("mine")
    run(small(time__end=0.01), overwrite=True)
    run(small(time__end=0.01), "fresh")
    assert set(contents("run")) == theirs | {
        "run" / p.relative_to("fresh") for p in contents("fresh")
    }


def test_someone_elses_files_are_not_replaced():
    Path("case.toml").write_text("mine")
    for out, message in ((".", "not from a pdrlogse run"), ("case.toml", "is a file")):
        with pytest.raises(pdrlogse.InputError, match=message):
            run(small(), out, overwrite=True)
    assert Path("case.toml").read_text() == "mine"


@pytest.mark.parametrize("name", ["svm4-extrapolated", "ieq4-adaptive"])
def test_released_format_1_opens_and_goes_on(name):
    """See tests/data/README.md."""
    shutil.copytree(ROOT / "tests/data/format-1" / name, "old")
    assert json.loads(cli("info", "old", "--json"))["state"] == "finished"
    assert pdrlogse.open_run("old").u.shape == (2, 12, 10)
    cli("restart", "old", "--set", "time.end=0.1")

    x, y = Plain(case := pdrlogse.load_case("old/case.toml")).x
    np.save("v.npy", np.cos(x) + 0 * y)
    run(pdrlogse.load_case(case, {"equation.potential": "v.npy"}), "new")
    assert abs(final_field("old") - final_field("new")).max() < 1e-11
