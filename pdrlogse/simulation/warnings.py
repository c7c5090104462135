"""Warnings that a run may be wrong although it conserves: one of each kind, at its worst."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pdrlogse.case.schema import has_noise
from pdrlogse.equation.term import Conserved
from pdrlogse.runtime.arrays import Array
from pdrlogse.simulation import advice
from pdrlogse.simulation.stepper import Moment, Stepper

LARGEST_TIME_ERROR = 2e-3
LARGEST_CORRECTION = 1e-3
ALWAYS_SPILLING, NEVER_SPILLING = 3e-9, 1e-10  # shares of the mass beyond the grid
LARGEST_SPILLED_FORCE = 3e-2  # times the run's length
LARGEST_EDGE = 1e-6
LARGEST_THROUGH_LAYERS = 1e-3  # at the edge, and the far layer takes as much of that again
ROUND_OFF_DRIFT = 1e-12

KINDS = (
    "collapse",
    "potential",
    "aliasing",
    "jump",
    "step",
    "sweeps",
    "resolution",
    "boundary",
    "conservation",
    "observable",
)
# Of the signs that the step is too long, the later ones say more, and so replace the earlier.
_PRECEDENCE = {"correction": 1, "phase_per_step": 2, "time_error": 3}

Columns = dict[str, Array]
RunWarning = dict[str, Any]  # the keys are those of `warning`; format 1 has only the first three


def warning(
    kind: str, time: float, message: str, quantity: str, worst: float, worst_time: float
) -> RunWarning:
    """`time` is when it was first given, and the message tells of the worst value."""
    first = {"kind": kind, "time": time, "message": message}
    return first | {"quantity": quantity, "worst": worst, "worst_time": worst_time}


def merged(given: Iterable[RunWarning], found: Iterable[RunWarning]) -> list[RunWarning]:
    def gravity(one: RunWarning) -> tuple[int, float]:
        return _PRECEDENCE.get(one.get("quantity", ""), 0), one.get("worst", 0.0)

    by_kind = {one["kind"]: one for one in given}
    for new in found:
        old = by_kind.get(new["kind"], new)
        by_kind[new["kind"]] = max(old, new, key=gravity) | {"time": min(old["time"], new["time"])}
    if "jump" in by_kind:  # it fills the spectrum, and more points would only hide that
        by_kind.pop("resolution", None)
    return sorted(by_kind.values(), key=lambda one: (one["time"], KINDS.index(one["kind"])))


def _above(
    limit: float,
    kind: str,
    quantity: str,
    rows: Columns,
    describe: Callable[[float, int], str],
) -> Iterator[RunWarning]:
    """If a column passes the limit. `describe` gets its worst value, and the row of that."""
    values, times = np.abs(rows[quantity]), rows["time"]
    if (alarming := values > limit).any():
        first, row = int(np.argmax(alarming)), int(np.argmax(values))
        worst = float(values[row])
        message = describe(worst, row)
        yield warning(kind, float(times[first]), message, quantity, worst, float(times[row]))


def _only_where(it_counts: Array, quantity: str, rows: Columns) -> Columns:
    return rows | {quantity: np.where(it_counts, rows[quantity], 0)}


def _is_spilling(stepper: Stepper, beyond_grid: Array) -> Array:
    """A short wave of size a is driven by a force of a|k|², which the grid aliases into long ones.

    So on a fine grid, where u comes near zero, a tiny share can stand for a large error.
    """
    grid = stepper.grid
    frequency = stepper.problem.equation.dispersion.highest_frequency(grid) / len(grid.points)
    is_forceful = np.sqrt(beyond_grid) * frequency * stepper.case.time.end > LARGEST_SPILLED_FORCE
    return np.asarray(beyond_grid > np.where(is_forceful, NEVER_SPILLING, ALWAYS_SPILLING))


def of_the_grid(stepper: Stepper, rows: Columns) -> Iterator[RunWarning]:
    def resolution(share: float, _row: int) -> str:
        caution = ", which can mean an error of 1 % if u comes near zero" if share < 1e-6 else ""
        mend = "Raise grid.points."
        if has_noise(stepper.case):
            mend = "The noise fills the modes of any grid, so the result depends on grid.points."
        return (
            f"The spectrum has reached the grid's limit: up to {share:.1e} of the mass is in the "
            f"highest modes{caution}. {mend}"
        )

    def boundary(share: float, _row: int) -> str:
        return (
            f"The field has reached the edge of the box: up to {share:.1e} of the mass is there, "
            "and meets the far side. Widen grid.bounds, and raise grid.points with them."
        )

    def layers(share: float, _row: int) -> str:
        return (
            f"The field passes through the absorber: up to {share:.1e} of the mass is at the edge "
            "of the box. Raise equation.absorber.strength or its width, or widen grid.bounds."
        )

    spilling = _only_where(_is_spilling(stepper, rows["beyond_grid"]), "spectral_tail", rows)
    yield from _above(0, "resolution", "spectral_tail", spilling, resolution)
    yield from _above(LARGEST_EDGE, "boundary", "edge_mass", rows, boundary)
    yield from _above(LARGEST_THROUGH_LAYERS, "boundary", "through_layers", rows, layers)


def of_the_observables(stepper: Stepper, rows: Columns) -> Iterator[RunWarning]:
    for name in stepper.case.output.observables or ():
        if not (is_finite := np.isfinite(rows[name])).all():
            time = float(rows["time"][np.argmin(is_finite)])
            message = (
                f"output.observables.{name} is not finite at t = {time:g}. Guard its divisions and "
                "logarithms, as in where(density > 0, density * log(density), 0)."
            )
            yield warning("observable", time, message, name, 1.0, time)


def of_the_steps(stepper: Stepper, rows: Columns, moments: list[Moment]) -> Iterator[RunWarning]:
    def time_error(error: float, row: int) -> str:
        now = moments[row]
        return (
            f"The steps are too long: by t = {now.clock.time:g} they have made an estimated error "
            f"of {error:.1e}. {advice.for_time_error(stepper, now)}"
        )

    def sweeps(change: float, _row: int) -> str:
        return (
            f"The sweeps of {stepper.case.scheme.name} stopped at their cap, with the stages still "
            f"changing by up to {change:.1e}. Set time.step = {stepper.limit.converging_step:.2g}."
        )

    def conservation(drift: float, _row: int) -> str:
        return (
            f"The energy is off by up to {drift:.1e}, as no correction could restore it. "
            "Lower time.step."
        )

    if not stepper.step_control:
        yield from _of_a_fixed_step(stepper, rows)
    yield from _above(LARGEST_TIME_ERROR, "step", "time_error", rows, time_error)
    yield from _above(0, "sweeps", "unswept", rows, sweeps)
    if Conserved.ENERGY in stepper.scheme.keeps:
        yield from _above(ROUND_OFF_DRIFT, "conservation", "energy_drift", rows, conservation)


def _of_a_fixed_step(stepper: Stepper, rows: Columns) -> Iterator[RunWarning]:
    """These need no sample of the error, so they can come before the first step."""
    tau, time = rows["step_size"], stepper.case.time
    if time.step > stepper.limit.stable_step:
        first = float(rows["time"][0])
        yield warning("potential", first, stepper.limit.advice(), "step_size", time.step, first)

    frequency = np.maximum(rows["phase_per_step"] / tau, 1e-100)
    longest = stepper.scheme.longest_accurate_step(frequency, time.end)

    def phase(angle: float, row: int) -> str:
        return (
            f"The step is too long for the solution's frequencies: its phase turns by {angle:.2g} "
            "rad a step, so it may be wrong however well it conserves. "
            f"Set time.step = {longest[row] / 2:.1g}, or set time.tolerance."
        )

    def correction(size: float, row: int) -> str:
        return (
            f"The step is too long: keeping the invariants changed the field by {size:.1e} in one "
            f"step. Set time.step = {tau[row] / 4:.1g}, or set time.tolerance."
        )

    too_fast = _only_where(tau > longest, "phase_per_step", rows)
    yield from _above(0, "step", "phase_per_step", too_fast, phase)
    yield from _above(LARGEST_CORRECTION, "step", "correction", rows, correction)
