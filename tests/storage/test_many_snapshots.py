"""Small snapshots are written from a blank, and a run is opened without opening all its files."""

import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from faults import calls_traced, traced
from helpers import line, run, small
from support.folders import contents, files_of
from support.processes import ROOT, command, finish, started

import pdrlogse
from pdrlogse.storage import fields

MANY = {"time__end": 3, "output__snapshot_every": 0.01}


def stored_times(folder):
    def time_of(path):
        with h5py.File(path) as file:
            return file.attrs["time"]

    return [*map(time_of, files_of(folder))]


def snapshots_opened_for(folder):
    """In a process of its own, which also has to find the right times."""
    script = f"import pdrlogse; print(pdrlogse.open_run('{folder}').time.values.tolist())"
    words = [*traced("openat"), *command(program=("-c", script))]
    with started(words, {"PDRLOGSE_CACHE_DIR": "cache"}) as process:
        assert finish(process).strip() == str([*map(float, stored_times(folder))])
    opened = {call.split('"')[1] for calls in calls_traced() for call in calls if "step-" in call}
    for trace in Path().glob("trace.*"):
        trace.unlink()
    return len(opened)


@pytest.mark.parametrize(
    "case",
    [
        small(),
        line(time__tolerance=1e-5, equation__potential="cos(x − t) - 0.1j", time__step=0.3),
        line(time__step=0.1, initial__expression="exp(-x^2 + 9j*x)"),
    ],
    ids=["plain", "balance", "warnings"],
)
def test_copy_of_a_blank_is_what_hdf5_would_write(case, monkeypatch):
    run(case, "copied")
    monkeypatch.setattr(fields, "SMALL_SNAPSHOT", 0)
    run(case, "direct")
    for paths in zip(files_of("copied"), files_of("direct"), strict=True):
        with h5py.File(paths[0]) as ours, h5py.File(paths[1]) as theirs:
            assert dict(ours.attrs) == dict(theirs.attrs)
            for name in theirs.attrs:
                assert ours.attrs.get_id(name).get_type() == theirs.attrs.get_id(name).get_type()
            assert all(np.array_equal(ours[name], theirs[name]) for name in {*ours, *theirs})
    if shutil.which("h5diff"):
        subprocess.run(["h5diff", *paths], check=True)


@pytest.mark.full
def test_opening_reads_few_files():
    run(line(**MANY, time__tolerance=1e-6))
    assert snapshots_opened_for("run") == 3

    Path("run/.snapshot-times").unlink()  # as in format 1
    before = contents("run")
    assert snapshots_opened_for("run") == 301
    assert snapshots_opened_for("run") == 301 - 256
    assert contents("run") == before


def test_index_follows_a_restart_with_another_step():
    run(line(time__end=0.2, output__snapshot_every=0.01))
    Path("run/.snapshot-times").write_bytes(Path("run/.snapshot-times").read_bytes()[:-9])
    changes = {"time.step": 0.005, "output.snapshot_every": 0.005}
    pdrlogse.restart(files_of("run")[5], changes, quiet=True)
    dataset = pdrlogse.open_run("run")
    assert list(dataset.time) == stored_times("run")
    assert dataset.u.values.shape == (36, 128)


def test_open_run_does_not_turn_into_the_next_one_in_its_folder():
    first = pdrlogse.open_run(run(line(time__end=0.2))).u
    pdrlogse.restart("run", {"time.end": 0.3}, quiet=True)
    assert first.values.shape == (11, 128)
    run(line(time__end=0.2, scheme__name="strang"), overwrite=True)
    with pytest.raises(pdrlogse.InputError, match="replaced by another run"):
        first[3].load()


def test_index_of_another_run_is_not_believed():
    run(line(time__end=0.1, output__snapshot_every=0.01), "a")
    run(line(time__end=0.2, time__step=0.02, output__snapshot_every=0.02), "b")
    dataset = pdrlogse.open_run("a")
    shutil.copy(files_of("b")[5], files_of("a")[5])
    with pytest.raises(pdrlogse.InputError, match="it was replaced"):
        dataset.u.load()

    released = shutil.copytree(ROOT / "tests/data/format-1/svm4-extrapolated", "released")
    shutil.copy("b/.snapshot-times", released)
    assert list(pdrlogse.open_run(released).time) == stored_times(released)
