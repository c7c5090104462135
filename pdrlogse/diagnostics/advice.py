"""Which settings would bring the errors of the time steps and of the cuts down."""

import math

from pdrlogse.case.rules import schemes_that_take
from pdrlogse.schemes import scheme_for
from pdrlogse.schemes.doubling import HIGH_WAVENUMBER_ORDER, Error
from pdrlogse.schemes.halo import Propagation
from pdrlogse.solver.cutting import advice_on_halo, default_halo
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.stepper import Stepper
from pdrlogse.solver.time_error import TimeError

AIM = 4e-4  # well below what is warned of
RESONANCE = 6  # splitting carries short waves well if no mode turns by more than this in a step


def for_time_error(stepper: Stepper, estimate: TimeError, time: float) -> str:
    """Supposing that the rest of the run adds to the error as its beginning did."""
    at_end = Error().plus(max(stepper.problem.case.time.end / time, 1), estimate.at(time))
    return to_reduce(stepper, at_end, factor=AIM / at_end.total)


def to_reduce(stepper: Stepper, error: Error, factor: float) -> str:
    """To multiply the error by `factor`."""
    time, name = stepper.problem.case.time, stepper.problem.case.scheme.name
    if time.tolerance:
        return f"Set time.tolerance = {_rounded_down(max(factor * time.tolerance, 1e-14)):g}."

    tau = min(time.step, time.end)

    def step_for(part: float, order: int) -> float:
        return float(tau * min(factor * (error.total / part), 1) ** (1 / order)) if part else tau

    smooth = step_for(error.smooth, stepper.scheme.order)
    free_of_resonance = RESONANCE / stepper.problem.highest_mode
    short_waves = step_for(error.high_wavenumber, HIGH_WAVENUMBER_ORDER)
    if error.high_wavenumber <= error.smooth:
        step = min(smooth, max(short_waves, free_of_resonance / 4))
        return f"Set time.step = {_rounded_down(step):g}, or set time.tolerance."
    step = _rounded_down(min(smooth, max(short_waves, free_of_resonance / 2), tau / 2))
    may_switch = name != "split4" and schemes_that_take(stepper.problem.case.equation, "split4")
    scheme = "scheme.name = split4 and " if may_switch else ""
    return (
        "Most of the error is at high wavenumbers (such as waves emitted at zeros of u), where "
        f"{name} converges only with order 1 to 2. Set {scheme}time.step = {step:g}."
    )


def _rounded_down(value: float) -> float:
    """To 1, 2, 2.5 or 5 times a power of ten, which divide the usual times of output."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(digits for digits in (1, 2, 2.5, 5) if digits <= value / power * (1 + 1e-9))


def for_cuts(problem: Problem) -> str:
    """With the default halo, the cuts err only in waves that the grid can hardly show."""
    case, strips = problem.case, problem.decomposition.strips
    if not strips:
        return ""
    if strips.halo >= default_halo(case):
        if scheme_for(case.scheme).propagation is Propagation.EXACT:
            return (
                f"On strips, {case.scheme.name} damps the grid's shortest waves. Set scheme.name = "
                "svm4, or raise grid.points in x."
            )
        return (
            "The cuts disturb the grid's shortest waves. Raise grid.points in x, or widen "
            "grid.halo."
        )
    return advice_on_halo(case)
