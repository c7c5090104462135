"""`verify`: the findings as a printed table and a Dataset."""

import math
import os

import xarray as xr
from mpi4py import MPI

from pdrlogse.case.loading import Source, builtin_cases, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.files import inspect_files
from pdrlogse.inputs.user_fields import ArrayOrFunction, UserFields
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.storage import faults
from pdrlogse.storage.folder import RunFolder, path_argument
from pdrlogse.workflows.accuracy.verification import (
    ACCUMULATED_ROUND_OFF,
    SOURCE_NAMES,
    Finding,
    Verification,
    total_error,
)
from pdrlogse.workflows.progress import speaker
from pdrlogse.workflows.simulation import warn_of

_CAUSES = {
    "cuts": "The cuts between the strips limit",
    "step": "The time step limits",
    "points": "The grid resolution limits",
    "box": "The box size limits",
    "history": "The settings that the run had before a restart limit",
}


def verify(
    run: Source,
    *,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> xr.Dataset:
    """Measure the errors due to the time step, the grid resolution and the box size.

    It computes the run and three reruns: with half the time step, with 1.5 times as many points
    along each axis, and in a wider box. That costs about 7 times as much as the run, or 10 times in
    3-D. No files are written, and the effect of ε is not measured.

    Args:
        run: A case, as for `load_case`, or a run folder or the result of `run`. A run is verified
            at its last snapshot, and takes neither `initial` nor `potential`.
        initial: An array or a function that replaces the case's initial data, as for `Simulation`.
        potential: An array or a function that replaces the case's potential, as for `Simulation`.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing.

    Returns:
        An `xarray.Dataset` over the dimension `source`, whose labels are `"step"`, `"points"` and
        `"box"`. A run on strips also has `"cuts"`, and one whose settings changed at a restart may
        have `"history"`. The variables are the relative L² `error`, the `rerun` that measured it,
        and `advice` on reducing it. The attributes are `total` (the errors added in quadrature),
        `verdict` (a summary in words), `time` (at which the fields were compared) and `warnings`
        (the run's warnings, as text).

    Raises:
        InputError: If the input is invalid, or the folder has no snapshot after t = 0.
        RunError: If the run or a rerun fails.
    """
    comm, given = world(comm), UserFields(initial, potential)
    check_agreement(comm, run=run, **given.forms)
    folder = on_root(comm, lambda: folder_of(run))
    if folder and given:
        raise InputError(
            "An existing run is verified with its own initial data and potential. To use "
            "`initial=` or `potential=`, give a case instead of a run."
        )
    case = on_root(comm, lambda: load_case(folder.case_file if folder else run))
    on_files = [] if folder else on_root(comm, lambda: inspect_files(case, given))
    warn_of([*notes_of(case), *on_files], comm)
    return publish(Verification(case, comm, folder, given), comm, quiet)


def folder_of(source: Source) -> RunFolder | None:
    """None if it is a case."""
    if not isinstance(source, str | os.PathLike):
        return None
    folder = RunFolder(path_argument(source, "run"))
    if not faults.is_folder(folder.path) or (
        os.fspath(source) in builtin_cases() and not folder.holds_run()
    ):
        return None
    return RunFolder.existing(folder.path)


def publish(verification: Verification, comm: MPI.Intracomm, quiet: bool = False) -> xr.Dataset:
    """Print the findings as they come. Collective."""
    case, findings, say = verification.case, [], speaker(comm, quiet)
    points = " × ".join(map(str, case.grid.points))
    say(f"Relative L² errors of {case.scheme.name} on {points} points at t = {verification.time:g}")
    say(f"{'from':<9}{'error':<10}measured against")
    for finding in verification.findings():
        error = "unknown" if math.isnan(finding.error) else f"{finding.error:.1e}"
        say(f"{finding.source:<9}{error:<10}{finding.rerun}")
        findings.append(finding)
    warnings = [f"Warning ({one['kind']}): {one['message']}" for one in verification.warnings]
    for warning in warnings:
        say(warning)
    if failed := [finding for finding in findings if math.isnan(finding.error)]:
        sources = " and the ".join(SOURCE_NAMES[finding.source] for finding in failed)
        cause = f". {failed[0].rerun}" if quiet else "; the table above gives the reason."
        raise RunError(f"The error from the {sources} is unknown{cause}")
    say(verdict(findings))
    return xr.Dataset(
        {
            name: ("source", [getattr(finding, name) for finding in findings])
            for name in ("error", "rerun", "advice")
        },
        {"source": [finding.source for finding in findings]},
        {
            "total": total_error(findings),
            "verdict": verdict(findings),
            "time": verification.time,
            "warnings": "\n".join(warnings),
        },
    )


def verdict(findings: list[Finding]) -> str:
    worst, total = max(findings, key=lambda finding: finding.error), total_error(findings)
    if total < ACCUMULATED_ROUND_OFF:
        return f"The error is about {total:.1e}, which is round-off."
    size = f"about {total:.1e}" if total < 0.3 else "as large as the field"
    return f"The error is {size}. {_CAUSES[worst.source]} the accuracy. {worst.advice}"
