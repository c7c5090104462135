"""Warnings that a run may be wrong although it conserves: one of each kind, at its worst."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pdrlogse.case.columns import CUT_ERROR
from pdrlogse.case.schema import has_noise
from pdrlogse.diagnostics import advice
from pdrlogse.diagnostics.series import Columns, Series
from pdrlogse.equation.term import Conserved
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.stepper import Stepper

LARGEST_TIME_ERROR = 2e-3
LARGEST_CORRECTION = 1e-3
ALWAYS_SPILLING, NEVER_SPILLING = 3e-9, 1e-10  # shares of the mass beyond the grid
LARGEST_ALIASED_CHANGE = 3e-2  # of u, over the run's length
LARGEST_EDGE = 1e-6
LARGEST_FRACTIONAL_EDGE = 1e-7  # the long tails of an odd field and its images cancel at the edge
LARGEST_IMAGE_ERROR = 2e-3
LARGEST_CUT_ERROR = 1e-4
ROUND_OFF_DRIFT = 1e-12

KINDS = (
    "collapse",
    "potential",
    "rotation",
    "aliasing",
    "jump",
    "step",
    "sweeps",
    "resolution",
    "cuts",
    "boundary",
    "conservation",
    "observable",
)
# Within a kind, the signs with a higher number say more, and so replace the others.
_PRECEDENCE = {
    "correction": 1,
    "phase_per_step": 2,
    "time_error": 3,
    "step_size": 4,
    "swallowed": 1,
    "images": 1,
}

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
    values: RealArray,
    series: Series,
    describe: Callable[[float, int], str],
) -> Iterator[RunWarning]:
    """If the values pass the limit. `describe` gets the worst, and its row in the series."""
    values, times = np.abs(values), series.time
    if (alarming := values > limit).any():
        first, row = int(np.argmax(alarming)), int(np.argmax(values))
        worst = float(values[row])
        message = describe(worst, row)
        yield warning(kind, float(times[first]), message, quantity, worst, float(times[row]))


def _is_spilling(problem: Problem, beyond_grid: Array) -> Array:
    """A short wave of size a is driven by a term of size a|k|², which aliases into long waves.

    So on a fine grid, where u comes near zero, a tiny share can stand for a large error.
    """
    frequency = problem.highest_mode / len(problem.grid.points) ** problem.equation.dispersion.order
    is_strong = np.sqrt(beyond_grid) * frequency * problem.case.time.end > LARGEST_ALIASED_CHANGE
    return np.asarray(beyond_grid > np.where(is_strong, NEVER_SPILLING, ALWAYS_SPILLING))


def of_the_grid(problem: Problem, series: Series) -> Iterator[RunWarning]:
    def resolution(share: float, _row: int) -> str:
        caution = ", which can mean an error of 1 % if u comes near zero" if share < 1e-6 else ""
        fix = "Raise grid.points."
        if has_noise(problem.case):
            fix = "The noise fills the modes of any grid, so the result depends on grid.points."
        return (
            f"The spectrum has reached the grid's limit: up to {share:.1e} of the mass is in the "
            f"highest modes{caution}. {fix}"
        )

    def boundary(share: float, _row: int) -> str:
        outcome = "and the boundary sends it back into the box"
        if problem.equation.rotation:
            outcome = "where a periodic box cannot represent the rotation"
        return (
            f"The field has reached the edge of the box: up to {share:.1e} of the mass is there, "
            f"{outcome}. Widen grid.bounds, and raise grid.points in proportion."
        )

    def images(error: float, row: int) -> str:
        at_end = error * max(problem.case.time.end / series.time[row], 1)
        effect = f"shifted its phase by about {error:.1e} rad by t = {series.time[row]:g}"
        return _on_images(problem, series, effect, at_end)

    def cuts(error: float, row: int) -> str:
        return (
            f"The cuts between the strips have caused an estimated error of {error:.1e} by t = "
            f"{series.time[row]:g}. {advice.for_cuts(problem)}"
        )

    tail = np.where(_is_spilling(problem, series.beyond_grid), series.spectral_tail, 0)
    yield from _above(0, "resolution", "spectral_tail", tail, series, resolution)
    limit = LARGEST_FRACTIONAL_EDGE if problem.equation.dispersion.is_fractional else LARGEST_EDGE
    yield from _above(limit, "boundary", "edge_mass", series.edge_mass, series, boundary)
    phase = series.shift_by_images * series.time
    yield from _above(LARGEST_IMAGE_ERROR, "boundary", "images", phase, series, images)
    if problem.decomposition.strips:
        yield from _above(LARGEST_CUT_ERROR, "cuts", CUT_ERROR, series.cut_error, series, cuts)


def of_a_states_images(problem: Problem, series: Series, frequency: float) -> Iterator[RunWarning]:
    """Of a stationary state whose modes have about this frequency."""
    shift = float(series.shift_by_images[0])
    if shift > LARGEST_IMAGE_ERROR * frequency:
        effect = f"changed its chemical potential by about {shift:.1e}"
        message = _on_images(problem, series, effect, shift / frequency)
        yield warning("boundary", 0.0, message, "images", shift / frequency, 0.0)


def _on_images(problem: Problem, series: Series, effect: str, error: float) -> str:
    exponent = len(series.localised) + 2 * problem.equation.dispersion.order
    factor = (2 * error / LARGEST_IMAGE_ERROR) ** (1 / exponent)
    return (
        "Fractional dispersion is nonlocal, so the field interacts with its periodic images. They "
        f"have {effect}. Make grid.bounds at least {factor:.2g} times as wide, and raise "
        "grid.points in proportion."
    )


def of_the_observables(columns: Mapping[str, str], rows: Columns) -> Iterator[RunWarning]:
    """`columns` has the name of the observable that each column belongs to."""
    for column, name in columns.items():
        if not (is_finite := np.isfinite(rows[column])).all():
            time = float(rows["time"][np.argmin(is_finite)])
            message = (
                f"output.observables.{name} is not finite at t = {time:g}. Guard its divisions and "
                "logarithms, as in where(density > 0, density * log(density), 0)."
            )
            yield warning("observable", time, message, name, 1.0, time)


def of_the_steps(stepper: Stepper, series: Series) -> Iterator[RunWarning]:
    def time_error(error: float, row: int) -> str:
        time = float(series.time[row])
        return (
            f"The time step is too large: by t = {time:g} it has caused an estimated error of "
            f"{error:.1e}. {advice.for_time_error(stepper, series.estimate_of(row), time)}"
        )

    def sweeps(change: float, _row: int) -> str:
        name, step = stepper.problem.case.scheme.name, stepper.limit.converging_step
        return (
            f"The stage iteration of {name} did not converge within the maximum number of sweeps: "
            f"the stages were still changing by up to {change:.1e}. Set time.step = {step:.2g}."
        )

    def conservation(drift: float, _row: int) -> str:
        return (
            f"The energy has drifted by up to {drift:.1e}, because the scheme's correction could "
            "not restore it. Lower time.step."
        )

    if not stepper.is_adaptive:
        yield from _of_a_fixed_step(stepper, series)
    yield from _above(
        LARGEST_TIME_ERROR, "step", "time_error", series.time_error, series, time_error
    )
    # "unswept" is the released name of the stage residual.
    yield from _above(0, "sweeps", "unswept", series.stage_residual, series, sweeps)
    if Conserved.ENERGY in stepper.scheme.keeps:
        drift = series.energy_drift
        yield from _above(
            ROUND_OFF_DRIFT, "conservation", "energy_drift", drift, series, conservation
        )


def _of_a_fixed_step(stepper: Stepper, series: Series) -> Iterator[RunWarning]:
    """These need no sample of the error, so they can come before the first step."""
    tau, time = series.step_size, stepper.problem.case.time
    if time.step > stepper.limit.stable_step:
        first = float(series.time[0])
        kind = "step" if stepper.limit.is_set_by_rotation else "potential"
        yield warning(kind, first, stepper.limit.advice(), "step_size", time.step, first)

    frequency = np.maximum(series.phase_per_step / tau, 1e-100)
    longest = stepper.scheme.longest_accurate_step(frequency, time.end)

    def phase(angle: float, row: int) -> str:
        return (
            "The time step is too large for the solution's frequencies: the phase advances by "
            f"{angle:.2g} rad per step, so the result may be wrong even if mass and energy are "
            f"conserved. Set time.step = {longest[row] / 2:.1g}, or set time.tolerance."
        )

    def correction(size: float, row: int) -> str:
        return (
            "The time step is too large: the correction that conserves the invariants changed the "
            f"field by {size:.1e} in one step. Set time.step = {tau[row] / 4:.1g}, or set "
            "time.tolerance."
        )

    too_fast = np.where(tau > longest, series.phase_per_step, 0)
    yield from _above(0, "step", "phase_per_step", too_fast, series, phase)
    yield from _above(
        LARGEST_CORRECTION, "step", "correction", series.correction, series, correction
    )
