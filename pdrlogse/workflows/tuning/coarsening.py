"""Cheaper settings, found by bisection against one finer run. Collective.

The box is cut down first, then the points, and both with the finer run's own steps, whose error
then cancels. What is left of the wanted error goes to the step of each scheme.
"""

import bisect
import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pdrlogse.solver.cost import step_cost
from pdrlogse.workflows.accuracy.wider_box import ENLARGEMENT, Ends
from pdrlogse.workflows.tuning.obstacles import movable_axes
from pdrlogse.workflows.tuning.refining import AIM, steps_of, with_more_points
from pdrlogse.workflows.tuning.settings import (
    Settings,
    point_counts_below,
    step_count_from,
    step_counts,
)
from pdrlogse.workflows.tuning.trials import Comparison, Trials, Verified

NEGLIGIBLE = 0.1  # of the wanted error, in the finer run
# Of the distance that is allowed. The step gets most, as its error falls slowest with the cost.
BOX_SHARE, GRID_SHARE = 0.3, 0.6
SCHEMES = ("etd4", "split4", "svm8")  # each is the cheapest for some problems
# A cheaper run may get no new warning, but for those that any run with a large error gets.
LARGE_ERROR, WARNINGS_OF_LARGE_ERRORS = 1e-4, {"step", "resolution"}


class Candidate(NamedTuple):
    settings: Settings
    distance: float  # from the finer run; 0 if only its grid was tried


