"""Finer settings, round by round, until `verify` finds the error small enough. Collective."""

import dataclasses
import math
from collections.abc import Callable, Iterable

import numpy as np

from pdrlogse.errors import InputError, Interrupted, PdrlogseError
from pdrlogse.schemes import scheme_for
from pdrlogse.spectral.grid import Grid, fast_count
from pdrlogse.workflows.accuracy.verification import ACCUMULATED_ROUND_OFF
from pdrlogse.workflows.accuracy.wider_box import ENLARGEMENT, Ends
from pdrlogse.workflows.tuning.settings import Freedom, Settings, step_count_from
from pdrlogse.workflows.tuning.trials import Trial, Trials, Verified

AIM = 0.8  # of the wanted error
MOST_ROUNDS, MOST_FAILURES, MOST_ROUNDS_FOR_ALIASING = 30, 5, 3
LEAST_GROWTH = 1.25  # of the points or the box along an axis, in one round
MOST_GROWTH = 3  # along all axes together
AIM_OF_A_ROUND = 1 / 30  # of the largest error, if the wanted one is smaller still
UNRESOLVED = 0.1  # an error that says little about how far to refine
# Progress is judged over so many rounds, once a run costs about a second.
ROUNDS_FOR_A_TREND, COST_WORTH_JUDGING = 3, 2e8
HOPELESS = 10  # times the time that is left
AMPLIFYING = 100  # the measured time error over the sum of the steps' own errors
ROBUST_SCHEME = "split4"  # it takes any real potential, and carries short waves best
HIGHER_SCHEMES = (ROBUST_SCHEME, "svm6", "svm8")


class Unreachable(Exception):
    """With the reason, on all ranks."""


def refine(trials: Trials, settings: Settings, wanted: float) -> Verified:
    freedom, rounds, failures = trials.freedom, list[Verified](), list[str]()
    while len(failures) < MOST_FAILURES:
        try:
            found = trials.verify(settings)
        except Interrupted:
            raise
        except PdrlogseError as error:
            failures.append(str(error))
            is_refused = isinstance(error, InputError)
            trials.say(f"{described(freedom, settings)}  {'refused' if is_refused else 'failed'}")
            settings = _safer(freedom, settings, is_refused, failures[-1])
            continue
        trials.say(f"{described(freedom, settings)}{_errors(found)}")
        if unknown := [one for one in found.findings.values() if math.isnan(one.error)]:
            failures.append(
                f"The error from the {unknown[0].source} is unknown. {unknown[0].rerun}"
            )
            settings = _safer(freedom, settings, False, failures[-1])
            continue
        rounds.append(found)
        # Data between the points may be missed by the finer run too.
        aliased = [one for one in rounds if "aliasing" in one.trial.warning_kinds]
        may_miss_data = found in aliased[:MOST_ROUNDS_FOR_ALIASING] and "points" not in freedom.held
        if found.error <= wanted and not may_miss_data:
            return found
        if len(rounds) >= MOST_ROUNDS or _is_hopeless(rounds, wanted, trials.seconds_left()):
            raise Unreachable(_why_it_stagnates(found))
        settings = _finer(freedom, rounds, wanted, may_miss_data)
    raise Unreachable(f"The run fails also with shorter steps. {failures[-1]}")


def described(freedom: Freedom, settings: Settings) -> str:
    """A row of the table that HEADING begins."""
    case = freedom.case_with(settings)
    step = "adaptive" if case.time.tolerance else f"{case.time.step:.3g}"
    box = " × ".join(f"{high - low:.4g}" for low, high in case.grid.bounds)
    return f"{settings.scheme:<8}{step:<10}{' × '.join(map(str, settings.points)):<17}{box:<17}"


HEADING = f"{'scheme':<8}{'step':<10}{'points':<17}{'box':<17}errors from the step, points and box"


def _errors(found: Verified) -> str:
    errors = (finding.error for finding in found.findings.values())
    return "  ".join("unknown" if math.isnan(error) else f"{error:.1e}" for error in errors)


def steps_of(freedom: Freedom, trial: Trial) -> float:
    """From one snapshot to the next. For adaptive steps, fixed ones that cost about as much."""
    time = freedom.case.time
    if trial.settings.steps is None and time.tolerance:
        return trial.steps * freedom.interval / time.end
    return trial.settings.steps or freedom.interval / time.step


def _safer(freedom: Freedom, settings: Settings, is_refused: bool, failure: str) -> Settings:
    may_switch = "scheme" not in freedom.held and settings.scheme != ROBUST_SCHEME
    if may_switch and (is_refused or "step" in freedom.held):
        return dataclasses.replace(settings, scheme=ROBUST_SCHEME)
    if "step" in freedom.held:
        raise Unreachable(f"The run fails, and {freedom.held['step']}. {failure}")
    steps = settings.steps or freedom.interval / freedom.case.time.step
    return dataclasses.replace(settings, steps=step_count_from(3 * steps))


