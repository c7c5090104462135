"""Warnings that a run may be wrong although it conserves. Each kind is given once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.equation.term import Conserved
from pdrlogse.runtime.arrays import Array
from pdrlogse.simulation.stepper import Stepper

LARGEST_CORRECTION = 1e-3
LARGEST_TAIL = 1e-8
LARGEST_EDGE = 1e-4
ROUND_OFF_DRIFT = 1e-12

Columns = dict[str, Array]
RunWarning = dict[str, Any]  # with the keys kind, time and message


class _Finding(NamedTuple):
    kind: str
    row: int
    message: str


def new_warnings(stepper: Stepper, rows: Columns, given: list[RunWarning]) -> list[RunWarning]:
    known = {warning["kind"] for warning in given}
    found = []
    for finding in _findings(stepper, rows):
        if finding.kind not in known:
            known.add(finding.kind)
            time = float(rows["time"][finding.row])
            found.append({"kind": finding.kind, "time": time, "message": finding.message})
    return found


def _first(alarming: Array) -> list[int]:
    return [int(np.argmax(alarming))] if alarming.any() else []


def _findings(stepper: Stepper, rows: Columns) -> Iterator[_Finding]:
    tau = rows["step_size"]
    if not stepper.step_control:
        if stepper.case.time.step > stepper.limit.stable_step:
            yield _Finding("potential", 0, stepper.limit.advice())
        frequency = np.maximum(rows["phase_per_step"] / tau, 1e-100)
        longest = stepper.scheme.longest_accurate_step(frequency, stepper.case.time.end)
        for row in _first(tau > longest):
            yield _Finding(
                "step",
                row,
                "The step is too long for the solution's frequencies: its phase turns by "
                f"{rows['phase_per_step'][row]:.2g} rad a step, so it may be wrong however well "
                f"it conserves. Set time.step = {longest[row] / 2:.1g}, or set time.tolerance.",
            )
        for row in _first(rows["correction"] > LARGEST_CORRECTION):
            yield _Finding(
                "step",
                row,
                "The step is too long: keeping the invariants changed the field by "
                f"{rows['correction'][row]:.1e} in one step. "
                f"Set time.step = {tau[row] / 4:.1g}, or set time.tolerance.",
            )
    for row in _first(rows["spectral_tail"] > LARGEST_TAIL):
        yield _Finding(
            "resolution",
            row,
            f"The spectrum has reached the grid's limit: {rows['spectral_tail'][row]:.1e} of the "
            "mass is in the highest modes. Raise grid.points.",
        )
    for row in _first(rows["edge_mass"] > LARGEST_EDGE):
        yield _Finding(
            "boundary",
            row,
            f"The field has reached the edge of the box: {rows['edge_mass'][row]:.1e} of the mass "
            "is there, and comes back in at the far side. Widen grid.bounds.",
        )
    if Conserved.ENERGY in stepper.scheme.keeps:
        for row in _first(np.abs(rows["energy_drift"]) > ROUND_OFF_DRIFT):
            yield _Finding(
                "conservation",
                row,
                f"The energy is off by {rows['energy_drift'][row]:.1e}, as no correction could "
                "restore it. Lower time.step.",
            )
