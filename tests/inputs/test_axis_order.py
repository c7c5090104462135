"""Arrays whose axes are not, or may not be, in the order x, y, z."""

import itertools
import json
import re

import numpy as np
import pytest
import xarray as xr
from array_files import SAVERS, offered, reading, save_hdf5
from helpers import coordinates_of, run, small
from support.folders import files_of

import pdrlogse
from pdrlogse.batch.checking import check_before_queueing
from pdrlogse.errors import InputError
from pdrlogse.runtime import notices
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.folder import RunFolder

SQUARE, OBLONG = (Grid(points, ((-8.0, 8.0),) * 2) for points in ((16, 16), (16, 12)))
KEYS = ["initial.file", "equation.potential"]


def lump(grid):
    """At x = 3."""
    x, *others = grid.mesh((slice(None),) * len(grid.points))
    return np.exp(-((x - 3) ** 2) / 2 - sum(n * y**2 for n, y in enumerate(others, 1)) + 1j * x)


def vectors(grid):
    return {name: grid.coordinates(axis) for axis, name in enumerate("xyz"[: len(grid.points)])}


def meshes(grid, indexing):
    return dict(zip("XYZ", np.meshgrid(*vectors(grid).values(), indexing=indexing), strict=False))


def sources_in(note):
    return [json.loads(text) for text in re.findall(r' = ("[^"]*")', note)]


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("file", SAVERS)
def test_a_square_array_gets_a_note_whose_setting_reads_the_other_order(file, key):
    SAVERS[file](file, u=lump(SQUARE).T, **vectors(SQUARE))
    found = reading(file, key, SQUARE)
    (note,) = found.notes
    assert found.gives(lump(SQUARE).T) and note.startswith("Note:")
    assert sources_in(note) == [f"{file}:axes=yx"]
    for order, wanted in (("yx", lump(SQUARE)), ("xy", lump(SQUARE).T)):
        chosen = reading(f"{file}:axes={order}", key, SQUARE)
        assert chosen.gives(wanted) and not chosen.notes


@pytest.mark.parametrize("file", SAVERS)
def test_the_refusal_of_an_oblong_array_names_its_setting(file):
    SAVERS[file](file, u=np.pad(lump(OBLONG), (0, 1), "wrap").T, **vectors(OBLONG))
    (found,) = offered(file, "looks transposed", grid=OBLONG)
    assert found.gives(lump(OBLONG))
    SAVERS[file](file, u=lump(OBLONG))
    assert not reading(file, grid=OBLONG).notes
    (found,) = offered(f"{file}:axes=yx", "read with axes=yx, has the shape", grid=OBLONG)
    assert found.gives(lump(OBLONG))


def with_meshes(u, order):
    np.savez("u.npz", u=u, **meshes(SQUARE, "ij" if order == "xy" else "xy"), **vectors(SQUARE))
    return "u.npz"


def with_scales(u, order):
    dataset = xr.Dataset({"re": (tuple(order), u.real), "im": (tuple(order), u.imag)})
    dataset.assign_coords(vectors(SQUARE)).to_netcdf("u.nc", engine="h5netcdf")
    return "u.nc"


@pytest.mark.parametrize("save", [with_meshes, with_scales])
@pytest.mark.parametrize(("order", "other"), [("xy", "yx"), ("yx", "xy")])
def test_a_file_that_settles_the_order(save, order, other):
    file = save(lump(SQUARE).T if order == "yx" else lump(SQUARE), order)
    (found,) = offered(f"{file}:axes={other}", "looks transposed", grid=SQUARE)
    (plain,) = (
        offered(file, "axes=yx", grid=SQUARE) if order == "yx" else [reading(file, grid=SQUARE)]
    )
    assert found.gives(lump(SQUARE)) and plain.gives(lump(SQUARE)) and not plain.notes


@pytest.mark.parametrize("order", [*map("".join, itertools.permutations("xyz"))])
def test_three_axes(order):
    grid = Grid((4, 6, 8), ((-8.0, 8.0),) * 3)
    u = lump(grid).transpose(["xyz".index(label) for label in order])
    save_hdf5("u.h5", a=[0 * u.real, u.real], b=[0 * u.real, u.imag])
    assert reading(f"u.h5:re=a[-1],im=b[-1],axes={order}", grid=grid).gives(lump(grid))
    save_hdf5("u.h5", u=[0 * u, u])
    found = offered(f"u.h5:axes={order}", "pick a frame", grid=grid)[0]
    assert found.gives(lump(grid))


