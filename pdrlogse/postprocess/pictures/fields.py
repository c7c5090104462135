"""Pictures of the field."""

import math
from collections.abc import Sequence

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.postprocess.pictures.picture import Picture
from pdrlogse.postprocess.pictures.quantities import height_over_width
from pdrlogse.postprocess.pictures.view import Plane, View, axes_in, edges_of

SPARE_WIDTH = 1.15  # a compressed layout cuts off the y labels of panels that fill the width


def space_time(view: View) -> Picture:
    """Of two or more snapshots in 1-D."""
    rows = np.array([view.values(index) for index in view.indices])
    scale, times = view.scale_of(rows), view.snapshots.times[view.indices]
    figure = Picture((6, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.pcolorfast(edges_of(view.coordinates(0)), edges_of(times), rows, **scale.colours())
    axes.set(xlabel="$x$", ylabel="$t$", ylim=(times[0], times[-1]))
    scale.add_colour_bar(figure, [axes])
    return figure


def profiles(view: View, indices: Sequence[int]) -> Picture:
    lines = [view.values(index) for index in indices]
    figure = Picture((6, max(0.7 + 1.0 * len(lines), 2.8)), layout="constrained")
    panels = figure.subplots(len(lines), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, index, line in zip(panels, indices, lines, strict=True):
        axes.plot(view.coordinates(0), line, linewidth=1)
        axes.set_title(view.time_label(index), loc="left", fontsize="small", pad=2)
        axes.set(ylabel=view.quantity.label, xlim=view.coordinates(0)[[0, -1]])
    view.scale_of(lines).set_heights(panels[-1])
    panels[-1].set_xlabel("$x$")
    return figure


def panels(view: View) -> Picture:
    """Of the x-y plane, one for each snapshot."""
    images = [view.values(index) for index in view.indices]
    scale, shape = view.scale_of(images), height_over_width(view.extent())
    columns = min(len(images), 6 if shape > 1.5 else 3 if len(images) != 4 else 2)
    rows = math.ceil(len(images) / columns)
    width = (1.5 if shape > 1.5 else 2.6) * (1.6 if len(images) == 1 else 1)
    size = (columns * width * SPARE_WIDTH + 1.5, rows * (width * shape + 0.3) + 0.6)
    figure = Picture(size, layout="compressed")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for place, (index, image) in enumerate(zip(view.indices, images, strict=True)):
        axes, is_left, is_lowest = grid[place], place % columns == 0, place + columns >= len(images)
        scale.show(axes, image, view.extent())
        axes.set(title=view.time_label(index), xlabel="$x$" * is_lowest, ylabel="$y$" * is_left)
        axes.tick_params(labelbottom=is_lowest, labelleft=is_left)
    for axes in grid[len(images) :]:
        axes.set_axis_off()
    scale.add_colour_bar(figure, grid)
    return figure


def slices(view: View, through: Sequence[float]) -> Picture:
    """Of a 3-D field: a row for each snapshot, with planes across z, y and x."""
    planes = [view.planes(index, through)[::-1] for index in view.indices]
    images = [
        [view.values(index, plane) for plane in three]
        for index, three in zip(view.indices, planes, strict=True)
    ]
    scale = view.scale_of((image for three in images for image in three), on_planes=True)
    widths = [max(1 / height_over_width(view.extent(plane)), 0.8) for plane in planes[0]]
    height = min(6.0 / sum(widths), 2.2)
    size = (height * sum(widths) + 2.9, len(planes) * (height + 0.35) + 0.55)
    figure = Picture(size, layout="constrained")
    grid = figure.subplots(len(planes), 3, sharex="col", squeeze=False, width_ratios=widths)
    for row, index in enumerate(view.indices):
        for axes, plane, image in zip(grid[row], planes[row], images[row], strict=True):
            scale.show(axes, image, view.extent(plane))
            across, up = (f"${AXES[axis]}$" for axis in axes_in(plane))
            axes.set(xlabel=across * (row == len(planes) - 1), ylabel=up)
            axes.set_title(title_of(view, index, plane), fontsize="medium")
    scale.add_colour_bar(figure, grid.ravel())
    return figure


def title_of(view: View, index: int, plane: Plane | None) -> str:
    if not plane:
        return view.time_label(index)
    place = view.grid.coordinates(plane.normal)[plane.point]
    return f"{view.time_label(index)},  ${AXES[plane.normal]} = {place:.4g}$"
