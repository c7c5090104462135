import math

import numpy as np
import pytest
from helpers import space_on
from mpi4py_fft import PFFT

from pdrlogse.formulas.functions import cis
from pdrlogse.formulas.values import abs2, real, total
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import resample
from pdrlogse.spectral.sites import Output

pytestmark = pytest.mark.mpi


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def decomposed(points, comm):
    return Decomposition(Grid(points, ((0, 2 * math.pi),) * len(points)), comm)


def send(point, fields):
    point.send(fields=fields)


def store_and_send(mode, fields, copies: list[Output]):
    for field, copy in zip(fields, copies, strict=True):
        copy.set(field)
    mode.send(fields=fields)


def keep(point, fields):
    point.keep(fields=fields)


def store(_point, fields, copies: list[Output]):
    for field, copy in zip(fields, copies, strict=True):
        copy.set(field)


@pytest.mark.parametrize(
    "points",
    [
        *((12, 13), (13, 12), (64, 64), (1100, 37), (37, 1100), (720, 384)),
        *((12, 13, 7), (33, 130, 70), (48, 40, 64)),
    ],
)
def test_transform_is_that_of_pfft(points, comm, backend):
    fields, decomposition = noise(3, *points), decomposed(points, comm)
    space, physical = space_on(decomposition, 3), decomposition.subdomain
    local, back = ([space.new_field() for _ in fields] for _ in range(2))
    spectra = [space.new_spectrum() for _ in fields]
    for mine, field in zip(local, fields, strict=True):
        mine[...] = field[physical.box]

    sent = space.over_modes(store_and_send, space.over_points(send, fields=local), copies=spectra)
    space.over_points(store, space.over_points(keep, sent), copies=back)

    stock = PFFT(comm, points, dtype=complex, grid=decomposition.process_grid)
    assert stock.local_slice(False) == physical.box
    for field, spectrum in zip(fields, spectra, strict=True):
        expected = stock.forward(field[physical.box].copy())
        assert abs(decomposition.modes.in_grid_order(spectrum) - expected).max() < 1e-15
    assert abs(np.subtract(back, local)).max() < 1e-14
    stock.destroy()
    decomposition.close()


def turn_along(mode, fields):
    x = mode.coordinate((mode.axis + 1) % len(mode.grid.points))
    mode.keep(fields=[cis(x * mode.wavenumber) * field for field in fields])


def integrate_along(mode, fields):
    return mode.integral(mode.wavenumber * abs2(fields[-1]))


@pytest.mark.parametrize("points", [(13, 12), (300, 200), (12, 13, 7), (33, 50, 40)])
def test_kept_fields_are_transformed_along_one_axis(points, comm, backend):
    fields, decomposition = noise(2, *points), decomposed(points, comm)
    space, box = space_on(decomposition, 2), decomposition.subdomain.box
    local = [space.new_field() for _ in fields]
    for mine, field in zip(local, fields, strict=True):
        mine[...] = field[box]
    x = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in points), indexing="ij")
    k = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in points), indexing="ij")

    kept = space.over_points(keep, fields=local)
    for axis in [*range(len(points)), 0, 0]:
        spectra = np.fft.fft(fields, axis=axis + 1, norm="ortho")
        expected = (2 * np.pi) ** len(points) * np.mean(k[axis] * abs(spectra[-1]) ** 2)
        assert space.reduce(space.along(axis, integrate_along, kept)) == pytest.approx(expected)
        kept = space.along(axis, turn_along, kept)
        turned = np.exp(1j * x[(axis + 1) % len(points)] * k[axis]) * spectra
        fields = np.fft.ifft(turned, axis=axis + 1, norm="ortho")
    space.over_points(store, kept, copies=local)
    assert abs(local - fields[(slice(None), *box)]).max() < 1e-11
    decomposition.close()


@pytest.mark.parametrize("points", [(5,), (777,), (19, 300), (12, 13, 45)])
def test_sites_know_where_they_are(points, comm, backend):
    """Each axis has a weight of its own, and the lanes past a line's end must not count."""

    def at_point(point, u):
        x = total((axis + 1) * point.coordinate(axis) for axis in range(len(points)))
        point.send(u=u)
        integrals = {"volume": point.integral(real(1)), "moment": point.integral(x * abs2(u))}
        return integrals, point.maximum(1 / (abs2(u) + 0.5))

    def at_mode(mode, u):
        k = total((axis + 1) * mode.wavenumber(axis) for axis in range(len(points)))
        turned = mode.separable(lambda k2: cis(1e-3 * k2))
        return {
            "current": mode.integral(k * abs2(u)),
            "turned": mode.integral(turned.imag * abs2(u)),
        }

    whole, decomposition = noise(*points), decomposed(points, comm)
    space, box = space_on(decomposition, 1), decomposition.subdomain.box
    u = space.new_field()
    u[...] = whole[box]
    on_points = space.over_points(at_point, u=u)
    (found, reach), of_modes = space.reduce_both(on_points, space.over_modes(at_mode, on_points))

    x = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in points), indexing="ij")
    k = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in points), indexing="ij")
    weights, volume = np.arange(1, len(points) + 1), (2 * np.pi) ** len(points)
    power = volume * abs(np.fft.fftn(whole, norm="forward")) ** 2
    assert found | of_modes == pytest.approx(
        {
            "volume": volume,
            "moment": volume * np.mean(np.tensordot(weights, x, 1) * abs(whole) ** 2),
            "current": np.sum(np.tensordot(weights, k, 1) * power),
            "turned": np.sum(np.sin(1e-3 * np.sum(np.square(k), axis=0)) * power),
        },
        rel=1e-12,
    )
    assert reach == pytest.approx(np.max(1 / (abs(u) ** 2 + 0.5), initial=0))
    decomposition.close()


@pytest.mark.parametrize(
    ("before", "after"),
    [((8,), (21,)), ((5, 8), (12, 13)), ((24, 18), (9, 40)), ((5, 6, 8), (12, 13, 7))],
)
def test_resampling_keeps_a_fourier_series(before, after, comm):
    def series(points, box):
        mesh = Grid(points, ((0, 2 * math.pi),) * len(points)).mesh(box)
        return np.exp(2j * mesh[0]) * math.prod(1 + np.sin(x) for x in mesh[1:]) + 0 * sum(mesh)

    decomposition = decomposed(after, comm)
    held = decomposition.subdomain_of(before)
    result = resample(decomposition, series(before, held.box), held)
    assert abs(result - series(after, decomposition.subdomain.box)).max(initial=0) < 1e-13
    decomposition.close()
