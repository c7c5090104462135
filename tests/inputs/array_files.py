"""Writing array files in every format, and reading them onto a grid."""

import json
import re
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
import scipy.io
from mpi4py import MPI

from pdrlogse.errors import InputError
from pdrlogse.inputs.files import read_file
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

LINE_GRID = Grid((32,), ((-4.0, 4.0),))
X = LINE_GRID.coordinates(0)
U = np.exp(-(X**2) / 2 + 1j * X)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name.replace("__", "/")] = values


def save_matlab_73(path, **arrays):
    """As MATLAB does: a text block first, axes reversed, complex numbers as (real, imag)."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.ascontiguousarray(np.atleast_2d(values).T)
            pairs = [("real", "<f8"), ("imag", "<f8")]
            file[name] = values.view(pairs) if np.iscomplexobj(values) else values
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "u.npy": lambda path, u, **_: np.save(path, u),
    "u.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "u.h5": save_hdf5,
    "v5.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v4.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, format="4"),
    "v73.mat": save_matlab_73,
}


def save_columns(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="", encoding="utf-8")


@dataclass
class Reading:
    values: ComplexArray
    account: str
    notes: list[str]

    def gives(self, wanted):
        return np.abs(self.values - wanted).max() < 1e-14


def reading(source, key="initial.file", grid=LINE_GRID):
    values = np.empty(grid.points, complex)
    account, *notes = read_file(source, key, Decomposition(grid, MPI.COMM_SELF), values)
    return Reading(values, account, notes)


def offered(source, message, key="initial.file", grid=LINE_GRID):
    """Check a refusal, and follow each setting that it offers."""
    with pytest.raises(InputError, match=message) as refusal:
        reading(source, key, grid)
    settings = re.findall(rf'{key} = ("[^"]*")', str(refusal.value))
    return [reading(json.loads(setting), key, grid) for setting in settings]
