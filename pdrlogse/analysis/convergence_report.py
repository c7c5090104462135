"""A convergence study as a table, a CSV file and a log-log plot."""

import itertools
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from pdrlogse.analysis.convergence import Row, Study
from pdrlogse.errors import RunError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.storage import atomic, faults
from pdrlogse.storage.folder import check_folder, make_fresh

_SYMBOLS = {"step": "τ", "points": "h", "epsilon": "ε"}
_NORMS = {"l2": "L² error", "h1": "H¹ error", "unweighted": "Unweighted error"}


def publish(study: Study, comm: MPI.Intracomm, out: Path | None) -> None:
    """Print the rows as they come, then write the files. Collective."""
    on_root(comm, lambda: check_folder(out))
    title = f"{_NORMS[study.norm]} at t = {study.case.time.end:g}"
    rows: list[Row] = []
    heading = ""
    for row in study.rows(comm):
        if heading != (heading := f"{title}, against {study.describe_reference(row.scheme)}"):
            print(heading)
            print(f"{'scheme':<8}{study.vary:>12}{'error':>12}{'order':>8}")
        error = "failed" if math.isnan(row.error) else f"{row.error:.3e}"
        order = "" if math.isnan(row.order) else f"{row.order:.2f}"
        mark = "  *" * row.is_limited
        print(f"{row.scheme:<8}{row.value:>12g}{error:>12}{order:>8}{mark}", flush=True)
        rows.append(row)
    if all(math.isnan(row.error) for row in rows):
        raise RunError(f"Every run failed. {study.last_failure}")
    print(_about_the_reference(study, rows))
    folder = on_root(comm, lambda: _write(study, rows, title, out or make_fresh("converge")))
    print(f"Written to {folder / 'convergence.csv'} and {folder / 'convergence.png'}.")


def _about_the_reference(study: Study, rows: list[Row]) -> str:
    bound = max(row.reference_error for row in rows)
    if any(reference.case for reference in study.references.values()):
        text, cause = f"The reference's own error is below {bound:.1e}.", "that error"
    else:
        text = f"Finer runs come within {bound:.1e} of the exact solution."
        cause = "the errors that this study does not refine; --reference fine cancels them"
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
        figure.savefig(out / "convergence.png", dpi=110)
    return out
