"""What keeps `tune` from an error, and how it says so."""

import math
from collections.abc import Iterable

from pdrlogse.spectral.grid import Grid
from pdrlogse.workflows.accuracy.verification import ACCUMULATED_ROUND_OFF, SOURCE_NAMES
from pdrlogse.workflows.accuracy.wider_box import Ends
from pdrlogse.workflows.tuning.settings import Freedom
from pdrlogse.workflows.tuning.trials import Trial, Verified

UNRESOLVED = 0.1  # an error that is about as large as the field
CROSSING = 0.02  # of the mass near the edges, where a uniform field has 1/16
# Progress is judged over so many rounds, once a run costs about a second.
ROUNDS_FOR_A_TREND, COST_WORTH_JUDGING = 3, 2e8
HOPELESS = 10  # times the time that is left
AMPLIFYING = 100  # the measured time error over the sum of the steps' own errors


class Unreachable(Exception):
    """With the reason, on all ranks."""


def movable_axes(freedom: Freedom, trial: Trial, kinds: Iterable[Ends]) -> list[int]:
    """Those whose ends are of these kinds, and are not walls."""
    if "box" in freedom.held:
        return []
    walled = Grid.of(freedom.case).walled_axes
    return [axis for axis, ends in enumerate(trial.ends) if ends in kinds and axis not in walled]


def why_the_box_stays(freedom: Freedom, found: Verified) -> str | None:
    """None if it may grow."""
    trial, case = found.trial, freedom.case
    is_guessed = case.grid.unbounded is None and not case.equation.rotation
    periodic = (
        "the domain may be meant to be periodic, because {}. Set grid.unbounded to false for a "
        "periodic domain, or to true for an unbounded one."
    )
    if movable_axes(freedom, trial, (Ends.FADING, Ends.BACKGROUND)):
        at_edge = trial.warnings.get("boundary", {})
        crosses = at_edge.get("quantity") == "edge_mass" and at_edge["worst"] > CROSSING
        is_doubtful = is_guessed and crosses and found.findings["box"].error > UNRESOLVED
        return periodic.format("much of the field crosses the edge") if is_doubtful else None
    if "box" not in freedom.held and Ends.PERHAPS_A_RING in trial.ends:
        return periodic.format("the field does not decay towards the edge")
    cause = "`tune` does not move walls"
    if Ends.ABSORBING in trial.ends:
        cause = "it comes from the absorbing layers, which are part of the equation"
    return f"{freedom.held.get('box', cause)}. {found.findings['box'].advice}"


def is_hopeless(rounds: list[Verified], wanted: float, seconds_left: float) -> bool:
    """Whether the time would not nearly do, if the error went on falling as a power of the cost."""
    if len(rounds) <= ROUNDS_FOR_A_TREND or rounds[-1].trial.cost < COST_WORTH_JUDGING:
        return False
    first, last = rounds[-1 - ROUNDS_FOR_A_TREND], rounds[-1]
    if last.trial.is_aliased:  # then it has a jump, which no grid resolves
        return True
    if first.trial.is_aliased or last.trial.cost <= first.trial.cost:
        return False
    slope = math.log(first.error / last.error) / math.log(last.trial.cost / first.trial.cost)
    affordable = HOPELESS * min(seconds_left, 1e9) / last.trial.seconds
    return slope * math.log(max(affordable, 1)) < math.log(last.error / wanted)


def why_it_stagnates(freedom: Freedom, last: Verified) -> str:
    if last.trial.is_aliased:
        return evident_obstacle(last)
    worst = max(last.findings.values(), key=lambda finding: finding.error)
    cause = (
        "The solution is not smooth, as when the initial data or the potential have a jump or a "
        "kink, or when u passes through zero. Smoother data or a larger equation.epsilon help."
    )
    equation = freedom.case.equation
    if worst.source == "box" and equation.is_fractional:
        cause = (
            "With equation.fractional_order, this error falls only as a power of the box length."
        )
    elif worst.source == "box" and not equation.rotation:
        cause = f"The field sheds fast waves, which equation.absorber could absorb. {cause}"
    text = (
        f"The error from the {SOURCE_NAMES[worst.source]} falls too slowly as the run is refined."
    )
    return f"{text} {evident_obstacle(last) or cause}"


def evident_obstacle(found: Verified) -> str:
    """What one round alone shows to be in the way, if anything."""
    for kind in ("jump", "aliasing", "collapse"):
        if kind in found.trial.warnings:
            return str(found.trial.warnings[kind]["message"])
    if found.error < ACCUMULATED_ROUND_OFF:
        return "The error is at the level of round-off."
    growth = found.findings["step"].error / (found.trial.estimate or math.inf)
    if growth > AMPLIFYING:
        return (
            f"Small differences grow by a factor of {growth:.0e} or more, as in a chaotic or "
            "unstable run. Try a shorter time.end."
        )
    return ""