def _finer(
    freedom: Freedom, rounds: list[Verified], wanted: float, may_miss_data: bool
) -> Settings:
    """Each source that errs by more than its share is refined."""
    last = rounds[-1]
    errors = {source: finding.error for source, finding in last.findings.items()}
    obstacles = {source: why for source in errors if (why := _obstacle(freedom, rounds, source))}
    fixed = math.hypot(*(errors[source] for source in obstacles))
    free = [source for source in errors if source not in obstacles]
    # Other errors also disturb the measurement of a fixed one, so they are made small first.
    room = math.sqrt(wanted**2 - fixed**2) if fixed < wanted else fixed / 2
    share = AIM * room / math.sqrt(len(free) or 1)
    # What lies far below the largest error can wait, which keeps the early rounds cheap.
    share = max([share, *(AIM_OF_A_ROUND * errors[source] for source in free)])
    sources = {source for source in free if errors[source] > share}
    sources |= {"points"} if may_miss_data else set()
    if not sources:
        worst = max(obstacles, key=errors.__getitem__)
        raise Unreachable(
            f"The error from the {worst} is {errors[worst]:.1e}, and {obstacles[worst]}. "
            f"{_advice(last, worst)}"
        )
    settings = last.trial.settings
    if "step" in sources:
        settings = _finer_in_time(freedom, rounds, share)
    most = max(MOST_GROWTH ** (1 / len(settings.points)), ENLARGEMENT)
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


def movable_axes(freedom: Freedom, trial: Trial, kinds: Iterable[Ends]) -> list[int]:
    """Those whose ends are of these kinds, and are not walls."""
    if "box" in freedom.held:
        return []
    walled = Grid.of(freedom.case).walled_axes
    return [axis for axis, ends in enumerate(trial.ends) if ends in kinds and axis not in walled]


def _untried_schemes(freedom: Freedom, rounds: list[Verified]) -> list[str]:
    tried = {one.trial.settings.scheme for one in rounds}
    return [] if "scheme" in freedom.held else [one for one in HIGHER_SCHEMES if one not in tried]


def _finer_in_time(freedom: Freedom, rounds: list[Verified], share: float) -> Settings:
    last, untried = rounds[-1], _untried_schemes(freedom, rounds)
    settings, error = last.trial.settings, last.findings["step"].error
    if "step" in freedom.held:
        return dataclasses.replace(settings, scheme=untried[0])
    steps, order = (
        steps_of(freedom, last.trial),
        scheme_for(freedom.case_with(settings).scheme).order,
    )
    is_slow = order < 4
    if len(rounds) > 1:
        gain, ratio = (
            rounds[-2].findings["step"].error / error,
            steps / steps_of(freedom, rounds[-2].trial),
        )
        is_slow |= ratio > 1 and gain < ratio**2
    if is_slow and ROBUST_SCHEME in untried:
        settings, order = dataclasses.replace(settings, scheme=ROBUST_SCHEME), 4
    factor = np.clip((error / share) ** (1 / order), 2 if is_slow else LEAST_GROWTH, 4)
    return dataclasses.replace(settings, steps=step_count_from(factor * steps))


def _obstacle(freedom: Freedom, rounds: list[Verified], source: str) -> str | None:
    """Why a source of error cannot be refined."""
    trial = rounds[-1].trial
    if source == "step" and _untried_schemes(freedom, rounds):
        return None
    if source in freedom.held or source != "box":
        return freedom.held.get(source)
    if movable_axes(freedom, trial, (Ends.FADING, Ends.BACKGROUND)):
        return None
    if Ends.ABSORBING in trial.ends:
        return "it comes from the absorbing layers, which are part of the equation"
    if Ends.PERHAPS_A_RING in trial.ends:
        return "the box is left alone, as the field does not fade and it may be meant as a ring"
    return "the walls are left where they are"


def _advice(found: Verified, source: str) -> str:
    if source == "box" and Ends.PERHAPS_A_RING in found.trial.ends:
        return (
            "Set grid.unbounded to false if it is a ring, or to true if it stands for all of space."
        )
    return found.findings[source].advice


def _is_hopeless(rounds: list[Verified], wanted: float, seconds_left: float) -> bool:
    """Whether the time would not nearly do, if the error went on falling as a power of the cost."""
    if len(rounds) <= ROUNDS_FOR_A_TREND or rounds[-1].trial.cost < COST_WORTH_JUDGING:
        return False
    first, last = rounds[-1 - ROUNDS_FOR_A_TREND], rounds[-1]
    if last.error <= wanted or last.trial.cost <= first.trial.cost:
        return False
    slope = math.log(first.error / last.error) / math.log(last.trial.cost / first.trial.cost)
    affordable = HOPELESS * min(seconds_left, 1e9) / last.trial.seconds
    return slope * math.log(max(affordable, 1)) < math.log(last.error / wanted)


def _why_it_stagnates(last: Verified) -> str:
    worst = max(last.findings.values(), key=lambda finding: finding.error)
    cause = (
        "The solution is not smooth, as when the initial data or the potential have a jump or a "
        "kink, or when u passes through zero. Smoother data or a larger equation.epsilon help."
    )
    if worst.source == "box":
        cause = f"The field sheds fast waves, which equation.absorber could take up. {cause}"
    text = f"The error from the {worst.source} falls too slowly as the run is refined."
    return f"{text} {evident_obstacle(last) or cause}"


def evident_obstacle(found: Verified) -> str:
    """What one round alone shows to be in the way, if anything."""
    for warning in found.trial.warnings:
        if warning["kind"] in ("jump", "collapse"):
            return str(warning["message"])
    if found.error < ACCUMULATED_ROUND_OFF:
        return "The error is at the level of round-off."
    growth = found.findings["step"].error / (found.trial.estimate or math.inf)
    if growth > AMPLIFYING:
        return (
            f"Small differences grow by a factor of {growth:.0e} or more, as in a chaotic or "
            "unstable run. A shorter time.end may be within reach."
        )
    return ""
