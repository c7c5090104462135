"""A run as a GIF or an MP4, drawn one snapshot at a time."""

from pathlib import Path

import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter
from matplotlib.figure import Figure

from pdrlogse.analysis.figures import density, show, time_label
from pdrlogse.analysis.view import View
from pdrlogse.errors import InputError

MOST_FRAMES = {"gif": 300, "mp4": 3000}  # a GIF's frames wait in memory


def check_format(kind: str) -> None:
    if kind not in MOST_FRAMES:
        raise InputError(f"--movie is gif or mp4, not {kind!r}.")
    if kind == "mp4" and not FFMpegWriter.isAvailable():
        raise InputError("An MP4 needs ffmpeg, which is not found. Install it, or use --movie gif.")


def write_movie(view: View, path: Path) -> None:
    kind, quantity = path.suffix[1:], density(view)
    indices = view.spread(MOST_FRAMES[kind])
    top = max(quantity.of(view.field(index)).max() for index in indices)
    figure = Figure((6, 4.8), layout="constrained")
    axes, first = figure.subplots(), quantity.of(view.field(0))
    if view.dimensions == 1:
        update = axes.plot(view.coordinates[0], first)[0].set_ydata
        axes.set(xlabel="x", ylabel=quantity.label, ylim=(0, 1.05 * top))
    else:
        image = show(axes, first, view.extent(0, 1), quantity, top)
        update = image.set_data
        axes.set(xlabel="x", ylabel="y")
        figure.colorbar(image, label=quantity.label)
    rate = int(np.clip(len(indices) // 6, 3, 25))
    writer: AbstractMovieWriter = PillowWriter(rate) if kind == "gif" else FFMpegWriter(rate)
    with writer.saving(figure, path, dpi=100):
        for index in indices:
            update(quantity.of(view.field(index)).T)
            axes.set_title(time_label(view, index))
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would jitter from frame to frame
