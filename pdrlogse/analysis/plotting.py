"""Which pictures `plot` makes of a run, and where they go."""

import os
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from pdrlogse.analysis import figures
from pdrlogse.analysis.movie import check_format, write_movie
from pdrlogse.analysis.snapshots import Snapshots
from pdrlogse.analysis.view import View
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.storage import diagnostics, faults
from pdrlogse.storage.folder import RunFolder, check_folder

DPI = 110


def plot(
    runs: list[Path],
    out: Path | None,
    window: list[float],
    times: list[float],
    phase: bool,
    movie: str | None,
) -> Iterator[Path]:
    """Write the pictures, and yield their paths. Several runs get one picture, of their drifts."""
    is_file = len(runs) == 1 and runs[0].is_file()
    folders = [] if is_file else [RunFolder.existing(run) for run in runs]
    if len(runs) > 1 and (window or times or phase or movie):
        raise InputError("Several runs are compared by their drift only. Plot each run alone.")
    if movie:
        check_format(movie := movie.lower())
    view = View(Snapshots(runs[0]), window) if len(runs) == 1 else None
    out = out or (runs[0].parent if is_file else runs[0]) / "plots"
    check_folder(out)
    with faults.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        pictures = dict(_field_pictures(view, times, phase)) if view else {}
        if folders:
            pictures["drift" if view else "drifts"] = drift_of(folders)
        for name, figure in pictures.items():
            figure.savefig(out / f"{name}.png", dpi=DPI)
            yield out / f"{name}.png"
        if view and movie:
            write_movie(view, out / f"movie.{movie}")
            yield out / f"movie.{movie}"


def drift_of(folders: list[RunFolder]) -> Figure:
    paths = [folder.path.absolute() for folder in folders]
    shared = os.path.commonpath([path.parent for path in paths])
    return figures.drift(
        {
            str(path.relative_to(shared)): _drifts(folder)
            for path, folder in zip(paths, folders, strict=True)
        }
    )


def _drifts(folder: RunFolder) -> dict[str, RealArray]:
    """Where the equation itself changes mass or energy, what its balance laws leave over."""
    has_balance = "mass_balance" in diagnostics.names_in(folder.diagnostics_file)
    kind = "balance" if has_balance else "drift"
    return diagnostics.read_columns(
        folder.diagnostics_file, ("time", f"mass_{kind}", f"energy_{kind}")
    )


def _field_pictures(view: View, times: list[float], phase: bool) -> Iterator[tuple[str, Figure]]:
    indices = view.nearest(times) if times else view.spread(6)
    if view.dimensions == 1:
        yield "space-time", figures.space_time(view, figures.ROOT_OF_MODULUS)
        yield "profiles", figures.profiles(view, indices)
        if phase:
            yield "phase", figures.space_time(view, figures.phase(view))
        return
    name = "density" if view.dimensions == 2 else "column-density"
    yield name, figures.panels(view, indices, figures.density(view))
    if view.dimensions == 3:
        yield "slices", figures.slices(view, indices)
    if phase:
        yield "phase", figures.panels(view, indices, figures.phase(view))
