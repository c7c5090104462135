"""The term −Δu, which is local in Fourier space: the frequency |k|², and the energy |k|² |û|²."""

import math

from pdrlogse.spectral.elementary import cis
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sites import Mode
from pdrlogse.spectral.values import Complex, Real


class Dispersion:
    def frequency(self, mode: Mode) -> Real:
        return mode.k2

    def highest_frequency(self, grid: Grid) -> float:
        return sum((math.pi * basis.points / basis.length) ** 2 for basis in grid.bases)

    def flow(self, mode: Mode, duration: Real) -> Complex:
        """e^{−it|k|²}, by which this term alone would turn a mode."""
        return mode.separable(lambda k2: cis(-duration * k2))
