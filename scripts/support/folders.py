"""Looking into run folders with h5py and NumPy alone."""

import hashlib
import json
from pathlib import Path

import h5py
import numpy as np


def status_of(folder):
    path = Path(folder, "status.json")
    return json.loads(path.read_text()) if path.exists() else {}


def files_of(folder, kind="snapshots"):
    return sorted(Path(folder, kind).glob("step-*.h5"))


def field_in(path):
    with h5py.File(path, "r") as file:
        return file["u"][...]


def final_field(folder):
    return field_in(files_of(folder)[-1])


def rows_of(folder):
    return np.genfromtxt(Path(folder, "diagnostics.csv"), delimiter=",", names=True, ndmin=1)


def same_diagnostics(folder, other):
    return len({Path(one, "diagnostics.csv").read_bytes() for one in (folder, other)}) == 1


def contents(folder):
    """A digest of every file, to show that nothing has changed."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def assert_same_run(folder, unbroken):
    """Bit for bit, with every row and snapshot there exactly once."""
    assert [path.name for path in files_of(folder)] == [path.name for path in files_of(unbroken)]
    for ours, theirs in zip(files_of(folder), files_of(unbroken), strict=True):
        assert np.array_equal(field_in(ours), field_in(theirs)), ours
    ours, theirs = rows_of(folder), rows_of(unbroken)
    for name in ("step", "time", "mass", "energy"):
        assert np.array_equal(ours[name], theirs[name]), name
