"""Which pictures `plot` makes of a run, and where they go."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pdrlogse.case.values import choice_argument, numbers_argument, words_argument
from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures import fields, series
from pdrlogse.postprocess.pictures.movie import MOST_FRAMES, check_format, write_movie
from pdrlogse.postprocess.pictures.picture import DPI, Picture, Pictures, save
from pdrlogse.postprocess.pictures.quantities import DENSITY, PHASE, QUANTITIES, Quantity
from pdrlogse.postprocess.pictures.spectrum import spectrum as spectrum_picture
from pdrlogse.postprocess.pictures.studies import study_at
from pdrlogse.postprocess.pictures.sweeps import sweep_picture
from pdrlogse.postprocess.pictures.view import View, window_of
from pdrlogse.postprocess.snapshots import Snapshots
from pdrlogse.spelling import option
from pdrlogse.storage import faults
from pdrlogse.storage.folder import MEMBERS, RunFolder, check_folder, holds_sweep, path_argument
from pdrlogse.sweeps.folder import SweepFolder
from pdrlogse.sweeps.table import Table

if TYPE_CHECKING:
    import xarray as xr

Place = str | os.PathLike[str]
Numbers = str | float | Iterable[Any] | None

MOST_PANELS = 6
# Rows of a space-time picture: the most, enough to look smooth, and few enough to look banded.
MOST_ROWS, SMOOTH_ROWS, BANDED_ROWS = 1000, 200, 50


def plot(
    runs: "Place | Iterable[Place] | xr.Dataset",
    out: Place | None = None,
    *,
    quantity: str = "density",
    log: bool = False,
    window: Numbers = None,
    times: Numbers = None,
    through: Numbers = None,
    phase: bool = False,
    spectrum: bool = False,
    columns: str | Iterable[str] | None = None,
    format: str | None = None,
    movie: str | None = None,
    mode: Numbers = None,
) -> Pictures:
    """Plot a run, a sweep, a branch or a state's modes, or compare several runs.

    Files are written only if `out`, `format` or `movie` is given. No display is needed, and the
    run may still be in progress. Under MPI, a single rank may call this function.

    Args:
        runs: What to plot: a run (its folder or its result), a snapshot file, the folder of a
            sweep, the result or folder of `branch`, or the result or file of `stability`. A list
            of runs is compared by their drifts and by the diagnostics in `columns`.
        out: The folder to write into. The default is the subfolder `plots` of the plotted folder
            (the first, if there are several), or of the folder that contains the plotted file.
        quantity: The quantity to show: `"density"`, `"modulus"`, `"real"`, `"imag"` or `"phase"`.
        log: Whether to use logarithmic scales. The field is then shown down to 1e-5 of the largest
            `|u|`, and `columns` are shown as absolute values.
        window: The part of the box to show: one pair `(low, high)` for all axes, a pair for each
            axis, or `"full"`. By default, the plot is cropped to where the field is not negligible.
        times: The simulation times to show; the nearest snapshots are used. The default is up to
            six snapshots, evenly spaced in time.
        through: The point `(x, y, z)` at which the three slices of a 3-D field intersect. By
            default, each slice is the plane with the most mass.
        phase: Whether to also plot the phase of the field.
        spectrum: Whether to also plot how the mass is distributed over the wavenumbers of each
            axis.
        columns: The names of columns of `diagnostics.csv` to plot against time. For a sweep, these
            are the columns of its table to plot; the default is its first six observables, or else
            `peak_density` and `width_x`.
        format: The file format of the figures: `"png"` (the default), `"pdf"` or `"svg"`.
        movie: The format of a movie to write as well: `"gif"`, or `"mp4"`, which needs ffmpeg.
        mode: The number or numbers of the modes whose shapes are plotted, for a result of
            `stability`. The default is the first mode that does not come from a symmetry.

    Returns:
        A dictionary of Matplotlib figures by name, whose attribute `files` lists the files that
        were written. The names depend on what is plotted:

        - A 1-D field gives `"profiles"` and, with several snapshots, `"space-time"`.
        - A 2-D field gives one figure named after `quantity`, such as `"density"`.
        - A 3-D field gives `"slices"` and, for the density, `"column-density"`.
        - One run also gives `"drift"` and, on request, `"phase"`, `"spectrum"` and `"columns"`.
        - Several runs give `"drifts"` and, with `columns`, `"comparison"`.
        - A sweep gives `"sweep"`, and a branch gives `"branch"`.
        - Modes give `"modes"` for the frequencies, and `"mode-N"` for the shape of mode N.

    Raises:
        InputError: A path contains nothing to plot, or an argument is invalid or does not apply to
            what is plotted.
    """
    is_list = isinstance(runs, Iterable) and not isinstance(runs, str | Mapping)
    several: Any = list(cast(Iterable[Place], runs)) if is_list else [runs]
    if not several:
        raise InputError(f"{option('runs')} is empty. Give a run's folder or its result.")
    quantity, names = choice_argument("quantity", quantity, QUANTITIES), words_argument(columns)
    suffix = choice_argument("format", "png" if format is None else format, DPI)
    if movie:
        check_format(movie := str(movie).lower())
    chosen = any(one is not None for one in (window, times, through))
    is_for_a_field = bool(chosen or phase or spectrum or movie or quantity != "density")
    study = study_at(several[0]) if len(several) == 1 else None
    paths = [] if study else [path_argument(run, "runs") for run in several]
    is_file = len(paths) == 1 and faults.is_regular_file(paths[0])
    home = study.home if study else paths[0].parent if is_file else paths[0]
    target = home / "plots" if out is None else path_argument(out, "out")
    if writes := (out is not None or format or movie):
        check_folder(target)

    pictures, scene = Pictures(), None
    if study:
        if movie or names:
            raise InputError(
                f"{option('movie' if movie else 'columns')} needs a run, because modes and "
                "branches have no time evolution. Start a run with a state's file as "
                "initial.file, and plot that run."
            )
        if is_for_a_field or log:
            raise InputError(
                f"Plots of modes and branches take only {option('mode')}, {option('out')} "
                f"and {option('format')}. To see a field with other options, plot the file of a "
                "state."
            )
        pictures.update(study.pictures(numbers_argument("mode", mode)))
    elif mode is not None:
        raise InputError(f"{option('mode')} needs the result or the file of `stability`.")
    elif len(paths) == 1 and holds_sweep(home) and not is_file:
        if is_for_a_field:
            raise _no_field(home)
        pictures["sweep"] = sweep_picture(Table.read(SweepFolder(home)), names, log)
    else:
        folders = [] if is_file else [RunFolder.existing(path) for path in paths]
        if names and is_file:
            raise InputError(
                f"{option('columns')} needs diagnostics, but {paths[0]} is a single file. "
                "Give the folder of its run."
            )
        if len(paths) == 1:
            scene = _Scene(Snapshots(paths[0]), quantity, log, window, times, through)
            pictures.update(scene.pictures(phase, spectrum))
            if note := scene.note_on_bands():
                warnings.warn(note, stacklevel=2)
        elif is_for_a_field:
            raise _no_field(None)
        if folders:
            pictures["drift" if scene else "drifts"] = series.drift(folders)
        if names:
            pictures["columns" if scene else "comparison"] = series.columns(folders, names, log)

    if writes:
        with faults.writing(target):
            target.mkdir(parents=True, exist_ok=True)
            for name, figure in pictures.items():
                save(figure, file := target / f"{name}.{suffix}")
                pictures.files.append(file)
            if scene and movie:
                scene.write_movie(file := target / f"movie.{movie}")
                pictures.files.append(file)
    return pictures


def _no_field(sweep: Path | None) -> InputError:
    if sweep:
        return InputError(
            f"A plot of a sweep shows only columns of its table, chosen with {option('columns')}. "
            f"To see a field, plot one of the runs in {sweep / MEMBERS}."
        )
    return InputError(
        "A plot of several runs compares only their drifts and the diagnostics in "
        f"{option('columns')}. To see the fields, plot each run alone."
    )


class _Scene:
    """What is to be shown of a run's field."""

    def __init__(
        self,
        snapshots: Snapshots,
        quantity: str,
        log: bool,
        window: Numbers,
        times: Numbers,
        through: Numbers,
    ) -> None:
        self._snapshots, self._name, self._log = snapshots, quantity, log
        self._quantity, self._dimensions = QUANTITIES[quantity], len(snapshots.grid.points)
        is_full = isinstance(window, str) and window.strip().lower() == "full"
        bounds = [] if is_full else numbers_argument("window", window)
        self._window = window_of(snapshots.grid, bounds, is_cropped=not (is_full or bounds))
        self._shown = self._nearest(numbers_argument("times", times)) or self._spread(MOST_PANELS)
        self._through = numbers_argument("through", through)
        self._check_point()

    def pictures(self, phase: bool, spectrum: bool) -> Iterator[tuple[str, Picture]]:
        view = self._view(self._quantity)
        if self._dimensions == 1:
            if len(view.indices) > 1:
                yield "space-time", fields.space_time(view)
            yield "profiles", fields.profiles(view, self._shown)
        elif self._dimensions == 2:
            yield self._name, fields.panels(view)
        else:
            if self._quantity is DENSITY:
                yield "column-density", fields.panels(view)
            yield "slices", fields.slices(view, self._through)
        if phase:
            yield "phase", self._phase_picture(self._view(PHASE))
        if spectrum:
            yield "spectrum", spectrum_picture(view, self._shown)

    def write_movie(self, path: Path) -> None:
        frames = self._spread(MOST_FRAMES[path.suffix[1:]])
        write_movie(self._view(self._quantity, frames), self._through, path)

    def note_on_bands(self) -> str | None:
        times, steps = self._snapshots.times, self._snapshots.steps
        count, steps_taken = len(times), int(steps[-1] - steps[0])
        if self._dimensions > 1 or not 1 < count < min(BANDED_ROWS, steps_taken / 2):
            return None
        every = max(1, steps_taken // SMOOTH_ROWS) * (times[-1] - times[0]) / steps_taken
        return (
            f"The space-time picture looks banded because the run has only {count} snapshots. For "
            f"a smooth one, run with output.snapshot_every = {every:.6g}."
        )

    def _phase_picture(self, view: View) -> Picture:
        if self._dimensions == 3:
            return fields.slices(view, self._through)
        if self._dimensions == 2:
            return fields.panels(view)
        if len(view.indices) == 1:
            return fields.profiles(view, self._shown)
        return fields.space_time(view)

    def _view(self, quantity: Quantity, frames: list[int] | None = None) -> View:
        rows = self._spread(MOST_ROWS) if self._dimensions == 1 else []
        indices = frames or sorted({*rows, *self._shown})
        return View(self._snapshots, indices, self._window, quantity, self._log)

    def _spread(self, most: int) -> list[int]:
        """Up to `most` snapshots, evenly in time."""
        times = self._snapshots.times
        wanted = np.linspace(times[0], times[-1], most) if len(times) > most else times
        return self._nearest(wanted)

    def _nearest(self, times: Iterable[float]) -> list[int]:
        return sorted({int(abs(self._snapshots.times - time).argmin()) for time in times})

    def _check_point(self) -> None:
        point, bounds = self._through, self._snapshots.grid.bounds
        if point and self._dimensions < 3:
            raise InputError(
                f"{option('through')} places the slices of a 3-D run, and this one is "
                f"{self._dimensions}-D. Leave it out."
            )
        is_inside = all(low <= x <= high for x, (low, high) in zip(point, bounds, strict=False))
        if point and not (len(point) == 3 and is_inside):
            raise InputError(
                f"{option('through')} needs the x, y and z of a point in the box "
                f"{[list(pair) for pair in bounds]}."
            )
