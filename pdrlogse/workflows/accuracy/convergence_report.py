"""`converge`: a study as a printed table, a Dataset, a CSV file and a log-log plot."""

import itertools
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr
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
from pdrlogse.workflows.accuracy.convergence import Row, Study
from pdrlogse.workflows.progress import speaker
from pdrlogse.workflows.simulation import warn_of

_SYMBOLS = {"step": "τ", "points": "h", "epsilon": "ε"}
_NORMS = {"l2": "L² error", "h1": "H¹ error", "unweighted": "Unweighted error"}


def converge(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    vary: str = "step",
    schemes: str | Iterable[str] | None = None,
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
    """
    comm, folder = world(comm), None if out is None else path_argument(out, "out")
    names, numbers = words_argument(schemes), numbers_argument("values", values)
    given = UserFields(initial, potential)
    check_agreement(comm, case=case, vary=vary, schemes=names, values=numbers, **given.forms)
    loaded = on_root(comm, lambda: load_case(case))
    warn_of([*notes_of(loaded), *on_root(comm, lambda: inspect_files(loaded, given))], comm)
    study = Study(loaded, vary, names, numbers, levels, norm, reference, given)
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
        if heading != (heading := f"{title}, against {study.describe_reference(row.scheme)}"):
            say(heading)
            say(f"{'scheme':<8}{study.vary:>12}{'error':>12}{'order':>8}")
        error = "failed" if math.isnan(row.error) else f"{row.error:.3e}"
        order = "" if math.isnan(row.order) else f"{row.order:.2f}"
        say(f"{row.scheme:<8}{row.value:>12g}{error:>12}{order:>8}{'  *' * row.is_limited}")
        rows.append(row)
    return rows


def _table(study: Study, rows: list[Row]) -> xr.Dataset:
    schemes = list(dict.fromkeys(row.scheme for row in rows))
    fields = {name: name for name in ("error", "order", "reference_error")}
    columns = {
        name: np.reshape([getattr(row, field) for row in rows], (len(schemes), -1))
        for name, field in (fields | {"limited": "is_limited"}).items()
    }
    return xr.Dataset(
        {name: (("scheme", study.vary), values) for name, values in columns.items()},
        {
            "scheme": schemes,
            study.vary: np.array(study.values, int if study.vary == "points" else float),
            "reference": ("scheme", [study.describe_reference(name) for name in schemes]),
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
    lines = [f"scheme,{study.vary},error,order,reference_error,limited"]
    for row in rows:
        numbers = (row.value, row.error, row.order, row.reference_error, row.is_limited)
        lines.append(
            ",".join([row.scheme, *("" if math.isnan(x) else f"{x:.12g}" for x in numbers)])
        )
    figure = Figure((5.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for scheme, group in itertools.groupby(rows, key=lambda row: row.scheme):
        points = [(row.size, row.error or math.nan, row.is_limited) for row in group]
        sizes, errors, limited = map(np.array, zip(*points, strict=True))
        (line,) = axes.plot(sizes, errors, "o-", label=scheme)
        axes.plot(sizes[limited], errors[limited], "o", color=line.get_color(), mfc="white")
    if any(row.error > 0 for row in rows):
        axes.set(xscale="log", yscale="log")
    axes.set(xlabel=_SYMBOLS[study.vary], ylabel=title)
    axes.grid(alpha=0.3)
    axes.legend()
    with faults.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        atomic.write_text(out / "convergence.csv", "\n".join(lines) + "\n")
        save(figure, out / "convergence.png")
    return out
