"""Both tables and all seven dynamics cases of the paper, with SVM4 against IEQ4 in drift.

[mpirun -n P] .venv/bin/python scripts/reproduce_paper.py [--out DIR] [--quick]

It writes DIR/results.md and DIR/figures/. Run it again after an interruption, and it goes on.
"""

import argparse
import json
import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI
from support.paper import PAPERS_POINTS, PRINTED, STEPS, inferred_table_2
from support.plain import Plain

import pdrlogse
from pdrlogse.errors import STOPPED
from pdrlogse.runtime.parallel import on_root, world
from pdrlogse.storage import atomic, diagnostics
from pdrlogse.workflows.accuracy.convergence import Study

SCHEMES = ("svm4", "ieq4")
# The windows of the paper's captions, and the times shown in them.
DYNAMICS = {
    "resting-pair-1d": ("full", [0, 250, 500]),
    "pendulum-1d": ("full", [0, 14, 20, 100]),
    "collision-1d": ("full", [0, 7.5, 12, 16]),
    "fast-collision-1d": ("full", [0, 1, 2, 3]),
    "pendulum-2d": ([-6, 6], [0, 1.5, 2, 3, 4, 5]),
    "drag-2d": ([-14, 7, -6, 6], [0, 15, 30, 45]),
    "orbit-2d": ([-9, 9, -5, 32], [0, 4, 8, 16, 24, 30]),
}


def remembered(path: Path, comm: MPI.Intracomm, compute):
    """What an earlier go saved there, or else the result of `compute`, now saved."""
    if not on_root(comm, path.exists):
        result = compute()
        on_root(comm, lambda: atomic.write_text(path, json.dumps(result)))
    return on_root(comm, lambda: json.loads(path.read_text()))


def table(name: str, out: Path, quick: bool, comm: MPI.Intracomm) -> list[str]:
    case = pdrlogse.load_case(name, {"grid.points": [96, 96]} if quick and "2d" in name else {})
    study = Study(case, schemes=list(SCHEMES), levels=2 if quick else 5, reference="fine")
    rows = remembered(out / f"{name}.json", comm, lambda: list(study.rows(comm)))
    unweighted = Plain(pdrlogse.load_case(name)).cell ** -0.5
    inferred = {}
    if name == "accuracy-2d":
        points, steps = (96, STEPS[:2]) if quick else (PAPERS_POINTS, STEPS)
        inferred = remembered(out / "inferred.json", comm, lambda: inferred_table_2(points, steps))
    lines = [["τ", *(f"1/{1 / step:.0f}" for step in study.values)]]
    for scheme in SCHEMES:
        errors, orders = zip(*(row[3:5] for row in rows if row[0] == scheme), strict=True)
        label = scheme.upper()
        printed = PRINTED[name][scheme][: len(errors)]
        lines.append([f"{label}, as printed", *(f"{e:.2e}" for e in printed)])
        if inferred:
            lines.append([f"{label}, by our inference", *(f"{e:.3e}" for e in inferred[scheme])])
        lines += [
            [f"{label}, unweighted", *(f"{unweighted * e:.3e}" for e in errors)],
            [f"{label}, L² norm", *(f"{e:.4e}" for e in errors)],
            [f"{label}, order", "", *(f"{order:.3f}" for order in orders[1:])],
        ]
    return markdown(lines)


def markdown(rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]


def run(name: str, scheme: str, out: Path, quick: bool, comm: MPI.Intracomm) -> Path:
    case = pdrlogse.load_case(name, {"scheme.name": scheme, "output.checkpoint_every": "1m"})
    if quick:
        end = 20 * case.time.step
        points = [n // 4 if "2d" in name else n for n in case.grid.points]
        changes = {"grid.points": points, "time.end": end, "output.snapshot_every": end / 2}
        case = pdrlogse.load_case(case, changes)
    result = pdrlogse.run(case, out / name / scheme, resume=True, comm=comm)
    if result.state != "finished":
        sys.exit(STOPPED)
    return result.folder


def recomputed_drifts(folder: Path) -> list[float]:
    """The worst over the snapshots, by the plain NumPy formulas and not the solver's own sums."""
    plain, fields = Plain(pdrlogse.load_case(folder / "case.toml")), pdrlogse.open_run(folder).u
    masses, energies = zip(
        *((plain.mass(u.values), plain.energy(u.values)) for u in fields), strict=True
    )
    return [max(abs(value / values[0] - 1) for value in values) for values in (masses, energies)]


def drift_row(name: str, folders: list[Path]) -> list[str]:
    names = ("mass_drift", "energy_drift")
    drifts = recomputed_drifts(folders[0])
    for folder in folders:
        columns = diagnostics.read_columns(folder / "diagnostics.csv", names)
        drifts += [abs(column).max() for column in columns.values()]
    return [f"`{name}`", *(f"{drift:.1e}" for drift in drifts)]


def options_for(name: str) -> dict:
    """Faint things show in the modulus, and fainter ones on a logarithmic scale."""
    window, times = DYNAMICS[name]
    quantity, log = "density" if "2d" in name else "modulus", name == "pendulum-1d"
    return {"quantity": quantity, "log": log, "window": window, "times": times}


def report(out: Path, tables: list[list[str]], runs: dict[str, list[Path]]) -> None:
    for name in DYNAMICS:
        folder, options = out / "figures" / name, options_for(name)
        pdrlogse.plot(runs[name][0], folder, **options)
        pdrlogse.plot(runs[name][0], folder / "log", **options | {"log": True, "window": "full"})
        pdrlogse.plot(runs[name], folder)
    heads = [f"{who} {what}" for who in ("SVM4 snapshots,", "SVM4", "IEQ4") for what in "ME"]
    drifts = markdown([["case", *heads], *(drift_row(name, runs[name]) for name in runs)])
    sections = {"Table 1": tables[0], "Table 2": tables[1], "Largest relative drift": drifts}
    text = "\n".join(
        f"## {title}\n\n" + "\n".join(lines) + "\n" for title, lines in sections.items()
    )
    atomic.write_text(out / "results.md", text)
    print(f"\n{text}\nThis is {out / 'results.md'}; the figures are in {out / 'figures'}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="by default runs/paper, or runs/paper-quick")
    parser.add_argument("--quick", action="store_true", help="few points and steps, as a check")
    options, comm = parser.parse_args(), world()
    out = options.out or Path("runs/paper-quick" if options.quick else "runs/paper")
    on_root(comm, lambda: out.mkdir(parents=True, exist_ok=True))
    tables = [table(name, out, options.quick, comm) for name in PRINTED]
    runs = {
        name: [run(name, scheme, out, options.quick, comm) for scheme in SCHEMES]
        for name in (*PRINTED, *DYNAMICS)
    }
    on_root(comm, lambda: report(out, tables, runs))


if __name__ == "__main__":
    main()
