"""The term α(−Δ)^s u, which is local in the modes. Their frequency is α|k|^(2s)."""

import math

import numpy as np

from pdrlogse.case.schema import EquationSection
from pdrlogse.formulas.functions import cis, exp, log_from_zero
from pdrlogse.formulas.values import Complex, Parameter, Real, real, sqrt, where
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sites import AxisMode, Mode, Point


class Dispersion:
    def __init__(self, section: EquationSection) -> None:
        self.coefficient, self.order = section.dispersion, section.dispersion_order
        self._factor = real(1) if self.coefficient == 1 else Parameter(self.coefficient)
        self._order = Parameter(self.order)

    @property
    def is_fractional(self) -> bool:
        return self.order != 1

    def frequency(self, mode: Mode) -> Real:
        if self.order in (0.5, 1):
            return self._factor * (sqrt(mode.k2) if self.is_fractional else mode.k2)
        power = exp(self._order * log_from_zero(mode.k2))
        return self._factor * where(mode.k2 > 0, power, real(0))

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
        return float(self.coefficient * k2**self.order)

    def flow(self, mode: Mode, duration: Real, times: Complex | float = 1) -> Complex:
        """e^{−it·frequency}, by which this term alone turns a mode, and a factor for all modes."""
        if self.is_fractional:
            return cis(-duration * self.frequency(mode)) * times
        return mode.separable(lambda k2: cis(-duration * self._factor * k2), times)
