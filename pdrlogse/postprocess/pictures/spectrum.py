"""How the mass is spread over the wavenumbers of each axis."""

import math
from collections.abc import Sequence

import matplotlib
import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.postprocess.pictures.picture import Picture
from pdrlogse.postprocess.pictures.view import View, other_axes
from pdrlogse.postprocess.snapshots import Snapshots
from pdrlogse.runtime.arrays import RealArray

SLAB = 2**22  # points that are read at once
LOWEST_POWER = 1e-34  # of the largest value


def spectrum(view: View, indices: Sequence[int]) -> Picture:
    """Of the whole box, whatever the window."""
    grid = view.grid
    figure = Picture((2.6 + 2.9 * view.dimensions, 3.4), layout="constrained")
    panels = figure.subplots(1, view.dimensions, sharey=True, squeeze=False)[0]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(indices)))
    for axis, axes in enumerate(panels):
        k = grid.bases[axis].standard_wavenumbers()
        rising, spacing = np.argsort(k), np.ptp(k) / (len(k) - 1)
        for index, colour in zip(indices, colours, strict=True):
            masses = masses_of_modes(view.snapshots, index, axis)[rising] / spacing
            values = np.maximum(masses, LOWEST_POWER * masses.max())
            axes.semilogy(k[rising], values, c=colour, lw=1, label=view.time_label(index))
        axes.set(xlabel=f"$k_{AXES[axis]}$" if view.dimensions > 1 else "$k$", xmargin=0)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("mass per unit of $k$")
    figure.legend(handles=panels[0].lines, loc="outside right center", fontsize="small")
    return figure


def masses_of_modes(snapshots: Snapshots, index: int, axis: int) -> RealArray:
    """Summed over the other axes. By Parseval, those need no transform, so slabs will do."""
    grid, masses = snapshots.grid, np.zeros(snapshots.grid.points[axis])
    others = other_axes(axis, len(grid.points))
    slabs: list[tuple[slice, ...]] = [()]
    if others:
        along, count = others[0], grid.points[others[0]]
        thickness = math.ceil(SLAB * count / grid.size)
        before = (slice(None),) * along
        slabs = [(*before, slice(first, first + thickness)) for first in range(0, count, thickness)]
    for slab in slabs:
        modes = grid.bases[axis].orthonormal_modes(snapshots.read(index, slab), axis)
        masses += (np.abs(modes) ** 2).sum(axis=others)
    return grid.cell_volume * masses
