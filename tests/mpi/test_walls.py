"""Walls: their transforms against mpi4py-fft's, and their runs against mirrored periodic ones."""

import functools
import math

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, space_on
from mpi4py import MPI
from mpi4py_fft import fftw

import pdrlogse
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.derivatives import differentiate
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import mirrored, resample
from pdrlogse.spectral.sites import Output

pytestmark = pytest.mark.mpi

KINDS = {"p": "periodic", "d": "dirichlet", "n": "neumann"}


def grid_of(points, kinds):
    return Grid(points, ((0, math.pi),) * len(points), tuple(KINDS[kind] for kind in kinds))


def stock_transform(values, axis, kind):
    """Scaled to functions of mean square 1, with the shortest sine first."""
    if kind == "p":
        return np.fft.fft(values, axis=axis, norm="forward")
    planner = functools.partial(fftw.dctn if kind == "n" else fftw.dstn, axes=(axis,), type=2)
    plan = planner(fftw.aligned(values.shape, dtype="d"), flags=(fftw.FFTW_ESTIMATE,))
    real, imaginary = (plan(part.copy()).copy() for part in (values.real, values.imag))
    result = (real + 1j * imaginary) / (math.sqrt(2) * values.shape[axis])
    result = result if kind == "n" else np.flip(result, axis)
    np.moveaxis(result, axis, 0)[0] /= math.sqrt(2)
    return result


def send(point, u):
    point.send(u=u)


def store_and_send(mode, u, copy: Output):
    copy.set(u)
    mode.send(u=u)


def store(_point, u, copy: Output):
    copy.set(u)


@pytest.mark.parametrize(
    ("points", "kinds"),
    [
        *(((n,), kind) for n in (2, 3, 5, 8, 21, 720) for kind in "dn"),
        *(((12, 13), "dn"), ((64, 64), "nd"), ((37, 300), "pd"), ((300, 37), "np")),
        *(((12, 13, 7), "dnd"), ((33, 40, 70), "ndn"), ((16, 18, 20), "pnp")),
    ],
)
def test_transforms_are_those_of_mpi4py_fft(points, kinds, comm, backend):
    whole = expected = np.random.default_rng(1).normal(size=(*points, 2)) @ [1, 1j]
    for axis, kind in enumerate(kinds):
        expected = stock_transform(expected, axis, kind)
    decomposition = Decomposition(grid_of(points, kinds), comm)
    space, modes = space_on(decomposition, 1), decomposition.modes
    u, back, spectrum = space.new_field(), space.new_field(), space.new_spectrum()
    u[...] = whole[decomposition.subdomain.box]
    sent = space.over_modes(store_and_send, space.over_points(send, u=u), copy=spectrum)
    space.over_points(store, sent, copy=back)
    assert abs(modes.in_grid_order(spectrum) - expected[modes.subdomain.box]).max(initial=0) < 1e-15
    assert abs(back - u).max(initial=0) < 1e-14
    decomposition.close()


FACTORS = {
    "p": (lambda x: np.exp(2j * x) + 2, lambda x: 2j * np.exp(2j * x)),
    "d": (lambda x: np.sin(x) + 1j * np.sin(4 * x), lambda x: np.cos(x) + 4j * np.cos(4 * x)),
    "n": (lambda x: 1 + 1j * np.cos(3 * x), lambda x: -3j * np.sin(3 * x)),
}


def series(grid, kinds, box, derived_axis=None):
    factors = enumerate(zip(kinds, grid.mesh(box), strict=True))
    return math.prod(FACTORS[kind][axis == derived_axis](x) for axis, (kind, x) in factors)


@pytest.mark.parametrize(
    ("points", "kinds"),
    [
        ((21,), "d"),
        ((8,), "n"),
        ((12, 45), "dn"),
        ((40, 13), "np"),
        ((12, 13, 7), "ndp"),
        ((7, 36, 8), "pnd"),
    ],
)
def test_derivatives_and_mirror_images_of_a_series(points, kinds, comm, backend):
    decomposition = Decomposition(grid := grid_of(points, kinds), comm)
    space, box = space_on(decomposition, 1), decomposition.subdomain.box
    u, derivative, spectrum = space.new_field(), space.new_field(), space.new_spectrum()
    u[...] = series(grid, kinds, box)
    space.over_modes(store_and_send, space.over_points(send, u=u), copy=spectrum)
    for axis, kind in enumerate(kinds):
        differentiate(space, spectrum, axis, derivative)
        assert abs(derivative - series(grid, kinds, box, axis)).max(initial=0) < 1e-12
        x, factor = grid.mesh(box)[axis], FACTORS[kind][False]
        image = u / factor(x) * factor(math.pi - x)
        assert abs(mirrored(decomposition, u, axis) - image).max(initial=0) < 1e-12
    decomposition.close()


@pytest.mark.parametrize(
    ("before", "after", "kinds"),
    [
        ((4,), (9,), "d"),
        ((9,), (4,), "d"),
        ((4, 8), (12, 13), "dn"),
        ((9, 20, 5), (12, 7, 8), "pnd"),
    ],
)
def test_resampling_keeps_a_series(before, after, kinds, comm):
    decomposition = Decomposition(grid_of(after, kinds), comm)
    held = decomposition.subdomain_of(before)
    given = series(grid_of(before, kinds), kinds, held.box)
    expected = series(decomposition.grid, kinds, decomposition.subdomain.box)
    assert abs(resample(decomposition, given, held) - expected).max(initial=0) < 1e-13
    decomposition.close()


@pytest.mark.parametrize(
    ("points", "kinds", "scheme"),
    [
        *(([64], kind, "svm4") for kind in "dn"),
        *(([36, 33], "dn", name) for name in ("svm4", "split4", "etd4", "strang", "ieq4")),
        ([40, 30], "np", "svm6"),
        ([18, 20, 16], "ndn", "svm4"),
        ([18, 20, 16], "pnd", "split4"),
    ],
)
def test_run_equals_the_mirrored_periodic_one(points, kinds, scheme, comm, backend):
    d, boundaries = len(points), [KINDS[kind] for kind in kinds]
    grid = {"points": points, "bounds": [[0, 8]] * d, "boundaries": boundaries}
    case = line(grid=grid, time__end=0.2, scheme__name=scheme, equation__dispersion=0.5)
    shapes = {
        "p": lambda x: 2 + np.exp(1j * np.pi * x / 4),
        "d": lambda x: np.sin(np.pi * x / 8) * np.exp(1j * np.cos(np.pi * x / 8)),
        "n": lambda x: 1 + 0.5j * np.cos(3 * np.pi * x / 8),
    }
    start = math.prod(shapes[kind](x) for kind, x in zip(kinds, coordinates_of(case), strict=True))
    _, between_walls = evolved(case, initial=start)
    if comm.rank == 0:
        for axis, kind in enumerate(kinds):
            sign = -1 if kind == "d" else 1
            start = np.concatenate([start, *[sign * np.flip(start, axis)] * (kind != "p")], axis)
        doubled = {"points": start.shape, "bounds": [[0, 8 if k == "p" else 16] for k in kinds]}
        periodic = pdrlogse.load_case(case, {"grid": doubled})
        _, whole = evolved(periodic, initial=start, comm=MPI.COMM_SELF)
        assert abs(whole[tuple(map(slice, points))] - between_walls).max() < 1e-11
