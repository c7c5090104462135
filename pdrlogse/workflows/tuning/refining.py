"""Finer settings, round by round, until `verify` finds the error small enough. Collective."""

import dataclasses
import math
from collections.abc import Callable

from pdrlogse.errors import InputError, Interrupted, PdrlogseError
from pdrlogse.schemes import scheme_for
from pdrlogse.spectral.grid import fast_count
from pdrlogse.workflows.accuracy.verification import SOURCE_NAMES
from pdrlogse.workflows.accuracy.wider_box import ENLARGEMENT, Ends
from pdrlogse.workflows.tuning.obstacles import (
    UNRESOLVED,
    Unreachable,
    evident_obstacle,
    is_hopeless,
    movable_axes,
    why_it_stagnates,
    why_the_box_stays,
)
from pdrlogse.workflows.tuning.report import row
from pdrlogse.workflows.tuning.settings import Freedom, Settings, step_count_from
from pdrlogse.workflows.tuning.trials import Trial, Trials, Verified

AIM = 0.8  # of the wanted error
AIM_OF_A_ROUND = 1 / 30  # of the largest error, if the wanted one is smaller still
MOST_ROUNDS, MOST_FAILURES = 30, 5
LEAST_GROWTH = 1.25  # in one round, of the steps, or of the points or the box along an axis
MOST_GROWTH, MOST_GROWTH_OF_STEPS = 3, 4  # the first is for all axes together
ROBUST_SCHEME = "split4"  # it takes any real potential
QUICK_SCHEMES = ("etd4", ROBUST_SCHEME)
HIGHER_SCHEMES = (*QUICK_SCHEMES, "svm6", "svm8")  # for a step that is held


def refine(trials: Trials, settings: Settings, wanted: float) -> Verified:
    freedom, rounds, failures = trials.freedom, list[Verified](), list[str]()
    while len(failures) < MOST_FAILURES:
        try:
            found = trials.verify(settings)
        except Interrupted:
            raise
        except PdrlogseError as error:
            failures.append(str(error))
            trials.say(row(freedom, settings, failures[-1]))
            settings = _safer(freedom, settings, isinstance(error, InputError), failures[-1])
            continue
        trials.say(row(freedom, settings, found))
        if unknown := [one for one in found.findings.values() if math.isnan(one.error)]:
            source, cause = unknown[0].source, unknown[0].rerun
            failures.append(f"The error from the {SOURCE_NAMES[source]} is unknown. {cause}")
            settings = _safer(freedom, settings, False, failures[-1])
            continue
        if found.error <= wanted and not found.trial.is_aliased:
            return found
        rounds.append(found)
        if len(rounds) >= MOST_ROUNDS or is_hopeless(rounds, wanted, trials.seconds_left()):
            raise Unreachable(why_it_stagnates(freedom, found))
        settings = _finer(trials, rounds, wanted)
    raise Unreachable(f"The run fails even with shorter time steps. {failures[-1]}")


def steps_of(freedom: Freedom, trial: Trial) -> float:
    """From one snapshot to the next. For adaptive steps, fixed ones that cost about as much."""
    time = freedom.case.time
    if trial.settings.steps is None and time.tolerance:
        return trial.steps * freedom.interval / time.end
    return trial.settings.steps or freedom.interval / time.step


def _safer(freedom: Freedom, settings: Settings, is_refused: bool, failure: str) -> Settings:
    may_switch = freedom.schemes_among(ROBUST_SCHEME) and settings.scheme != ROBUST_SCHEME
    if may_switch and (is_refused or "step" in freedom.held):
        return dataclasses.replace(settings, scheme=ROBUST_SCHEME)
    if "step" in freedom.held:
        raise Unreachable(f"The run fails, and {freedom.held['step']}. {failure}")
    steps = settings.steps or freedom.interval / freedom.case.time.step
    return dataclasses.replace(settings, steps=step_count_from(3 * steps))


