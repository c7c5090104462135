"""Array files and users' functions on ranks whose parts differ in size."""

import contextlib
import random

import numpy as np
import pytest
import xarray as xr

from pdrlogse.errors import InputError
from pdrlogse.inputs.files import read_file
from pdrlogse.inputs.user_values import fill_from_user
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

pytestmark = pytest.mark.mpi

PLANE, LINE = Grid((13, 8), ((0.0, 1.0),) * 2), Grid((13,), ((0.0, 1.0),))
BOX = Grid((7, 9, 8), ((0.0, np.pi),) * 3, ("dirichlet", "periodic", "neumann"))


@pytest.fixture
def decomposed(comm):
    with contextlib.ExitStack() as stack:
        yield lambda grid: stack.enter_context(contextlib.closing(Decomposition(grid, comm)))


def filled(given, decomposition):
    u = np.empty(decomposition.subdomain.shape, complex)
    fill_from_user(given, decomposition, u, "The initial field", is_potential=False)
    return u


def mesh_of(decomposition):
    return decomposition.grid.mesh(decomposition.subdomain.box)


def wave(x, y, z):
    return np.sin(2 * x) * np.exp(2j * y) * (1 + np.cos(3 * z))


@pytest.mark.parametrize("file", ["u.npz", "u.nc", None])
def test_transposed_data_on_nodes(comm, shared, decomposed, file):
    x, y, z = np.linspace(0, np.pi, 8)[1:-1], np.linspace(0, np.pi, 10), np.linspace(0, np.pi, 9)
    decomposition = decomposed(BOX)

    def read(values):
        given = xr.DataArray(values, {"x": x, "y": y, "z": z}).transpose("z", "x", "y")
        if file is None:
            return filled(given, decomposition)
        if comm.rank == 0:
            np.savez(shared / "u.npz", u=given, x=x, y=y, z=z)
            xr.Dataset({"re": given.real, "im": given.imag}).to_netcdf(shared / "u.nc")
        u = np.empty(decomposition.subdomain.shape, complex)
        said = read_file(f"{shared / file}:axes=zxy", "initial.file", decomposition, u)
        assert "interpolated" in said[0] and comm.allgather(said) == [said] * comm.size
        return u

    values = wave(*np.ix_(x, y, z))
    assert abs(read(values) - wave(*mesh_of(decomposition))).max() < 1e-13
    values[:, -2, -1] = 1  # one line of the last rank
    with pytest.raises(InputError, match="does not vanish"):
        read(values)


def from_numpy(seed):
    np.random.seed(seed)  # noqa: NPY002
    return lambda *mesh: np.random.rand(*sum(mesh).shape)  # noqa: NPY002


def from_a_generator(seed):
    generator = np.random.default_rng(seed)
    return lambda *mesh: generator.normal(size=sum(mesh).shape)


def from_python(seed):
    random.seed(seed)
    return np.vectorize(lambda *_: random.random(), [float])


def from_its_own(seed):
    return lambda *mesh: from_a_generator(seed)(*mesh)


def from_seeding_again(seed):
    return lambda *mesh: from_numpy(seed)(*mesh)


def faint(seed):
    return lambda *mesh: np.exp(-sum(mesh)) + 1e-9 * from_its_own(seed)(*mesh)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    "noise", [from_numpy, from_a_generator, from_python, from_its_own, from_seeding_again, faint]
)
def test_noise_is_refused_only_if_ranks_repeat_it(comm, decomposed, noise):
    plane, line = decomposed(PLANE), decomposed(LINE)
    with pytest.raises(InputError, match=r"the same noise.*`noise` in initial\.expression"):
        filled(noise(1), plane)
    assert np.array_equal(filled(noise(comm.rank), plane), noise(comm.rank)(*mesh_of(plane)))
    assert np.array_equal(filled(noise(1), line), noise(1)(*mesh_of(line)))


@pytest.mark.mpi(min_size=2)
def test_noise_of_a_fixed_shape(decomposed):
    plane, generator = decomposed(PLANE), np.random.default_rng(1)
    with pytest.raises(InputError, match="the same noise"):
        filled(lambda x, y: generator.random(plane.subdomain.shape), plane)


def test_ranks_may_share_a_seed_for_a_few_parameters(decomposed):
    plane = decomposed(PLANE)

    def waves(generator):
        return lambda x, y: np.cos(x + generator.random()) * np.cos(y + generator.random(y.shape))

    wanted = waves(np.random.default_rng(1))(*mesh_of(plane))
    assert np.array_equal(filled(waves(np.random.default_rng(1)), plane), wanted)

    def phase(x, y):
        return np.cos(x + y + np.random.default_rng(1).random())

    assert np.array_equal(filled(phase, plane), phase(*mesh_of(plane)))
