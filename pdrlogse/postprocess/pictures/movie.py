"""A run as a GIF or an MP4, drawn one snapshot at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter
from matplotlib.figure import Figure

from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures.fields import SPARE_WIDTH, title_of
from pdrlogse.postprocess.pictures.quantities import DENSITY, height_over_width
from pdrlogse.postprocess.pictures.view import Plane, View
from pdrlogse.spelling import option
from pdrlogse.storage import atomic

MOST_FRAMES = {"gif": 300, "mp4": 3000}  # a GIF's frames wait in memory


def check_format(kind: str) -> None:
    if kind not in MOST_FRAMES:
        raise InputError(f"{option('movie')} must be gif or mp4, not {kind!r}.")
    if kind == "mp4" and not FFMpegWriter.isAvailable():
        raise InputError(
            f"An MP4 needs ffmpeg, which is not found. Install it, or use {option('movie', 'gif')}."
        )


def write_movie(view: View, through: Sequence[float], path: Path) -> None:
    """In 3-D it shows the column density, or for another quantity or a point, a plane across z."""
    planes: dict[int, Plane | None] = dict.fromkeys(view.indices)
    if on_planes := view.dimensions == 3 and (view.quantity is not DENSITY or bool(through)):
        planes = {index: view.planes(index, through)[2] for index in view.indices}
    scale = view.scale_of((view.values(*frame) for frame in planes.items()), on_planes)

    figure, first = Figure((6, 4), layout="compressed"), view.indices[0]
    axes, values = figure.subplots(), view.values(first, planes[first])
    if view.dimensions == 1:
        update = axes.plot(view.coordinates(0), values)[0].set_ydata
        axes.set(xlabel="$x$", ylabel=scale.label, xlim=view.coordinates(0)[[0, -1]])
        scale.set_heights(axes)
    else:
        shape = height_over_width(extent := view.extent(planes[first]))
        width = min(5.0, 4.0 / shape)
        figure.set_size_inches(width * SPARE_WIDTH + 1.5, width * shape + 0.9)
        update = scale.show(axes, values, extent).set_data
        axes.set(xlabel="$x$", ylabel="$y$")
        scale.add_colour_bar(figure, [axes])

    rate = int(np.clip(len(planes) // 6, 3, 25))
    writer: AbstractMovieWriter = (PillowWriter if path.suffix == ".gif" else FFMpegWriter)(rate)
    with atomic.replacing(path) as temporary, writer.saving(figure, temporary, dpi=100):
        for index, plane in planes.items():
            update(view.values(index, plane).T)
            axes.set_title(title_of(view, index, plane))
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would jitter from frame to frame
