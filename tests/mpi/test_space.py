import math

import numpy as np
import pytest
from mpi4py_fft import PFFT

from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.elementary import cis
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import resample, source_part
from pdrlogse.spectral.sites import Output
from pdrlogse.spectral.space import Space
from pdrlogse.spectral.values import abs2, real, total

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
def test_transform_is_that_of_pfft(points, comm):
    fields, decomposition = noise(3, *points), decomposed(points, comm)
    space, physical = Space(decomposition, 3), decomposition.point_part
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


@pytest.mark.parametrize("points", [(5,), (777,), (19, 300), (12, 13, 45)])
def test_sites_know_where_they_are(points, comm):
    """Each axis has a weight of its own, and the lanes past a line's end must not count."""

    def at_point(point, u):
        x = total((axis + 1) * point.coordinate(axis) for axis in range(len(points)))
        point.integrate(volume=real(1), moment=x * abs2(u))
        point.maximise(reach=1 / (abs2(u) + 0.5))
        point.send(u=u)

    def at_mode(mode, u):
        k = total((axis + 1) * mode.wavenumber(axis) for axis in range(len(points)))
        turned = mode.separable(lambda k2: cis(1e-3 * k2))
        mode.integrate(current=k * abs2(u), turned=turned.imag * abs2(u))

    whole, decomposition = noise(*points), decomposed(points, comm)
    space, box = Space(decomposition, 1), decomposition.point_part.box
    u = space.new_field()
    u[...] = whole[box]
    on_points = space.over_points(at_point, u=u)
    found = space.integrals(on_points, space.over_modes(at_mode, on_points))

    x = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in points), indexing="ij")
    k = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in points), indexing="ij")
    weights, volume = np.arange(1, len(points) + 1), (2 * np.pi) ** len(points)
    power = volume * abs(np.fft.fftn(whole, norm="forward")) ** 2
    assert found == pytest.approx(
        {
            "volume": volume,
            "moment": volume * np.mean(np.tensordot(weights, x, 1) * abs(whole) ** 2),
            "current": np.sum(np.tensordot(weights, k, 1) * power),
            "turned": np.sum(np.sin(1e-3 * np.sum(np.square(k), axis=0)) * power),
        },
        rel=1e-12,
    )
    assert on_points.largest("reach") == pytest.approx(np.max(1 / (abs(u) ** 2 + 0.5), initial=0))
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
    result = resample(decomposition, series(before, source_part(decomposition, before).box), before)
    assert abs(result - series(after, decomposition.point_part.box)).max(initial=0) < 1e-13
    decomposition.close()
