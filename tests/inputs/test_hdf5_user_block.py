"""HDF5 files whose signature is not at their start."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from array_files import reading
from helpers import small

import pdrlogse
from pdrlogse.spectral.grid import Grid

GRID = Grid((6, 4), ((0.0, 6.0), (0.0, 4.0)))
U = np.arange(24).reshape(6, 4) * (1 + 2j)


def save(path, block, size=512, **arrays):
    with h5py.File(path, "w", userblock_size=size) as file:
        file.update(arrays)
    with open(path, "r+b") as file:
        file.write(block)


@pytest.mark.parametrize("size", [512, 1024, 2**16])
@pytest.mark.parametrize("block", [b"", b"1 2 3\n" * 85, b"PK", b"\x80"])
def test_any_user_block(block, size):
    save("u.dat", block, size, u=U)
    assert reading("u.dat", grid=GRID).gives(U)
    with pytest.raises(pdrlogse.InputError, match="is an HDF5 file, not a case"):
        pdrlogse.load_case("u.dat")


@pytest.mark.parametrize(
    ("file", "block", "members"),
    [
        ("u.jld2", b"HDF5-based Julia Data Format, version 0.1.1\0", ("re", "im")),
        ("u.jld", b"Julia data file (HDF5), version 0.1.2", ("re_", "im_")),
    ],
)
def test_julia_stores_its_axes_reversed(file, block, members):
    stored = np.ascontiguousarray(U.T).view([(name, "<f8") for name in members])
    save(file, block, trap=stored, x=np.arange(6), **{"_refs/00000001": stored})
    assert reading(file, grid=GRID).gives(U)
    assert reading(file, "equation.potential", GRID).gives(U)
    assert small(equation__potential=f"{file}:trap").equation.file_keys


def test_a_signature_elsewhere_does_not_count():
    text = b"#" * 600 + b"\x89HDF\r\n\x1a\n" + b"u\n" + b"1\n" * 32
    Path("u.txt").write_bytes(text)
    assert reading("u.txt").gives(1)
