import math

import numpy as np
import pytest
from mpi4py_fft import PFFT
from pdrlogse.spectral.transform import Transform

from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import resample, source_part

pytestmark = pytest.mark.mpi


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def decomposed(points, comm):
    return Decomposition(Grid(points, ((0, 2 * math.pi),) * len(points)), comm)


@pytest.mark.parametrize(
    "points", [(12, 13), (13, 12), (64, 64), (1100, 37), (37, 1100), (12, 13, 7), (33, 130, 70)]
)
def test_transform_is_that_of_pfft(points, comm):
    fields, decomposition = noise(3, *points), decomposed(points, comm)
    transform, physical = Transform(decomposition, 3), decomposition.physical
    local = fields[:, *physical.box].reshape(3, *physical.as_lines)
    spectra = np.empty((3, *decomposition.spectral.as_lines), complex)
    back = np.empty_like(local)

    for block in transform.physical(0, 3):
        block.result[:] = local[:, block.lines]
    for block in transform.spectral(3, 3):
        spectra[:, block.lines] = block.result[:] = transform.scale * block.given
    for block in transform.physical(3, 0):
        back[:, block.lines] = block.given

    stock = PFFT(comm, points, dtype=complex, grid=decomposition.process_grid)
    assert stock.local_slice(False) == physical.box
    for field, spectrum in zip(fields, spectra, strict=True):
        expected = stock.forward(field[physical.box].copy())
        assert abs(spectrum.reshape(decomposition.spectral.shape).T - expected).max() < 1e-15
    assert abs(back - local).max() < 1e-14
    stock.destroy()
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
    assert abs(result - series(after, decomposition.physical.box)).max(initial=0) < 1e-13
    decomposition.close()
