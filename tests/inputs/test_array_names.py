"""What the names of arrays and columns are read as, and how a case says otherwise."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from array_files import LINE_GRID, SAVERS, U, X, offered, reading, save_columns, save_hdf5
from helpers import small
from support.folders import files_of
from support.processes import command, finish, started

import pdrlogse
from pdrlogse.errors import InputError
from pdrlogse.inputs.files import inspect_file
from pdrlogse.spectral.grid import Grid

MODULUS, DENSITY, PHASE, POTENTIAL = abs(U), abs(U) ** 2, np.angle(U), X**2
NAMING = {file: save for file, save in SAVERS.items() if file != "u.npy"}
WITH_TEXT = NAMING | {"u.csv": save_columns}
ARRAYS_AND_COLUMNS = pytest.mark.parametrize("file", ["u.npz", "u.csv"])


def saved(file, **arrays):
    WITH_TEXT[file](file, x=X, **arrays)
    return file


@pytest.mark.parametrize("file", WITH_TEXT)
@pytest.mark.parametrize(
    ("arrays", "wanted", "account"),
    [
        ({"psi": U.real, "psi_imag": U.imag}, U, "psi as Re u and psi_imag as Im u."),
        ({"uR": U.real, "uI": U.imag, "V": X}, U, "uR as Re u and uI as Im u, leaving out V."),
        ({"amplitude": MODULUS, "phase": PHASE}, U, "amplitude as |u| and phase as arg u."),
        ({"intensity": DENSITY}, MODULUS, "intensity as |u|²."),
    ],
)
def test_parts_in_every_format(file, arrays, wanted, account):
    found = reading(saved(file, **arrays))
    assert found.gives(wanted)
    assert found.account.startswith(f"initial.file: read {file}'s ")
    assert found.account.endswith(account)


@ARRAYS_AND_COLUMNS
@pytest.mark.parametrize(
    "names",
    [
        *("re im", "Real Imaginary", "u.real u.imag", "ur ui", "UR UI", "psi_r psi_i", "uRe uIm"),
        *("RePsi ImPsi", "repsi impsi", "Re(u) Im(u)", "real_part imag_part", "E_re E_im"),
        *("psi(real) psi(imag)", "Re[ψ] Im[ψ]", "data data_imag", "u imag"),
    ],
)
def test_spellings_of_re_and_im(file, names):
    real, imaginary = names.split()
    assert reading(saved(file, **{imaginary: U.imag, real: U.real})).gives(U)


@ARRAYS_AND_COLUMNS
@pytest.mark.parametrize(
    "arrays",
    [
        {"|u|": MODULUS, "arg(u)": PHASE},
        {"psi_abs": MODULUS, "psi_angle": PHASE},
        {"|psi|^2": DENSITY, "phase [rad]": PHASE},
        {"abs2": DENSITY, "phase (deg)": np.degrees(PHASE)},
        {"probability density": DENSITY, "phase_degrees": np.degrees(PHASE)},
        {"re": U.real, "im": U.imag, "density": DENSITY, "phase": PHASE},
    ],
    ids=" ".join,
)
def test_spellings_of_magnitude_and_phase(file, arrays):
    assert reading(saved(file, **arrays)).gives(U)


def test_groups_and_units_in_hdf5():
    save_hdf5("xmds2.h5", **{"1/x": X, "1/t": [0, 1], "1/uR": U.real, "1/uI": U.imag})
    assert reading("xmds2.h5").gives(U)
    save_hdf5("groups.h5", real__psi=U.real, imag__psi=U.imag)
    assert reading("groups.h5").gives(U)
    save_hdf5("density.h5", density__values=DENSITY)
    assert reading("density.h5").gives(MODULUS)
    with h5py.File("polar.h5", "w") as file:
        file["amplitude"], file["phase"] = MODULUS, np.degrees(PHASE)
        file["phase"].attrs["units"] = "degrees"
    assert reading("polar.h5").gives(U)


@ARRAYS_AND_COLUMNS
@pytest.mark.parametrize(
    "name", "arr_0 data field values wavefunction phi psi_0 u_initial ground_state u_real".split()
)
def test_names_that_mean_u(file, name):
    assert reading(saved(file, **{name: U.real})).gives(U.real)


@pytest.mark.parametrize("file", NAMING)
def test_a_complex_array_is_u_unless_it_is_a_spectrum(file):
    assert reading(saved(file, beam=U)).gives(U)
    assert reading(saved(file, u=U, u_imag=U.imag, phase=PHASE)).gives(U)
    for name in ("u_hat", "psik", "spectrum"):
        (insisted,) = offered(saved(file, **{name: U}), f"{name} looks like a spectrum")
        assert insisted.gives(U)


@ARRAYS_AND_COLUMNS
@pytest.mark.parametrize("name", ["n", "rho", "power", "u^2", "energy_density", "intensity [dB]"])
def test_other_names_are_refused_with_both_readings(file, name):
    as_u, as_density = offered(saved(file, **{name: DENSITY}), "does not say what its values are")
    assert as_u.gives(DENSITY)
    assert as_density.gives(MODULUS)


@ARRAYS_AND_COLUMNS
@pytest.mark.parametrize(
    "arrays",
    [
        {"psi": MODULUS, "phase": PHASE},
        {"rho": MODULUS, "theta": PHASE},
        {"amplitude": MODULUS, "phi": PHASE},
        {"density": DENSITY, "S": PHASE},
        {"u": U.real, "psi_im": U.imag},
        {"beam": U.real, "beam_imag": U.imag},
        {"arr_0": U.real, "arr_1": U.imag},
    ],
    ids=" ".join,
)
def test_doubtful_halves_are_refused_with_a_setting_that_joins_them(file, arrays):
    assert any(one.gives(U) for one in offered(saved(file, **arrays), "two components|several"))


def test_parts_beside_a_real_u():
    arrays = {"u": MODULUS, "u_re": U.real, "u_im": U.imag}
    assert reading(saved("u.csv", **arrays)).gives(U)
    assert offered(saved("u.npz", **arrays), "two components")[0].gives(U)


def test_a_named_half_is_not_taken_for_the_field():
    save_hdf5("f.h5", a__uR=U.real, a__uI=U.imag, b__uR=X, b__uI=X)
    (example,) = offered("f.h5", "several arrays")
    assert example.gives(U)
    for name, values in (("uR", U.real), ("uI", U.imag)):
        joined, alone = offered(f"f.h5:/a/{name}", "two components")
        assert joined.gives(U)
        assert alone.gives(values)


def test_what_is_left_out_is_named():
    found = reading(saved("u.npz", u=U.real, v=U.imag))
    assert found.account == "initial.file: read u.npz's array u as u, leaving out v."
    found = reading(saved("u.npz", u0=MODULUS, u_re=U.real, u_im=U.imag))
    assert found.gives(MODULUS)
    assert found.account.endswith("leaving out u_re, u_im.")
    assert offered(saved("u.csv", u=U.real, v=U.imag), "two components")[0].gives(U)


@pytest.mark.parametrize(
    ("arrays", "selection", "message"),
    [
        ({"psi_imag": U.imag}, "", "other component of u is missing"),
        ({"phase": PHASE}, ":phase", "other component of u is missing"),
        ({"rho": DENSITY}, ":rho", "does not say"),
        ({"psi": U.real, "psi_i": U.imag}, "", "two components"),
        ({"psi": U.real, "psi_imag": U.imag[1:]}, "", r"psi \(32,\) and psi_imag \(31,\) differ"),
        ({"density": U.real}, "", "cannot be negative"),
        ({"a": U, "b": X}, ":re=a,im=b", "a is complex, so it cannot be Re u"),
        ({"a": X, "b": X}, ":re=a,phase=b", "does not define u"),
        ({"a": X, "b": X}, ":re=a,re=b", "does not define u"),
        ({"a": X, "b": X}, ":real=a", "does not define u"),
        ({"a": X, "b": X}, ":re=a,im=c", "no array 'c'. It has: x, a, b"),
        ({"a": X, "b": 2 * X}, ":x=b,u=a", r"x\[0\] is -8"),
        ({"u": [U, U]}, ":u[2]", r"\(2, 32\), so there is no u\[2\]"),
        ({"u": [U, U]}, ":u[0,:,0]", "there is no"),
        ({"u": [U, U]}, ":u[0:1]", "whole numbers and colons"),
    ],
)
def test_refusals(arrays, selection, message):
    saved("u.npz", **arrays)
    with pytest.raises(InputError, match=message):
        reading(f"u.npz{selection}")
    with pytest.raises(InputError, match=message):
        inspect_file(f"u.npz{selection}", "initial.file", LINE_GRID)


@pytest.mark.parametrize("file", WITH_TEXT)
def test_potentials(file):
    key = "equation.potential"
    for name in ("trap", "density"):
        assert reading(saved(file, **{name: POTENTIAL}), key).gives(POTENTIAL)
    found = reading(saved(file, re=U.real, im=U.imag, V=POTENTIAL), key)
    assert found.gives(POTENTIAL)
    assert found.account.startswith(key) and "V as V, leaving out " in found.account
    saved(file, V=POTENTIAL, V_imag=X)
    assert reading(f"{file}:V", key).gives(POTENTIAL)
    assert reading(file, key).gives(POTENTIAL + 1j * X)


@pytest.mark.parametrize("file", SAVERS)
def test_frames(file):
    SAVERS[file](file, x=X, t=[0, 1, 2], u=np.c_[0 * U, 2 * U, U])
    (last,) = offered(file, "pick a frame")
    assert last.gives(U)
    assert last.account.endswith("[:,-1] as u.")
    assert reading(f"{file}:u[:, 1]").gives(2 * U)
    SAVERS[file](file, u=np.outer(np.arange(32), U))
    assert reading(f"{file}:[1]").gives(U)
    assert len(offered(file, "pick a frame")) == 2


@pytest.mark.parametrize("file", ["u.npz", "u.h5", "v5.mat", "v73.mat"])
def test_a_frame_of_two_parts_in_two_dimensions(file):
    grid, plane = Grid((32, 5), ((-4.0, 4.0), (0.0, 1.0))), np.outer(U, np.arange(5))
    series = np.stack([0 * plane, plane, 0 * plane])
    SAVERS[file](file, x=X, uR=series.real, uI=series.imag)
    assert reading(f"{file}:[1]", grid=grid).gives(plane)
    assert reading(f"{file}:re=uI[1],im=uR[-2,:,:]", grid=grid).gives(1j * plane.conj())


def test_a_frame_keeps_its_dimension_scales():
    for shift, file in enumerate(("on.nc", "off.nc")):
        data = xr.Dataset({"u": (("t", "s"), [X, U.real])}, {"t": [0, 1], "s": X + shift})
        data.to_netcdf(file, engine="h5netcdf")
    assert reading("on.nc:u[1]").gives(U.real)
    with pytest.raises(InputError, match=r"x\[0\] is -3"):
        reading("off.nc:u[1]")


def test_columns_of_one_array():
    np.save("table.npy", np.c_[X, U.real, U.imag])
    assert reading("table.npy:x=[:,0],re=[:,1],im=[:,2]").gives(U)


def test_matlab_workspace_with_other_kinds_of_variable():
    others = {"title": "text", "options": {"n": 3}, "cells": np.array([1, "a"], object)}
    scipy.io.savemat(workspace := io.BytesIO(), others | {"psi": U, "V": POTENTIAL})
    # An object such as a string has the class 17, and no shape.
    opaque = struct.pack("<6I", 14, 24, 6, 8, 17, 0) + struct.pack("<HH4s", 1, 1, b"s")
    Path("all.mat").write_bytes(workspace.getvalue() + opaque)
    assert reading("all.mat").gives(U)


def test_accounts_of_a_nameless_array_and_of_a_snapshot():
    np.save("u.npy", U)
    assert reading("u.npy").account == "initial.file: read u.npy's array as u."
    case = small(time__end=0.01)
    pdrlogse.run(case, "run", quiet=True)
    first = files_of("run")[0]
    account = reading(str(first), grid=Grid((24, 20), case.grid.bounds)).account
    assert account == f"initial.file: read u from the snapshot {first.name}, resampled."


RANKS = """
import numpy as np
from mpi4py import MPI
from pdrlogse.errors import InputError
from pdrlogse.inputs.files import read_file
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

