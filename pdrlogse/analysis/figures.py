"""The pictures of a run. They are plain Figures, which need no screen."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdrlogse.analysis.view import View
from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import Array, RealArray

MOST_ROWS = 1000  # of a space-time picture
MOST_DRIFT_POINTS = 1000
FAINT = 1e-3  # of the largest |u|; the phase is drawn only above it


class Quantity(NamedTuple):
    """What an image shows of a field: `of` gives its values on the plane of the first two axes."""

    label: str
    of: Callable[[Array], Array]
    colours: str = "inferno"
    limits: tuple[float, float] | None = None


def _phase(u: Array) -> Array:
    return np.where(np.abs(u) > FAINT * np.abs(u).max(), np.angle(u), np.nan)


def density(view: View) -> Quantity:
    if view.dimensions < 3:
        return Quantity("$|u|^2$", lambda u: np.abs(u) ** 2)
    spacing = np.diff(view.coordinates[2][:2])[0]
    return Quantity(r"$\int |u|^2 \, dz$", lambda u: spacing * (np.abs(u) ** 2).sum(axis=2))


def phase(view: View) -> Quantity:
    def of(u: Array) -> Array:
        return _phase(u if view.dimensions < 3 else u[:, :, u.shape[2] // 2])

    return Quantity(r"$\arg u$", of, "twilight", (-math.pi, math.pi))


ROOT_OF_MODULUS = Quantity(r"$\sqrt{|u|}$", lambda u: np.sqrt(np.abs(u)))


def show(
    axes: Axes, values: Array, extent: Any, quantity: Quantity, top: float, **style: Any
) -> Any:
    low, high = quantity.limits or (0, top)
    # Blending neighbours across the jump from π to −π would invent phases.
    style["interpolation"] = "nearest" if quantity.limits else "antialiased"
    return axes.imshow(
        values.T, quantity.colours, origin="lower", extent=extent, vmin=low, vmax=high, **style
    )


def space_time(view: View, quantity: Quantity) -> Figure:
    indices = view.spread(MOST_ROWS)
    rows = np.array([quantity.of(view.field(index)) for index in indices])
    low, high = quantity.limits or (0, None)
    figure = Figure((6, 4.2), layout="constrained")
    axes = figure.subplots()
    x, times = view.coordinates[0], view.snapshots.times[indices]
    mesh = axes.pcolormesh(x, times, rows, cmap=quantity.colours, vmin=low, vmax=high)
    axes.set(xlabel="x", ylabel="t")
    figure.colorbar(mesh, label=quantity.label)
    return figure


def profiles(view: View, indices: list[int]) -> Figure:
    figure = Figure((6, 0.8 + 0.9 * len(indices)), layout="constrained")
    panels = figure.subplots(len(indices), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, index in zip(panels, indices, strict=True):
        axes.plot(view.coordinates[0], np.abs(view.field(index)), linewidth=1)
        axes.set_title(time_label(view, index), loc="left", fontsize="small", pad=2)
        axes.margins(x=0)
    panels[-1].set_xlabel("x")
    figure.supylabel("$|u|$", fontsize="medium")
    return figure


def panels(view: View, indices: list[int], quantity: Quantity) -> Figure:
    images = [quantity.of(view.field(index)) for index in indices]
    extent = view.extent(0, 1)
    shape = min(max((extent[3] - extent[2]) / (extent[1] - extent[0]), 0.3), 2.5)
    columns = min(len(images), 6 if shape > 1.5 else 3 if len(images) != 4 else 2)
    rows, width = math.ceil(len(images) / columns), 1.5 if shape > 1.5 else 2.6
    figure = Figure(
        (columns * width + 1.3, rows * (width * shape + 0.3) + 0.4), layout="compressed"
    )
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    top = 0.0 if quantity.limits else max(image.max() for image in images)
    for axes, index, image in zip(grid, indices, images, strict=False):
        drawn = show(axes, image, extent, quantity, top)
        axes.set(title=time_label(view, index), xlabel="x", ylabel="y")
        axes.label_outer()
    for axes in grid[len(images) :]:
        axes.set_visible(False)
    figure.colorbar(drawn, ax=list(grid), label=quantity.label)
    return figure


def slices(view: View, indices: list[int]) -> Figure:
    """The density of a 3-D field on the three planes through the middle of the window."""
    middle = [len(x) // 2 for x in view.coordinates]
    cuts = [
        [np.abs(u.take(middle[normal], normal)) ** 2 for normal in range(3)]
        for u in map(view.field, indices)
    ]
    top = max(plane.max() for planes in cuts for plane in planes)
    figure = Figure((2.2 * len(indices) + 1.3, 6.3), layout="compressed")
    grid = figure.subplots(3, len(indices), sharey="row", squeeze=False)
    quantity = Quantity("$|u|^2$", np.asarray)
    for row, normal in zip(grid, (2, 1, 0), strict=True):
        across, up = (axis for axis in range(3) if axis != normal)
        plane = f"{AXES[normal]} = {view.coordinates[normal][middle[normal]]:g}"
        for axes, index, planes in zip(row, indices, cuts, strict=True):
            drawn = show(axes, planes[normal], view.extent(across, up), quantity, top)
            axes.set_title(f"{time_label(view, index)}, {plane}", fontsize="medium")
            axes.set_xlabel(AXES[across])
        row[0].set_ylabel(AXES[up])
    figure.colorbar(drawn, ax=list(grid.ravel()), label=quantity.label)
    return figure


def drift(runs: Mapping[str, Mapping[str, RealArray]]) -> Figure:
    """From each run's diagnostics. A long run shows the worst of each stretch of rows."""
    figure = Figure((8, 3), layout="constrained")
    pair = figure.subplots(1, 2, sharey=True)
    has_balance = any("mass_balance" in rows for rows in runs.values())
    for axes, name in zip(pair, ("mass", "energy"), strict=True):
        for label, rows in runs.items():
            count = len(rows["time"])
            starts = np.arange(0, count, max(1, math.ceil(count / MOST_DRIFT_POINTS)))
            kind = "balance" if "mass_balance" in rows else "drift"
            worst = np.maximum.reduceat(np.abs(rows[f"{name}_{kind}"]), starts)
            axes.semilogy(
                rows["time"][starts], np.maximum(worst, 1e-17), linewidth=0.8, label=label
            )
        axes.set(
            xlabel="t", title=f"relative drift of the {name}" + " from its balance" * has_balance
        )
        axes.grid(alpha=0.3)
    low, high = pair[0].get_ylim()
    pair[0].set_ylim(low, max(high, 1e-13))
    if len(runs) > 1:
        pair[0].legend(fontsize="small")
    return figure


def time_label(view: View, index: int) -> str:
    return f"t = {view.snapshots.times[index]:.5g}"
