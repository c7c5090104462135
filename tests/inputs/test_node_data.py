"""Data on the nodes between walls, read onto the cells' centres."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from array_files import SAVERS, offered, reading, save_columns
from helpers import line

import pdrlogse
from pdrlogse.errors import InputError
from pdrlogse.spectral.grid import Grid

N, LENGTH, POTENTIAL = 48, 6.0, "equation.potential"
GRIDS = {walls: Grid((N,), ((0.0, LENGTH),), walls) for walls in ("dirichlet", "neumann")}
CENTRES = (np.arange(N) + 0.5) * LENGTH / N
LAYOUTS = list(itertools.product((N - 1, N, N + 1), (0, 1), (0, 1)))
FIELDS = {
    "dirichlet": lambda x: np.sin(np.pi * x / LENGTH) * np.exp(2j * np.cos(np.pi * x / LENGTH)),
    "neumann": lambda x: np.exp((1 + 2j) * np.cos(np.pi * x / LENGTH)),
}


def nodes(count, lacks_low=0, lacks_high=0):
    return np.linspace(0, LENGTH, count + lacks_low + lacks_high)[lacks_low:][:count]


def error(function, x, walls, key="initial.file"):
    np.savez("u.npz", x=x, u=function(x))
    return abs(reading("u.npz", key, GRIDS[walls]).values - function(CENTRES)).max()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_smooth_data_are_exact(layout):
    for walls in GRIDS:
        assert error(FIELDS[walls], nodes(*layout), walls) < 1e-12
        assert error(FIELDS["neumann"], nodes(*layout), walls, POTENTIAL) < 1e-12
        assert error(lambda x: (x - 2) ** 2, nodes(*layout), walls, POTENTIAL) < 1e-11


def test_the_shortest_waves():
    def wave(function, half_waves):
        return lambda x: function(half_waves * np.pi * x / LENGTH)

    assert error(wave(np.cos, N - 1), nodes(N), "neumann") < 1e-12
    assert error(wave(np.cos, N - 2), nodes(N - 1, 1, 1), "neumann") < 1e-11
    assert error(wave(np.sin, N), nodes(N, 1, 1), "dirichlet") < 1e-12


@pytest.mark.parametrize("key", ["initial.file", POTENTIAL])
def test_a_step_does_not_pile_up_on_a_missing_wall(key):
    x = nodes(N - 1, 1, 1)
    np.savez("u.npz", x=x, u=1 + (abs(x - 3) < 0.3))
    assert abs(reading("u.npz", key, GRIDS["neumann"]).values[[0, -1]] - 1).max() < 0.01


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_field_must_vanish_at_dirichlet_walls(layout, unit):
    x = nodes(*layout)
    for wall in (0, LENGTH):
        np.savez(
            "u.npz", x=x, u=unit * (np.sin(np.pi * x / LENGTH) + 0.01 * np.exp(-abs(x - wall)))
        )
        with pytest.raises(InputError, match="does not vanish at the Dirichlet walls of x"):
            reading("u.npz", grid=GRIDS["dirichlet"])
    assert error(lambda x: unit * x * (LENGTH - x), x, "dirichlet") < 0.01 * unit
    assert (
        error(lambda x: unit * np.tanh(5 * x) * np.tanh(5 * (6 - x)), x, "dirichlet") < 0.01 * unit
    )


@pytest.mark.parametrize("file", [*list(SAVERS)[1:], "u.nc"])
def test_nodes_on_one_axis_of_a_transposed_plane(file):
    grid = Grid((8, N), ((0.0, 2 * np.pi), (0.0, LENGTH)), ("periodic", "dirichlet"))
    x, y = np.linspace(0, 2 * np.pi, 9), nodes(N - 1, 1, 1)
    u = np.outer(FIELDS["dirichlet"](y), np.cos(x))
    if file in SAVERS:
        SAVERS[file](file, u=u, **dict(zip("XY", np.meshgrid(x, y), strict=True)))
    else:
        parts = {"re": (("y", "x"), u.real), "im": (("y", "x"), u.imag)}
        xr.Dataset(parts, {"x": x, "y": y}).to_netcdf(file, engine="h5netcdf")
    (found,) = offered(file, "looks transposed", grid=grid)
    assert found.gives(np.outer(np.cos(x[:-1]), FIELDS["dirichlet"](CENTRES)))
    assert "47 nodes along y (without the walls) were interpolated" in found.account


def test_text():
    x, grid = nodes(N + 1), GRIDS["neumann"]
    u, wanted = FIELDS["neumann"](x), FIELDS["neumann"](CENTRES)
    save_columns("u.csv", x=x, re=u.real, im=u.imag)
    assert reading("u.csv", grid=grid).gives(wanted)
    np.savetxt("u.csv", np.column_stack([range(N + 1), x, u.real]))
    assert reading("u.csv", grid=grid).gives(wanted.real)
    rows = (f"{one},{value}\n" for one, value in zip(x[1:-1], u.real[1:-1], strict=True))
    Path("u.csv").write_text("0,1\n" + "".join(rows))
    with pytest.raises(InputError, match="the header that pandas writes"):
        reading("u.csv", grid=grid)


def test_a_data_array():
    x = nodes(N + 1)
    given = xr.DataArray(FIELDS["dirichlet"](x), {"x": x})
    case = line(grid={"points": N, "bounds": [0, LENGTH], "boundaries": "dirichlet"})
    with pdrlogse.Simulation(case, initial=given) as simulation:
        assert abs(simulation.gather() - FIELDS["dirichlet"](CENTRES)).max() < 1e-14


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"u": np.ones(N + 1)}, "save their coordinates with them, under the name x"),
        ({"u": np.ones(N), "x": nodes(N + 1)}, "49 values of x for 48 points"),
        ({"u": np.ones(N + 1), "x": 0.9 * nodes(N + 1)}, "from 0 to 5.4, which are neither"),
        ({"u": np.ones(N - 1), "x": CENTRES[1:]}, "which are neither"),
        ({"u": np.ones(N), "x": nodes(N) ** 2 / LENGTH}, r"x\[0\] is 0, but the grid has"),
        ({"u": np.append(np.ones(N), np.nan), "x": nodes(N + 1)}, "at the index 48 along x"),
    ],
)
def test_refusals(arrays, message):
    np.savez("u.npz", **arrays)
    with pytest.raises(InputError, match=message):
        reading("u.npz", grid=GRIDS["neumann"])