comm, wanted = MPI.COMM_WORLD, np.load("wanted.npy")
decomposition = Decomposition(Grid(wanted.shape, ((0.0, 1.0),) * 2), comm)
part = decomposition.subdomain
for source in [f"{file}:[{frame}]" for file in ("u.npz", "u.h5") for frame in (0, 1, 2)]:
    try:
        u = np.empty(part.shape, complex)
        said = " ".join(read_file(source, "initial.file", decomposition, u))
        assert np.allclose(u, wanted[part.box], 0, 1e-14)
    except InputError as error:
        said = str(error)
    assert len(set(comm.allgather(said))) == 1
    if comm.rank == 0:
        print(said)
"""


def test_all_ranks_get_their_parts_and_the_same_sentence():
    plane = np.outer(U, U)
    np.save("wanted.npy", plane)
    density = np.stack([abs(plane) ** 2] * 2)
    density[1, -1, -1] = -1  # in the last rank's part
    for file in ("u.npz", "u.h5"):
        SAVERS[file](file, density=density, phase=np.angle([plane] * 2))
    with started(command(ranks=2, program=("-c", RANKS))) as ranks:
        output = finish(ranks)
    for said in ("density[0] as |u|² and phase[0] as arg u.", "cannot be negative", "there is no"):
        assert output.count(said) == 2