class Coarsening:
    """From a run that is known to be accurate enough."""

    def __init__(self, trials: Trials, known: Verified, wanted: float) -> None:
        self._trials, self._freedom, self._known = trials, trials.freedom, known.trial
        self._wanted, self._accepted_warnings = wanted, set(known.trial.warnings)
        if wanted > LARGE_ERROR:
            self._accepted_warnings |= WARNINGS_OF_LARGE_ERRORS
        self._fading = movable_axes(self._freedom, known.trial, [Ends.FADING])
        self._finer, unseen = self._finer_than(known, wanted)
        reference = trials.reference(self._finer)
        self._compared = functools.cache(lambda settings: trials.compare(settings, reference))
        self._allowed = AIM * math.sqrt(max(wanted**2 - unseen**2, 0))

    def ever_cheaper(self) -> Iterator[Candidate]:
        held, known = self._freedom.held, self._known.settings
        grid = dataclasses.replace(self._finer, points=known.points, widths=known.widths)
        chosen = known
        for coarser in () if "points" in held else (self._smallest_box, self._fewest_points):
            grid = coarser(grid)
            if chosen.points != grid.points:
                chosen = dataclasses.replace(known, points=grid.points, widths=grid.widths)
                yield Candidate(chosen, distance=0.0)
        cost = self._known.cost
        others = self._freedom.schemes_among(*SCHEMES, self._freedom.own.scheme)
        for scheme in dict.fromkeys([*others, known.scheme]):
            if found := self._fewest_steps(dataclasses.replace(chosen, scheme=scheme), cost):
                cost = found.trial.cost
                yield Candidate(found.trial.settings, found.distance)

    def _finer_than(self, known: Verified, wanted: float) -> tuple[Settings, float]:
        """And the part of the known error that a comparison with it cannot show."""
        settings, freedom, small = known.trial.settings, self._freedom, NEGLIGIBLE * wanted
        errors = known.errors
        if errors["step"] > small and settings.steps is None and freedom.case.time.tolerance:
            settings = dataclasses.replace(settings, tolerance_factor=small / errors["step"])
        elif errors["step"] > small:
            steps = step_count_from(2 * steps_of(freedom, known.trial))
            settings = dataclasses.replace(settings, steps=steps)
        unseen = [errors["points"]] if freedom.has_arrays else []
        if errors["points"] > small and not freedom.has_arrays:
            settings = with_more_points(settings, ENLARGEMENT)
        if len(self._fading) + known.trial.ends.count(Ends.CLOSED) < len(settings.points):
            unseen.append(errors["box"])
        if errors["box"] > small:
            settings = settings.with_widths(
                math.ceil(ENLARGEMENT * width) if axis in self._fading else width
                for axis, width in enumerate(settings.widths)
            )
        return settings, math.hypot(*unseen)

    def _smallest_box(self, settings: Settings) -> Settings:
        groups = [axes for axes in self._freedom.alike_axes() if {*axes} <= {*self._fading}]
        for done, axes in enumerate(groups, start=1):
            widths = range(1, settings.widths[axes[0]])
            choices = [settings.with_widths(_with(settings.widths, axes, one)) for one in widths]
            settings = self._first_within(
                choices, BOX_SHARE * (done / len(groups)) ** 0.5, settings
            )
        return settings

    def _fewest_points(self, settings: Settings) -> Settings:
        groups = self._freedom.alike_axes()
        for done, axes in enumerate(groups, start=1):
            choices = [
                dataclasses.replace(settings, points=_with(settings.points, axes, count))
                for count in point_counts_below(min(settings.points[axis] for axis in axes))
            ]
            share = BOX_SHARE + (GRID_SHARE - BOX_SHARE) * done / len(groups)
            settings = self._first_within(choices, share, settings)
        return settings

    def _first_within(self, choices: Sequence[Settings], share: float, now: Settings) -> Settings:
        """If the present settings use up the share already, they may get a little worse."""
        choices = [one for one in choices if not self._is_known_to_fail(one)]
        found = self._compared(now) if choices and now != self._finer else None
        limit = max(share * self._allowed, 1.1 * found.distance if found else 0)
        best = _first(choices, functools.partial(self._if_within, limit))
        return best.trial.settings if best else now

    def _is_known_to_fail(self, settings: Settings) -> bool:
        """Whether `refine` has measured too large an error on a grid that is no worse."""
        for earlier in self._trials.verified:
            errors = earlier.errors
            worst, theirs = max(errors, key=errors.__getitem__), earlier.trial.settings
            is_smaller = all(map(operator.le, settings.widths, theirs.widths))
            is_coarser = all(map(operator.le, settings.densities(), theirs.densities()))
            if errors[worst] > self._wanted and {"box": is_smaller, "points": is_coarser}.get(
                worst
            ):
                return True
        return False

    def _fewest_steps(self, settings: Settings, cost_to_beat: float) -> Comparison | None:
        freedom, passing = self._freedom, functools.partial(self._if_within, self._allowed)
        if "step" in freedom.held:
            found = passing(settings)
        else:
            each = step_cost(freedom.case_with(settings)) * freedom.case.time.end / freedom.interval
            counts = itertools.takewhile(lambda count: count * each < cost_to_beat, step_counts())
            choices = [dataclasses.replace(settings, steps=count) for count in counts]
            # A scheme that fails at the most steps that it can afford is not tried further.
            found = _first(choices, passing) if choices and passing(choices[-1]) else None
        return found if found and found.trial.cost < cost_to_beat else None

    def _if_within(self, limit: float, settings: Settings) -> Comparison | None:
        if not (found := self._compared(settings)):
            return None
        trial, distance = found
        is_quiet = trial.warnings.keys() <= self._accepted_warnings
        return found if distance <= limit and is_quiet and trial.ends == self._known.ends else None


def _with(values: tuple[int, ...], axes: list[int], new: int) -> tuple[int, ...]:
    return tuple(new if axis in axes else value for axis, value in enumerate(values))


def _first(
    choices: Sequence[Settings], passing: Callable[[Settings], Comparison | None]
) -> Comparison | None:
    """By bisection, as finer settings pass if coarser ones do. The result has always been run."""
    index = bisect.bisect_left(choices, True, key=lambda settings: bool(passing(settings)))
    return passing(choices[index]) if index < len(choices) else None
