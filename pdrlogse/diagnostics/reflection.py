"""The error that absorbing layers make, estimated from the waves that enter them.

At a layer's face, each line of the grid has a local wavenumber k and the flux 2αk|u|². The mass
that enters is collected by its k, and forgotten at the rate at which such a wave crosses the box.
The share of it that the layer sends back, or lets come round, is the square of the error.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.diagnostics.layers import Layers
from pdrlogse.diagnostics.scattering import scattered
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.solver.problem import Problem
from pdrlogse.spectral.basis import Walls
from pdrlogse.spectral.grid import fast_count
from pdrlogse.spectral.sums import exact_sum, exact_sums

SLOWEST, SPACING, BINS = 0.1, 1.2, 96  # k times the box's length, and its ratio from bin to bin
MOST_SLICES, PLANES_IN_A_LAYER = 256, 32
STRONGLY_REFLECTED = 1e-2  # of the mass
AIM = 5e-4  # the error that the advice aims at
WIDENINGS = 2 ** np.arange(0, 8.5, 0.5)
STRENGTHS = 2.0 ** np.arange(-14, 13)  # in units of the present one


class Absorber(NamedTuple):
    width: float
    strength: float


class Reflection:
    """Of the layers on one axis. `entered` has the mass by face, lower first, and by bin."""

    def __init__(self, problem: Problem, layers: Layers) -> None:
        self.layers, self._problem = layers, problem
        self._basis = basis = problem.grid.bases[layers.axis]
        self._alpha = problem.case.equation.dispersion
        self._k = SLOWEST / basis.length * SPACING ** np.arange(BINS)
        self._to_the_edges = np.arange(layers.first, -1, -1), np.arange(layers.last, basis.points)
        self.entered = np.zeros((2, BINS))
        # From inside outwards, at each face. At a wall there is no point beyond the last.
        margin = isinstance(basis, Walls)
        low, high = max(layers.first, margin), min(layers.last, basis.points - 1 - margin)
        self._planes = np.array([low + 1, low, low - 1, high - 1, high, high + 1]) % basis.points

    def note(self, u: ComplexArray, duration: float) -> None:
        """Count the present flux for so long. Collective."""
        grid, h = self._problem.grid, self._basis.spacing
        planes = self._problem.decomposition.planes(u, self.layers.axis, self._planes)
        inner, face, outer = planes.reshape(2, 3, -1).swapaxes(0, 1)
        current = inner.conj() * face + face.conj() * outer
        k = np.maximum(np.angle(current), 0) / h
        bins = np.rint(np.log(np.maximum(k / self._k[0], 1)) / math.log(SPACING)).clip(max=BINS - 1)
        flux = self._alpha * k * abs(current) * (grid.cell_volume / h)
        crossings = 2 * self._alpha * self._k / self._basis.length
        self.entered *= np.exp(-duration * (crossings + 2 * self.layers.least_loss))
        by_face = bins.astype(int) + BINS * np.arange(2)[:, None]
        self.entered += duration * self._by_bin(flux, by_face)

    def lost_on_the_way_in(self, u: ComplexArray) -> float:
        """The squared error from what lies in the layers, and moves inwards. Collective."""
        layers, problem, h = self.layers, self._problem, self._basis.spacing
        terms = [np.zeros(0)]
        for outwards in self._to_the_edges:
            stride = max(len(outwards) // PLANES_IN_A_LAYER, 1)
            depths = np.arange(1, len(outwards), stride)
            if not len(depths):
                continue
            outer, inner = (
                problem.decomposition.planes(u, layers.axis, outwards[depths - n]) for n in (0, 1)
            )
            speed = 2 * self._alpha * np.angle(current := outer.conj() * inner) / h
            arrives = speed * problem.case.time.end > h * depths[:, None]
            loss = h * np.cumsum(layers.loss[outwards])[depths, None]
            damage = -np.expm1(-loss / np.where(arrives, speed, math.inf))
            terms.append((stride * abs(current) * damage**2).ravel())
        return problem.grid.cell_volume * exact_sum(problem.comm, terms)

    def error_squared(self) -> float:
        """The mass of what has come back."""
        return float(np.sum(self.entered * self._returned)) if self.entered.any() else 0.0

    def takes_what_would_return(self, entered: RealArray) -> bool:
        """Whether most of the error is from waves that the potential would have turned round."""
        errors, turned = entered * self._returned, abs(self._without_a_box) ** 2 > 0.5
        return bool(errors[turned].sum() > errors.sum() / 2)

    def better(self, entered: RealArray, mass: float) -> Absorber | None:
        """The narrowest absorber that would do for such waves, if any would."""
        # A standing wave hides how slow it is. The slowest only just arrives before the end.
        interior = (self.layers.last - self.layers.first) * self._basis.spacing
        slowest = interior / (4 * self._alpha * self._problem.case.time.end)
        lowest_bin = np.searchsorted(self._k[:-1], slowest)
        waves = entered.sum(axis=0)
        waves[lowest_bin] += waves[:lowest_bin].sum() + np.sum(
            entered * self._returned * (self._returned > STRONGLY_REFLECTED) * self._is_slow
        )
        waves[:lowest_bin] = 0
        widths, strengths = self._candidates
        table = self._returned_by_candidates
        errors = table @ waves[: table.shape[-1]] / mass
        for width, row in zip(widths, errors, strict=True):
            if row.min() < AIM**2:
                return Absorber(float(width), float(strengths[np.argmin(row)]))
        return None

    def box_for(self, absorber: Absorber) -> tuple[tuple[float, float], int]:
        """Bounds and points with no less room between the layers, and no wider cells."""
        basis, layers = self._basis, self.layers
        middle = basis.low + basis.length / 2
        reach = abs(basis.coordinates()[[layers.first, layers.last]] - middle).max()
        half = float(f"{1.05 * (reach + absorber.width):.2g}")  # rounded, but not down
        return (middle - half, middle + half), fast_count(2 * half / basis.spacing)

    def _by_bin(self, flux: RealArray, bins: Array) -> RealArray:
        comm, found = self._problem.comm, np.zeros(2 * BINS)
        counts = np.bincount(bins.ravel(), minlength=len(found))
        comm.Allreduce(MPI.IN_PLACE, counts)
        used = np.flatnonzero(counts)
        found[used] = exact_sums(comm, flux.ravel() * (bins.ravel() == used[:, None]))
        return found.reshape(2, BINS)

    @property
    def _parity(self) -> int:
        return self._basis.parity if isinstance(self._basis, Walls) else 0

    @functools.cached_property
    def _is_slow(self) -> Array:
        """The bins below the one that the layers absorb best."""
        return np.asarray(np.arange(BINS) < np.argmin(self._returned, axis=1)[:, None])

    @functools.cached_property
    def _candidates(self) -> tuple[RealArray, RealArray]:
        layers, points = self.layers, self._basis.points
        width = max(layers.first, points - 1 - layers.last) * self._basis.spacing
        return _two_digits(width * WIDENINGS), _two_digits(layers.loss.max() * STRENGTHS)

    @functools.cached_property
    def _returned_by_candidates(self) -> RealArray:
        """Kept, as the advice is renewed whenever the rows are written."""
        widths, strengths = self._candidates
        on_the_grid = self._k[self._k < SPACING * math.pi / self._basis.spacing]
        return _returned_by_absorbers(on_the_grid, widths, strengths / self._alpha, self._parity)

    @functools.cached_property
    def _returned(self) -> RealArray:
        """The share of the mass that comes back and should not, or should and does not."""
        shares, ways = [], self._to_the_edges
        for own, other, rightly in zip(ways, ways[::-1], self._without_a_box, strict=True):
            way = own if self._parity else np.append(own, other[::-1])
            lossy = self._heights(way) - 1j * self.layers.loss[way] / self._alpha
            found = scattered(self._k, *self._sliced(lossy), self._parity)
            shares.append(abs(found.reflected - rightly) ** 2 + found.transmitted)
        return np.minimum(shares, 1.0)

    @functools.cached_property
    def _without_a_box(self) -> Array:
        """The amplitude that the potential alone reflects."""
        slices = (self._sliced(self._heights(way)) for way in self._to_the_edges)
        return np.array([scattered(self._k, *one).reflected for one in slices])

    def _heights(self, way: Array) -> RealArray:
        """Of the potential above the face, over α."""
        potential = self.layers.potential
        return np.asarray((potential[way] - potential[way[0]]) / self._alpha)

    def _sliced(self, values: Array) -> tuple[Array, float]:
        count = min(len(values), MOST_SLICES)
        places = (np.arange(count) + 0.5) * len(values) / count - 0.5
        sliced = np.interp(places, np.arange(len(values)), values)
        return sliced, len(values) * self._basis.spacing / count


def _returned_by_absorbers(
    k: RealArray, widths: RealArray, strengths: RealArray, parity: int
) -> RealArray:
    """With the axes width, strength and k. The strengths are over α."""
    depth = (np.arange(MOST_SLICES // 4) + 0.5) / (MOST_SLICES // 4)
    profile = depth**2 if parity else np.append(depth, depth[::-1]) ** 2
    slices = -1j * profile[:, None, None, None] * strengths[:, None]
    found = scattered(k, slices, widths[:, None, None] / len(depth), parity)
    return np.asarray(abs(found.reflected) ** 2 + found.transmitted)


def _two_digits(values: RealArray) -> RealArray:
    return np.array([float(f"{value:.2g}") for value in values])