def _finer(trials: Trials, rounds: list[Verified], wanted: float) -> Settings:
    """Each source that errs by more than its share is refined."""
    freedom, last = trials.freedom, rounds[-1]
    settings = last.trial.settings
    most = max(MOST_GROWTH ** (1 / len(settings.points)), ENLARGEMENT)
    if last.trial.is_aliased:  # the reruns may miss the same part, so the errors mean little
        if "points" in freedom.held:
            raise Unreachable(f"{evident_obstacle(last)} But {freedom.held['points']}.")
        return with_more_points(settings, max(most, 2))
    errors = last.errors
    obstacles = {source: why for source in errors if (why := _obstacle(freedom, rounds, source))}
    fixed = math.hypot(*(errors[source] for source in obstacles))
    free = [source for source in errors if source not in obstacles]
    # Other errors also disturb the measurement of a fixed one, so they are made small first.
    room = math.sqrt(wanted**2 - fixed**2) if fixed < wanted else fixed / 2
    share = AIM * room / math.sqrt(len(free) or 1)
    # What lies far below the largest error can wait, which keeps the early rounds cheap.
    share = max([share, *(AIM_OF_A_ROUND * errors[source] for source in free)])
    sources = {source for source in free if errors[source] > share}
    if not sources:
        worst = max(obstacles, key=errors.__getitem__)
        raise Unreachable(
            f"The error from the {SOURCE_NAMES[worst]} is {errors[worst]:.1e}, and "
            f"{obstacles[worst]}"
        )
    if "step" in sources and "step" in freedom.held:
        settings = dataclasses.replace(settings, scheme=_untried_schemes(freedom, rounds)[0])
    elif "step" in sources:
        settings = _with_more_steps(trials, last, share)
    if "points" in sources:
        factor = _extrapolated(rounds, "points", share, Settings.resolution)
        factor = 2 if errors["points"] > UNRESOLVED else min(max(factor, LEAST_GROWTH), most)
        settings = with_more_points(settings, factor)
    if "box" in sources:
        factor = min(max(_extrapolated(rounds, "box", share, Settings.extent), LEAST_GROWTH), most)
        growth = {Ends.FADING: factor, Ends.BACKGROUND: 2}  # so that a plane wave still fits
        axes = movable_axes(freedom, last.trial, growth)
        widths = (
            math.ceil(width * growth[last.trial.ends[axis]]) if axis in axes else width
            for axis, width in enumerate(settings.widths)
        )
        settings = settings.with_widths(widths, keep_points="points" in freedom.held)
    return settings


def _extrapolated(
    rounds: list[Verified], source: str, share: float, size_of: Callable[[Settings], float]
) -> float:
    """By what factor to refine, if the error goes on falling as a power of the size."""
    size, error = size_of(rounds[-1].trial.settings), rounds[-1].findings[source].error
    for earlier in reversed(rounds):
        if (ratio := size / size_of(earlier.trial.settings)) > 1.2 and error > share:
            gain = max(earlier.findings[source].error / error, ratio)
            return float(ratio ** (math.log(error / share) / math.log(gain)))
    return ENLARGEMENT


def with_more_points(settings: Settings, factor: float) -> Settings:
    points = tuple(fast_count(factor * count) for count in settings.points)
    return dataclasses.replace(settings, points=points)


def _untried_schemes(freedom: Freedom, rounds: list[Verified]) -> list[str]:
    tried = {one.trial.settings.scheme for one in rounds}
    return [one for one in freedom.schemes_among(*HIGHER_SCHEMES) if one not in tried]


def _with_more_steps(trials: Trials, last: Verified, share: float) -> Settings:
    """And with the scheme that promises to be cheapest, by each run's estimate of its error."""
    freedom, own = trials.freedom, last.trial
    others = freedom.schemes_among(*QUICK_SCHEMES)
    changed = (dataclasses.replace(own.settings, scheme=one) for one in others)
    runs = [own, *filter(None, (trials.attempt(one) for one in changed if one != own.settings))]

    def growth(run: Trial) -> float:
        error = last.findings["step"].error * (run.estimate / own.estimate if own.estimate else 1)
        order = scheme_for(freedom.case_with(run.settings).scheme).order
        return float((error / share) ** (1 / order))

    best = min(runs, key=lambda run: run.cost * max(growth(run), 1))
    factor = min(max(growth(best), LEAST_GROWTH if best is own else 1), MOST_GROWTH_OF_STEPS)
    steps = step_count_from(factor * steps_of(freedom, best))
    return dataclasses.replace(best.settings, steps=steps)


def _obstacle(freedom: Freedom, rounds: list[Verified], source: str) -> str | None:
    """Why a source of error cannot be refined, and what to do."""
    if source == "box":
        return why_the_box_stays(freedom, rounds[-1])
    if source not in freedom.held or (source == "step" and _untried_schemes(freedom, rounds)):
        return None
    return f"{freedom.held[source]}. {rounds[-1].findings[source].advice}"
