"""Columns of a sweep's table: curves for one varied key, and maps for two."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures.picture import Picture
from pdrlogse.spelling import option
from pdrlogse.sweeps.table import Row, Table
from pdrlogse.sweeps.variations import Label, shown

MOST_DEFAULT_COLUMNS, MOST_PANELS, MOST_TICKS = 6, 36, 12
WITHOUT_OBSERVABLES = ["peak_density", "width_x"]
WIDE_RANGE = 100  # a key whose values span such a ratio may get a logarithmic axis

_MARKS: dict[str, dict[str, Any]] = {
    "failed": {"marker": "X", "markerfacecolor": "#d62728", "markeredgecolor": "white"},
    "not finished": {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "0.4"},
    "warned": {"marker": "^", "markerfacecolor": "#ff9f1c", "markeredgecolor": "black"},
}


def sweep_picture(table: Table, names: Sequence[str], log: bool) -> Picture:
    """A panel for each column. With three keys or more, also for each value of the further keys."""
    names, varied = _columns(table, names), table.manifest.varied
    keys = [key for key, labels in varied.items() if len(labels) > 1] or list(varied)[:1]
    # Numbers make better axes than words do.
    keys.sort(key=lambda key: isinstance(varied[key][0], str))
    slices = [
        dict(zip(keys[2:], labels, strict=True))
        for labels in itertools.product(*(varied[key] for key in keys[2:]))
    ]
    if (count := len(names) * len(slices)) > MOST_PANELS:
        raise InputError(
            f"The figure would have {count} panels, but the limit is {MOST_PANELS}. Name "
            f"fewer {option('columns')}, or select from the table of `pdrlogse.open_sweep`."
        )
    across = min(len(slices), 4) if len(slices) > 1 else 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    figure = Picture((4.6 * across, 3.4 * down + 0.4), layout="constrained")
    for place, (name, fixed) in enumerate(itertools.product(names, slices), start=1):
        axes = figure.add_subplot(down, across, place)
        rows = [row for row in table.rows if fixed.items() <= row.labels.items()]
        values = np.array([_value(row, name) for row in table.rows])
        is_log = log and bool((abs(values) > 0).any())
        title = f"|{name}|" if is_log and (values < 0).any() else name
        if len(keys) == 1:
            _curve(axes, rows, keys[0], name, is_log)
            axes.set_ylabel(title)
        else:
            _map(axes, rows, keys[:2], name, _colour_scale(values, is_log))
            where = (f"{_axis_name(key)} = {_tick(label)}" for key, label in fixed.items())
            axes.set_title("\n".join([title, *where]), fontsize="medium")
    _explain_marks(figure, table.rows)
    return figure


def _columns(table: Table, names: Sequence[str]) -> list[str]:
    """By default, the observables."""
    finished = [row for row in table.rows if row.state == "finished"]
    if not finished:
        raise InputError(
            f"No run in {table.folder.path} has finished, so there is nothing to draw."
        )
    known = table.number_columns
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"{option('columns')}: the sweep's table has no numeric column {unknown[0]!r}. "
            f"Choose from {', '.join(known)}."
        )
    if names:
        return list(names)
    case = table.folder.member(finished[0].folder.name).case()
    observables = case and list(case.output.observable_columns(len(case.grid.points)))
    return (observables or WITHOUT_OBSERVABLES)[:MOST_DEFAULT_COLUMNS]


def _value(row: Row, name: str) -> float:
    """The last row of an unfinished run is of an earlier time, so it is not drawn."""
    return row.numbers.get(name, math.nan) if row.state == "finished" else math.nan


def _mark_of(row: Row) -> str | None:
    if row.state == "finished":
        return "warned" if row.warnings else None
    return "failed" if row.state == "failed" else "not finished"


def _ordered(rows: Sequence[Row], key: str) -> list[Any]:
    """Numbers by size, and words as they were given."""
    labels = list(dict.fromkeys(row.labels[key] for row in rows))
    return labels if isinstance(labels[0], str) else sorted(labels)


def _curve(axes: Axes, rows: Sequence[Row], key: str, name: str, is_log: bool) -> None:
    labels, by_label = _ordered(rows, key), {row.labels[key]: row for row in rows}
    is_words = isinstance(labels[0], str)
    x = np.arange(len(labels)) if is_words else np.array(labels)
    y = np.array([_value(by_label[label], name) for label in labels])
    y = abs(y) if is_log else y
    axes.plot(x, y, "o" if is_words else "o-", markersize=4 if len(x) < 100 else 0, lw=1.2)
    marks = np.array([_mark_of(by_label[label]) for label in labels])
    for mark, style in _MARKS.items():
        chosen, size = marks == mark, _mark_size(len(x) / 4)
        if mark == "warned":
            axes.plot(x[chosen], y[chosen], ls="", markersize=size, **style)
        elif chosen.any():  # they have no value, so they lie along the lower edge
            axes.set_ymargin(0.2)
            edge, along = np.full(chosen.sum(), 0.04), axes.get_xaxis_transform()
            axes.plot(x[chosen], edge, ls="", markersize=size, transform=along, **style)
    if is_words:
        _name_cells(axes, "x", labels)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif x[0] > 0 and x[-1] >= WIDE_RANGE * x[0] and np.median(x) < x[-1] / 4:
        axes.set_xscale("log")
    if is_log:
        axes.set_yscale("log", nonpositive="mask")
    axes.set_xlabel(_axis_name(key))
    axes.grid(alpha=0.3)


def _colour_scale(values: Any, is_log: bool) -> Normalize:
    """One for all the panels of a column."""
    values = values[np.isfinite(values)]
    if is_log:
        return LogNorm(abs(values[values != 0]).min(), abs(values).max())
    return Normalize(values.min(), values.max()) if values.size else Normalize(0, 1)


def _map(axes: Axes, rows: Sequence[Row], keys: list[str], name: str, scale: Normalize) -> None:
    """Each run has a cell of the same size, however its values are spaced."""
    across, up = (_ordered(rows, key) for key in keys)
    x, y = (
        np.array([places[row.labels[key]] for row in rows])
        for key, labels in zip(keys, (across, up), strict=True)
        for places in [{label: index for index, label in enumerate(labels)}]
    )
    cells = np.full((len(up), len(across)), math.nan)
    cells[y, x] = [_value(row, name) for row in rows]
    colours = colormaps["viridis"].with_extremes(bad="0.88")
    if isinstance(scale, LogNorm):  # a zero gets the lowest colour, as grey means no value
        cells = np.maximum(abs(cells), scale.vmin or 0)
    image = axes.imshow(
        cells, colours, scale, origin="lower", aspect="auto", interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes)
    marks = np.array([_mark_of(row) for row in rows])
    for mark, style in _MARKS.items():
        chosen = marks == mark
        axes.plot(x[chosen], y[chosen], ls="", markersize=_mark_size(max(cells.shape)), **style)
    _name_cells(axes, "x", across)
    _name_cells(axes, "y", up)
    axes.set(xlabel=_axis_name(keys[0]), ylabel=_axis_name(keys[1]))


def _mark_size(cells: float) -> float:
    return float(np.clip(120 / cells, 2.5, 8))


def _name_cells(axes: Axes, which: str, labels: Sequence[Label]) -> None:
    places = range(0, len(labels), math.ceil(len(labels) / MOST_TICKS))
    # As few digits as tell the values apart.
    choices = ([_tick(labels[place], digits) for place in places] for digits in range(3, 18))
    texts = next((one for one in choices if len(set(one)) == len(one)), list(map(str, places)))
    if which == "y":
        axes.set_yticks(places, texts)
    elif len(texts) * (max(map(len, texts)) + 1) > 42:
        axes.set_xticks(places, texts, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(places, texts)


def _tick(label: Label, digits: int = 3) -> str:
    return shown(label, digits).replace("$", r"\$")


def _axis_name(key: str) -> str:
    return key.removeprefix("parameters.")


def _explain_marks(figure: Picture, rows: Sequence[Row]) -> None:
    present = {_mark_of(row) for row in rows}
    kinds = {one["kind"] for row in rows if _mark_of(row) == "warned" for one in row.warnings}
    texts = {mark: mark for mark in _MARKS if mark in present}
    if kinds:
        texts["warned"] += f" ({', '.join(sorted(kinds))})"
    if texts:
        handles = [Line2D([], [], ls="", markersize=8, **_MARKS[mark]) for mark in texts]
        figure.legend(
            handles, texts.values(), loc="outside lower center", ncols=len(texts), frameon=False
        )
