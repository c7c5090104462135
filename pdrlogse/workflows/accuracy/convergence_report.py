"""`converge`: a study as a printed table, a Dataset, a CSV file and a log-log plot."""

import itertools
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.values import numbers_argument, words_argument
from pdrlogse.errors import RunError
from pdrlogse.inputs.files import inspect_files
from pdrlogse.inputs.user_fields import ArrayOrFunction, UserFields
from pdrlogse.postprocess.pictures.picture import save
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.spelling import option
from pdrlogse.storage import atomic, faults
from pdrlogse.storage.folder import check_folder, make_fresh, path_argument
from pdrlogse.workflows.accuracy.convergence import Row, Series, Study
from pdrlogse.workflows.progress import speaker
from pdrlogse.workflows.simulation import warn_of

_SYMBOLS = {"step": "τ", "points": "h", "epsilon": "ε"}
_NORMS = {"l2": "L² error", "h1": "H¹ error", "unweighted": "Unweighted error"}
_COLUMNS = ("error", "order", "reference_error", "limited")
_ENERGY_COLUMNS = ("energy_error", "energy_order")


def converge(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    vary: str = "step",
    schemes: str | Iterable[str] | None = None,
    regularizations: str | Iterable[str] | None = None,
    levels: int = 5,
    values: Iterable[float] | None = None,
    norm: str = "l2",
    reference: str = "auto",
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> xr.Dataset:
    """Errors and orders as the "step", the "points" or "epsilon" is refined.

    The table has `error`, `order`, `reference_error` and `limited` over `scheme` and what is
    varied. A run that fails has the error NaN. Files are written only if the folder `out` is given.

    With vary="epsilon", `regularizations` such as "shift,square,local,local:4" are compared. The
    table then also has the dimension `regularization`, and `energy_error` and `energy_order`.
    """
    comm, folder = world(comm), None if out is None else path_argument(out, "out")
    names, numbers = words_argument(schemes), numbers_argument("values", values)
    given, compared = UserFields(initial, potential), words_argument(regularizations)
    lists = {"schemes": names, "regularizations": compared, "values": numbers}
    check_agreement(comm, case=case, vary=vary, **lists, **given.forms)
    loaded = on_root(comm, lambda: load_case(case))
    warn_of([*notes_of(loaded), *on_root(comm, lambda: inspect_files(loaded, given))], comm)
    study = Study(loaded, vary, names, numbers, levels, norm, reference, given, compared)
    return publish(study, comm, folder, bool(folder), quiet)


def publish(
    study: Study, comm: MPI.Intracomm, out: Path | None, writes: bool = True, quiet: bool = False
) -> xr.Dataset:
    """Print the rows as they come. If it `writes`, then by default into a fresh folder."""
    on_root(comm, lambda: check_folder(out))
    title, say = f"{_NORMS[study.norm]} at t = {study.case.time.end:g}", speaker(comm, quiet)
    rows = _printed_rows(study, comm, title, say)
    if all(math.isnan(row.error) for row in rows):
        raise RunError(f"Every run failed. {study.last_failure}")
    say(_about_the_reference(study, rows))
    if writes:
        folder = on_root(comm, lambda: _write(study, rows, title, out or make_fresh("converge")))
        say(f"Written to {folder / 'convergence.csv'} and {folder / 'convergence.png'}.")
    return _table(study, rows)


def _printed_rows(
    study: Study, comm: MPI.Intracomm, title: str, say: Callable[[str], None]
) -> list[Row]:
    rows, heading = [], ""
    for row in study.rows(comm):
        if heading != (heading := f"{title}, against {study.describe_reference(row.series)}"):
            say(heading)
            numbers = f"{study.vary:>12}{'error':>12}{'order':>8}"
            say(_line(study, Series(*Series._fields), numbers, f"{'energy error':>14}{'order':>8}"))
        error = _formatted(row.error, ".3e") or "failed"
        order, mark = _formatted(row.order, ".2f"), "  *" * row.is_limited
        energy = f"{row.energy_error:>14.3e}{_formatted(row.energy_order, '.2f'):>8}"
        say(_line(study, row.series, f"{row.value:>12g}{error:>12}{order:>8}{mark}", energy))
        rows.append(row)
    return rows


def _line(study: Study, series: Series, numbers: str, energy: str) -> str:
    if not study.regularizations:
        return f"{series.scheme:<8}{numbers}"
    return f"{series.scheme:<8}{series.regularization:<14}{numbers:<35}{energy}"


def _formatted(number: float, form: str) -> str:
    return "" if math.isnan(number) else format(number, form)


def _labels(study: Study) -> dict[str, list[str]]:
    """The dimensions that tell the series apart."""
    compared = {"regularization": study.regularizations} if study.regularizations else {}
    return {"scheme": study.schemes, **compared}


def _columns(study: Study, rows: list[Row]) -> dict[str, list[float]]:
    return {
        name: [row.is_limited if name == "limited" else getattr(row, name) for row in rows]
        for name in _COLUMNS + _ENERGY_COLUMNS * bool(study.regularizations)
    }


def _table(study: Study, rows: list[Row]) -> xr.Dataset:
    labels = _labels(study)
    shape = [len(names) for names in labels.values()]
    described = [study.describe_reference(series) for series in study.references]
    return xr.Dataset(
        {
            name: ((*labels, study.vary), np.reshape(column, (*shape, -1)))
            for name, column in _columns(study, rows).items()
        },
        {
            **labels,
            study.vary: np.array(study.values, int if study.vary == "points" else float),
            "reference": (tuple(labels), np.reshape(described, shape)),
        },
        {"time": study.case.time.end, "norm": study.norm},
    )


def _about_the_reference(study: Study, rows: list[Row]) -> str:
    bound = max(row.reference_error for row in rows)
    if any(reference.case for reference in study.references.values()):
        text, cause = f"The reference's own error is below {bound:.1e}.", "that error"
    else:
        text = f"Finer runs come within {bound:.1e} of the exact solution."
        fine = option("reference", "fine")
        cause = f"the errors that this study does not refine; {fine} cancels them"
    return text + f"\n* Limited by {cause}." * any(row.is_limited for row in rows)


def _write(study: Study, rows: list[Row], title: str, out: Path) -> Path:
    labels, columns = _labels(study), _columns(study, rows)
    lines = [",".join([*labels, study.vary, *columns])]
    for row, *numbers in zip(rows, *columns.values(), strict=True):
        cells = (_formatted(number, ".12g") for number in (row.value, *numbers))
        lines.append(",".join([*filter(None, row.series), *cells]))
    figure = _figure(study, rows, title)
    with faults.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        atomic.write_text(out / "convergence.csv", "\n".join(lines) + "\n")
        save(figure, out / "convergence.png")
    return out


def _figure(study: Study, rows: list[Row], title: str) -> Figure:
    panels = {title: [(row.error, row.is_limited) for row in rows]}
    if study.regularizations:
        panels["Error of the initial energy"] = [(row.energy_error, False) for row in rows]
    figure = Figure((5.5 * len(panels), 4.2), layout="constrained")
    for index, (label, errors) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), index)
        _draw(axes, rows, errors)
        axes.set(xlabel=_SYMBOLS[study.vary], ylabel=label)
    return figure


def _draw(axes: Axes, rows: list[Row], errors: list[tuple[float, bool]]) -> None:
    """For each row, `errors` has what to plot and whether its point is hollow."""
    pairs = zip(rows, errors, strict=True)
    for series, group in itertools.groupby(pairs, key=lambda pair: pair[0].series):
        points = [(row.size, error or math.nan, is_hollow) for row, (error, is_hollow) in group]
        sizes, heights, hollow = map(np.array, zip(*points, strict=True))
        (line,) = axes.plot(sizes, heights, "o-", label=", ".join(filter(None, series)))
        axes.plot(sizes[hollow], heights[hollow], "o", color=line.get_color(), mfc="white")
    if any(error > 0 for error, _ in errors):
        axes.set(xscale="log", yscale="log")
    axes.grid(alpha=0.3)
    axes.legend()
