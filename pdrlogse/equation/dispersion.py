"""The term −αΔu, which is local in the modes: the frequency α|k|², and the energy α|k|² |û|²."""

import math

from pdrlogse.formulas.functions import cis
from pdrlogse.formulas.values import Complex, Parameter, Real, real
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sites import Mode, Point


class Dispersion:
    def __init__(self, coefficient: float) -> None:
        self.coefficient = coefficient
        self._factor = real(1) if coefficient == 1 else Parameter(coefficient)

    def frequency(self, mode: Mode) -> Real:
        return self._factor * mode.k2

    def overlap_potential(self, point: Point) -> Real | None:
        """On strips, the energy of the modes is too large by the integral of this times ρ."""
        gradients = point.partition_gradients
        return None if gradients is None else self._factor * gradients

    def highest_frequency(self, grid: Grid) -> float:
        return self.coefficient * sum((math.pi / basis.spacing) ** 2 for basis in grid.bases)

    def flow(self, mode: Mode, duration: Real, times: Complex | float = 1) -> Complex:
        """e^{−itα|k|²}, by which this term alone would turn a mode, and a factor for all modes."""
        return mode.separable(lambda k2: cis(-duration * self._factor * k2), times)
