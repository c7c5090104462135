"""Columns of diagnostics.csv against time, for one run or several."""

import math
import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures.picture import Picture
from pdrlogse.spelling import option
from pdrlogse.storage import diagnostics
from pdrlogse.storage.folder import RunFolder

MOST_DRIFT_POINTS = 1000


def drift(folders: Sequence[RunFolder]) -> Picture:
    """Where the equation changes mass or energy, this is what its balance laws leave over.

    A long run shows the worst of each stretch of rows.
    """
    figure = Picture((8, 3), layout="constrained")
    panels = dict(zip(("mass", "energy"), figure.subplots(1, 2, sharey=True), strict=True))
    kinds = [
        "balance" if "mass_balance" in folder.column_names() else "drift" for folder in folders
    ]
    for folder, kind, label in zip(folders, kinds, _labels(folders), strict=True):
        names = ("time", f"mass_{kind}", f"energy_{kind}")
        rows = diagnostics.read_columns(folder.diagnostics_file, names)
        count = len(rows["time"])
        starts = np.arange(0, count, max(1, math.ceil(count / MOST_DRIFT_POINTS)))
        for name, axes in panels.items():
            worst = np.maximum.reduceat(np.abs(rows[f"{name}_{kind}"]), starts)
            axes.semilogy(rows["time"][starts], np.maximum(worst, 1e-17), lw=0.8, label=label)
    for name, axes in panels.items():
        title = f"relative drift of the {name}" + " from its balance law" * ("balance" in kinds)
        axes.set(xlabel="$t$", title=title)
        axes.grid(alpha=0.3)
    low, high = panels["mass"].get_ylim()
    panels["mass"].set_ylim(low, max(high, 1e-13))
    _name_the_runs(panels["mass"])
    return figure


def columns(folders: Sequence[RunFolder], names: Sequence[str], log: bool) -> Picture:
    """A panel for each. A logarithmic one shows absolute values."""
    _check_names(folders, names)
    wanted = list(dict.fromkeys(["time", *names]))
    runs = [diagnostics.read_columns(folder.diagnostics_file, wanted) for folder in folders]
    figure = Picture((6, max(0.6 + 1.6 * len(names), 3.2)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        is_log = log and any((abs(rows[name]) > 0).any() for rows in runs)
        is_folded = is_log and any((rows[name] < 0).any() for rows in runs)
        for rows, label in zip(runs, _labels(folders), strict=True):
            axes.plot(rows["time"], abs(rows[name]) if is_log else rows[name], lw=1, label=label)
        if is_log:
            axes.set_yscale("log", nonpositive="mask")
        axes.set(ylabel=f"|{name}|" if is_folded else name, xmargin=0)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("$t$")
    figure.align_ylabels()
    _name_the_runs(panels[0])
    return figure


def _check_names(folders: Sequence[RunFolder], names: Sequence[str]) -> None:
    for folder in folders:
        known = folder.column_names()
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"{option('columns')}: {folder.diagnostics_file} has no column {unknown[0]!r}. "
                + (f"Choose from {', '.join(known)}." if known else "Wait for its first rows.")
            )


def _labels(folders: Sequence[RunFolder]) -> list[str]:
    paths = [os.path.abspath(folder.path) for folder in folders]
    shared = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [os.path.relpath(path, shared).replace("$", r"\$") for path in paths]


def _name_the_runs(axes: Axes) -> None:
    if len(axes.lines) > 1:  # by itself, a legend would drop a name that begins with _
        axes.legend(axes.lines, [f" {line.get_label()}" for line in axes.lines], fontsize="small")
