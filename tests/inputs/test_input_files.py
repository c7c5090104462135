"""Initial data and potentials from the files that users bring."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr
from array_files import SAVERS, save_hdf5, save_matlab_73
from helpers import evolved, small
from support.folders import files_of

import pdrlogse

X, Y = np.linspace(-10, 10, 48, endpoint=False), np.linspace(-8, 8, 40, endpoint=False)
U = np.exp(-((X[:, None] - 1) ** 2) / 2 - Y**2 + 1j * (X[:, None] + Y / 2))
LINE = U[:, 20]


def read(file, dimensions=2):
    case = small(initial__file=file)
    if dimensions == 1:
        case = pdrlogse.load_case(case, {"grid": {"points": 48, "bounds": [-10, 10]}})
    with pdrlogse.Simulation(case) as simulation:
        return simulation.gather()


@pytest.mark.parametrize("file", SAVERS)
def test_formats(file):
    SAVERS[file](file, u=U, x=X, y=Y)
    assert np.array_equal(read(file), U)
    SAVERS[file](file, u=LINE, x=X)
    assert np.array_equal(read(file, 1), LINE)
    SAVERS[file](file, u=np.pad(U, (0, 1), "wrap"), x=np.append(X, 10))
    assert np.array_equal(read(file), U)
    SAVERS[file](file, u=U.real**2)
    np.save("reference.npy", U.real**2)
    ours, theirs = (evolved(small(equation__potential=v))[1] for v in (file, "reference.npy"))
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("file", ["u.npy", "u.npz", "u.h5"])
@pytest.mark.parametrize("kind", ["<c16", ">c16", "<c8", ">c8", "<f8", ">f4", "<i2"])
@pytest.mark.parametrize("order", "CF")
def test_types_byte_orders_and_memory_orders(file, kind, order):
    values = np.asarray(100 * (U if "c" in kind else U.real), kind, order=order)
    SAVERS[file](file, u=values)
    assert np.array_equal(read(file), values)


def test_array_potential_is_the_expression():
    np.save("v.npy", 0.1 * X[:, None] ** 2 + Y)
    ours, theirs = (evolved(small(equation__potential=v))[1] for v in ("v.npy", "0.1*x**2 + y"))
    assert abs(ours - theirs).max() < 1e-13


def test_named_datasets():
    save_hdf5("f.h5", run__first=U, run__second=2 * U, run__x=X)
    assert np.array_equal(read("f.h5:/run/second"), 2 * U)
    with pytest.raises(pdrlogse.InputError, match=r"several arrays.*f\.h5:run/first"):
        read("f.h5")
    with pytest.raises(pdrlogse.InputError, match="no array 'third'"):
        read("f.h5:/third")


@pytest.mark.parametrize(
    "header",
    [
        "",
        "x{0}re{0}im\n",
        "# x{0}Re(u){0}Im(u)\n",
        "My run\n\nx [m]{0}u_r{0}u_i\n(m){0}(1){0}(1)\n",
        "# columns: x  real part  imaginary part\n",
    ],
)
@pytest.mark.parametrize("separator", [",", ";", " ", "\t", ", "])
def test_text_columns(header, separator):
    rows = [
        separator.join(f"{v:.17g}" for v in (x, u.real, u.imag))
        for x, u in zip(X, LINE, strict=True)
    ]
    Path("u.txt").write_text(header.format(separator) + "\n".join(rows))
    assert np.array_equal(read("u.txt", 1), LINE)


def test_text_from_a_european_spreadsheet_and_from_fortran():
    rows = [f"{u.imag:.17e};{x:.4f};{u.real:.17e};ok" for x, u in zip(X, LINE, strict=True)]
    text = "\r\n".join(["imag;x;real;note", *rows, ";;;"])
    Path("u.csv").write_bytes(text.replace(".", ",").encode("utf-16"))
    assert np.array_equal(read("u.csv", 1), LINE)
    Path("u.dat").write_text(
        "".join(f" {x:.6E} {u:.17E}\n" for x, u in zip(X, LINE.real, strict=True)).replace("E", "D")
    )
    assert np.array_equal(read("u.dat", 1), LINE.real)


def test_snapshot_on_other_points_is_resampled():
    pdrlogse.run(small(grid__points=[64, 49], time__end=0.01), "run", quiet=True)
    assert abs(read(files_of("run")[0]) - evolved(small())[0]).max() < 1e-11
    with pytest.raises(pdrlogse.InputError, match="is on the box"):
        pdrlogse.Simulation(
            small(initial__file=files_of("run")[0], grid__bounds=[[-9, 9], [-8, 8]])
        )


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def swapped_axes(path):
    dataset = xr.Dataset({"u": (("y", "x"), U.real)})
    dataset.to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize(
    ("file", "save", "message"),
    [
        (
            "u.npy",
            lambda f: np.save(f, U.T),
            r"\(40, 48\), but grid.points is \(48, 40\).*transposed",
        ),
        ("u.npy", lambda f: np.save(f, U[:30]), r"\(30, 40\), but grid.points is \(48, 40\)"),
        ("u.npy", lambda f: np.save(f, np.vstack([U, U[24]])), "does not repeat"),
        ("u.npy", lambda f: np.save(f, U * np.nan), "not finite"),
        ("u.npy", lambda f: np.save(f, 0 * U), "zero on the grid"),
        ("u.npy", lambda f: np.save(f, np.array(["a", "b"])), "no array of numbers"),
        ("u.npy", lambda f: np.save(f, np.array([Trap()])), "never loaded"),
        ("u.npz", lambda f: np.savez(f, u=np.array([Trap()])), "never loaded"),
        ("u.npy", lambda f: Path(f).write_bytes(pickle.dumps(Trap())), "never loaded"),
        ("u.npy", lambda f: Path(f).write_bytes(b"\x93NUMPY\1\0"), "cannot be read"),
        ("u.npz", lambda f: Path(f).write_bytes(b"PK\3\4"), "cannot be read"),
        ("u.mat", lambda f: Path(f).write_bytes(b"MATLAB 5.0\0"), "cannot be read"),
        ("u.h5", lambda f: Path(f).touch(), "cannot be read"),
        ("u.npy", lambda f: None, "No such file"),
        ("u.npz", lambda f: np.savez(f, u=U, x=np.linspace(-10, 10, 48)), r"x\[1\] is -9.574"),
        ("u.h5", lambda f: save_hdf5(f, u=U, y=Y + 0.2), r"y\[0\] is -7.8"),
        ("u.mat", lambda f: scipy.io.savemat(f, {"u": U, "X": 0 * U.real + Y}), "transposed"),
        ("u.mat", lambda f: save_matlab_73(f, u=U, x=2 * X), r"x\[0\] is -20"),
        ("u.nc", swapped_axes, "axes y, x.*transposed"),
        ("u.txt", lambda f: Path(f).write_text("1,2,3\n1,oops,3\n"), "line 2: 'oops'"),
        ("u.txt", lambda f: Path(f).write_text("1,5,2,5,3,5\n"), "line 1.*semicolons"),
        ("u.txt", lambda f: Path(f).write_text("x,re,im\nN/A,2,3\n"), "line 2: 'n/a'"),
        (
            "u.txt",
            lambda f: Path(f).write_text("x,re,im\n1,2,\n"),
            "x, re, im, but there are 2 columns",
        ),
        ("u.txt", lambda f: Path(f).write_text("1,2,3\n1,2,\n"), "line 2: column 3 is empty"),
        ("u.h5", lambda f: save_hdf5(f, data__u=U, grid__xs=2 * X), r"x\[0\] is -20"),
    ],
)
def test_refusals(file, save, message):
    save(file)
    with pytest.raises(pdrlogse.InputError, match=message):
        read(file)
    assert not Path("unpickled").exists()
