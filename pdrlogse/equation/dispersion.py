"""The term α(−Δ)^s u, which is local in the modes. Their frequency is α|k|^(2s)."""

import math

import numpy as np

from pdrlogse.case.schema import EquationSection
from pdrlogse.formulas.functions import cis
from pdrlogse.formulas.values import Complex, Parameter, Real, real
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.decomposition import Pencil
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sites import AxisMode, Mode, Point


class Dispersion:
    def __init__(self, section: EquationSection) -> None:
        self.coefficient, self.order = section.dispersion, section.dispersion_order
        self._factor = real(1) if self.coefficient == 1 else Parameter(self.coefficient)
        self._tables: dict[Pencil, RealArray] = {}

    @property
    def is_fractional(self) -> bool:
        return self.order != 1

    def frequency(self, mode: Mode) -> Real:
        if not self.is_fractional:
            return self._factor * mode.k2
        # A power costs more than reading it from memory.
        if len(mode.grid.points) == 1:
            return mode.along_axis(0, self._of_k2(mode.grid.bases[0].wavenumbers() ** 2))
        if mode.pencil not in self._tables:
            self._tables[mode.pencil] = self._table_on(mode.grid, mode.pencil)
        return mode.read_real(self._tables[mode.pencil])

    def frequency_along(self, mode: AxisMode) -> Real:
        """The share of one axis. The frequency is a sum of such shares only for s = 1."""
        assert not self.is_fractional
        return self._factor * (mode.wavenumber * mode.wavenumber)

    def frequency_at(self, wavenumber: float) -> float:
        return float(self.coefficient * wavenumber ** (2 * self.order))

    def wavenumber_moving_at(self, speed: RealArray) -> RealArray:
        """The one with this group velocity, for s > ½. It is capped, so as not to overflow."""
        exponent = 1 / (2 * self.order - 1)
        ratio = speed / (2 * self.order * self.coefficient)
        return np.asarray(np.minimum(ratio, 1e100 ** min(1 / exponent, 1)) ** exponent)

    def overlap_potential(self, point: Point) -> Real | None:
        """On strips, the energy of the modes is too large by the integral of this times ρ."""
        gradients = point.partition_gradients
        return None if gradients is None else self._factor * gradients

    def highest_frequency(self, grid: Grid) -> float:
        k2 = sum((math.pi / basis.spacing) ** 2 for basis in grid.bases)
        return float(self._of_k2(k2))

    def flow(self, mode: Mode, duration: Real, times: Complex | float = 1) -> Complex:
        """e^{−it·frequency}, by which this term alone turns a mode, and a factor for all modes."""
        if self.is_fractional:
            return cis(-duration * self.frequency(mode)) * times
        return mode.separable(lambda k2: cis(-duration * self._factor * k2), times)

    def _of_k2(self, k2: RealArray | float) -> RealArray:
        return np.asarray(self.coefficient * k2**self.order)

    def _table_on(self, grid: Grid, pencil: Pencil) -> RealArray:
        axes = zip(grid.bases, pencil.subdomain.box, strict=True)
        squares = np.ix_(*(basis.wavenumbers()[cut] ** 2 for basis, cut in axes))
        table = pencil.zeros(np.float64)
        pencil.in_grid_order(table)[...] = self._of_k2(sum(squares))
        return table
