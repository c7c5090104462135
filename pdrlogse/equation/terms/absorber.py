"""A layer along the edges that takes up radiation: the gain −γ Σ s², summed over the axes.

On each axis, s rises in a line from 0 where the layer begins to 1 at the edge.
"""

import numpy as np

from pdrlogse.case.schema import EquationSection
from pdrlogse.equation.term import Conserved, Local, LocalTerm, Setting, Stiffness
from pdrlogse.formulas.values import Real, real, total
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.basis import Basis
from pdrlogse.spectral.grid import Grid


def from_case(section: EquationSection, setting: Setting) -> list[LocalTerm]:
    if not section.absorber:
        return []
    return [Layers(losses_of(section, setting.grid))]


def losses_of(section: EquationSection, grid: Grid) -> dict[int, RealArray]:
    """γ s² along each axis that has layers."""
    strength = section.absorber.strength if section.absorber else 0
    widths = enumerate(section.layer_widths(len(grid.bases)))
    return {axis: strength * _depth(grid.bases[axis], w) ** 2 for axis, w in widths if w}


def _depth(basis: Basis, width: float) -> RealArray:
    from_low = basis.coordinates() - basis.low
    return np.maximum(1 - np.minimum(from_low, basis.length - from_low) / width, 0)


class Layers(LocalTerm):
    energy_column = None
    breaks = Conserved.MASS | Conserved.ENERGY

    def __init__(self, losses: dict[int, RealArray]) -> None:
        self._losses = losses  # by axis

    def effective_potential(self, here: Local) -> Real:
        return real(0)

    def energy(self, here: Local) -> Real:
        return real(0)

    def gain(self, here: Local) -> Real:
        return -total(here.point.along_axis(axis, loss) for axis, loss in self._losses.items())

    def stiffness(self) -> Stiffness:
        return Stiffness(damping=sum(float(loss.max()) for loss in self._losses.values()))
