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
    """Measure errors and orders of convergence in the time step, the grid spacing or ε.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        out: A folder for `convergence.csv` and `convergence.png`. By default no files are written.
        vary: What to refine: `"step"`, `"points"` or `"epsilon"`. A study of the time step ignores
            `time.tolerance`.
        schemes: The schemes to compare, as a list or a string such as `"svm4,etd4"`. By default
            only the case's scheme is used.
        regularizations: The regularizations to compare when `vary="epsilon"`, as a list or a string
            such as `"shift,square,local,local:4"`, where 4 is the degree.
        levels: The number of values, from 2 to 12. Each level halves the case's time step, divides
            its number of points by 1.5, or takes the next of ε = 1e-2, 1e-3 and so on.
        values: The time steps, numbers of points along x, or values of ε to use instead of those
            from `levels`.
        norm: The norm of the error: `"l2"`, `"h1"`, or `"unweighted"` for the discrete L² norm
            without the cell volume.
        reference: `"exact"` compares with the exact solution, and `"fine"` with a finer run.
            `"auto"` uses the exact solution if there is a suitable one.
        initial: An array or a function that replaces the case's initial data, as for `Simulation`.
        potential: An array or a function that replaces the case's potential, as for `Simulation`.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing.

    Returns:
        An `xarray.Dataset` over the dimensions `scheme` and one of `step`, `points` and `epsilon`.
        Its variables are the absolute `error` at `time.end` (NaN if that run failed), the observed
        `order`, the `reference_error`, and `limited`, which is true where the error is less than
        ten times the reference's. The coordinate `reference` describes each reference solution, and
        the attributes are `time` and `norm`.

        With `regularizations`, it also has the dimension `regularization` and the variables
        `energy_error` and `energy_order`, which compare the initial energy with that for ε = 0.

    Raises:
        InputError: If the input is invalid, the case uses strips, or the points are varied while
            `initial` or `potential` is an array.
        RunError: If every run fails, or no reference solution can be computed.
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
        text, cause = (
            f"The reference's own error is below {bound:.1e}.",
            "the error of the reference",
        )
    else:
        text = f"Finer runs come within {bound:.1e} of the exact solution."
        fine = option("reference", "fine")
        cause = f"errors that this study does not refine; use {fine} to cancel them"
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