def test_a_cube_is_offered_the_usual_orders_that_its_meshes_leave_open():
    cube = Grid((4, 4, 4), ((-8.0, 8.0),) * 3)
    np.savez("u.npz", psi=lump(cube))
    (note,) = reading("u.npz:psi", grid=cube).notes
    assert sources_in(note) == ["u.npz:psi,axes=yxz", "u.npz:psi,axes=zyx"]
    np.savez("u.npz", psi=lump(cube), Z=meshes(cube, "ij")["Z"])
    assert sources_in(*reading("u.npz", grid=cube).notes) == ["u.npz:axes=yxz"]


@pytest.mark.parametrize("text", ["", "x", "xx", "yxz", "y,x", "ij", "yx,axes=xy"])
def test_what_is_no_order(text):
    np.save("u.npy", lump(SQUARE))
    with pytest.raises(InputError, match="is not an ordering of the grid's axes"):
        reading(f"u.npy:axes={text}", grid=SQUARE)


def square_case(**changes):
    box = {"grid__points": SQUARE.points, "grid__bounds": SQUARE.bounds}
    return small(**box | {"time__end": 0.01} | changes)


@pytest.mark.parametrize("key", KEYS)
def test_a_run_notes_the_order_once_and_keeps_it(key, tmp_path):
    np.save("u.npy", lump(SQUARE).real)
    case = pdrlogse.load_case(square_case(), {key: "u.npy"})
    with notices.given_through((said := []).append):
        check_before_queueing(case, 1, 1, RunFolder(tmp_path / "run"))
    run(case)
    assert len(said) == (tmp_path / "run/run.log").read_text().count(said[0]) == 1
    turned = {key: "u.npy:axes=yx", "time.end": 0.02}
    with pytest.raises(InputError, match="differ"):
        run(pdrlogse.load_case(case, turned), resume=True)
    with pytest.raises(InputError, match="differ"):
        pdrlogse.restart("run", turned, quiet=True)


def test_the_ground_state_warns_once():
    np.save("v.npy", -(lump(SQUARE).real ** 2))
    with pytest.warns(UserWarning, match="which axis is which") as caught:
        state = pdrlogse.ground_state(square_case(equation__potential="v.npy"), tolerance=0.1)
    assert len(caught) == repr(state).count("which axis is which") == 1


def test_our_own_files_settle_the_order():
    run(square_case(), potential=lump(SQUARE).real)
    snapshot, checkpoint = files_of("run")[0], files_of("run", "checkpoints")[0]
    for source in (snapshot, f"{snapshot}:/u", f"{checkpoint}:/restart/potential"):
        assert not reading(str(source), KEYS[1], SQUARE).notes
    with pytest.raises(InputError, match="Remove axes=yx"):
        reading(f"{snapshot}:axes=yx", grid=SQUARE)


def test_every_call_that_reads_the_file_gives_the_note():
    case = small(grid__points=[24, 24], time__end=0.02, initial__file="u.npy")
    x, y = coordinates_of(case)
    np.save("u.npy", np.exp(-((x - 3) ** 2) / 9 - y**2 / 9))
    for call in (
        lambda: pdrlogse.Simulation(case).close(),
        lambda: pdrlogse.verify(case, quiet=True),
        lambda: pdrlogse.converge(case, levels=2, quiet=True),
    ):
        with pytest.warns(UserWarning, match="axes=yx") as given:
            call()
        assert len(given) == 1


@pytest.mark.parametrize("names", ["YX", ("yy", "xx"), "yX"], ids=str)
def test_dimensions_of_a_data_array_go_by_their_names_as_in_a_file(names):
    case = small(grid__points=[24, 24])
    x, y = coordinates_of(case)
    u, coordinates = np.exp(-((x - 3) ** 2) - y**2), {names[0]: y.ravel(), names[1]: x.ravel()}
    given = xr.DataArray(u.T, coordinates, tuple(names))
    with pdrlogse.Simulation(case, initial=given) as simulation:
        assert np.array_equal(simulation.u, u)
    with pytest.raises(InputError, match="on a different grid"):
        pdrlogse.Simulation(case, initial=given.assign_coords({names[1]: x.ravel() / 2}))
