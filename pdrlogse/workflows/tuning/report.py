"""What `tune` prints: a row for each round, and then its result or the best that it found."""

import math
from collections.abc import Iterator
from typing import Any

from pdrlogse.case.durations import describe_duration
from pdrlogse.case.schema import values_of
from pdrlogse.case.tables import entries
from pdrlogse.workflows.tuning.settings import Freedom, Settings
from pdrlogse.workflows.tuning.trials import Trials, Verified

HEADING = (
    f"{'':<52}error due to the\n"
    f"{'scheme':<8}{'step':<10}{'points':<17}{'box length':<17}"
    f"{'step':<9}{'points':<9}{'box':<9}total"
)


def row(freedom: Freedom, settings: Settings, outcome: Verified | str) -> str:
    """The `outcome` of a run that failed is its message."""
    case = freedom.case_with(settings)
    step = "adaptive" if case.time.tolerance else f"{case.time.step:.3g}"
    box = " × ".join(f"{high - low:.4g}" for low, high in case.grid.bounds)
    first = f"{settings.scheme:<8}{step:<10}{' × '.join(map(str, settings.points)):<17}{box:<17}"
    if isinstance(outcome, str):
        return first + outcome.partition(". ")[0]
    errors = [*outcome.errors.values(), outcome.error]
    texts = ["unknown" if math.isnan(error) else f"{error:.1e}" for error in errors]
    return first + "  ".join(
        texts + ["but the grid does not resolve the input data"] * outcome.trial.is_aliased
    )


def best_found(trials: Trials) -> str:
    """A grid that misses a part of the data gives errors that mean nothing."""
    sound = [one for one in trials.verified if one.error >= 0 and not one.trial.is_aliased]
    if not (measured := sound or [one for one in trials.verified if one.error >= 0][-1:]):
        return "No error could be measured."
    best = min(measured, key=lambda one: one.error)
    changes = trials.freedom.overrides(best.trial.settings)
    settings = ", ".join(f"{key} = {_shown(value)}" for key, value in changes.items())
    doubt = (
        ""
        if sound
        else " The true error may be larger, as that grid does not resolve the input data either."
    )
    return (
        f"The smallest error found is {best.error:.1e}, with "
        f"{settings or 'the original settings'}.{doubt}"
    )


def result(trials: Trials, best: Verified, error: float, ranks: int) -> Iterator[str]:
    freedom, given = trials.freedom, trials.verified[0]
    changes, written = freedom.overrides(best.trial.settings), dict(entries(freedom.case.to_dict()))
    numbers = dict(entries(values_of(freedom.case)))
    yield "Changed:" if changes else "No settings were changed."
    for key, value in changes.items():
        follows = "; it no longer depends on the parameters" * (written[key] != numbers[key])
        yield f"  {key} = {_shown(value)} (was {_shown(written[key])}{follows})"
    text = (
        f"The measured error is {error:.1e}. The run's steps take about "
        f"{describe_duration(best.trial.seconds)} on {ranks} rank{'s' * (ranks > 1)}."
    )
    if changes and given.trial.settings == freedom.own:
        text += (
            f" That is {best.trial.cost / given.trial.cost:.2g} times the work of the given case"
        )
        is_sound = given.error >= 0 and not given.trial.is_aliased
        text += f", whose error is {given.error:.1e}." if is_sound else "."
    yield text
    if "grid.bounds" in changes and freedom.case.grid.unbounded is None:
        yield (
            "Note: the domain is assumed to be unbounded, because the initial data decay towards "
            "the edges. If it is periodic, set grid.unbounded to false and tune again."
        )
    if kinds := list(best.trial.warnings):
        yield (
            f"Note: the tuned run will get the warning{'s' * (len(kinds) > 1)} "
            f"{' and '.join(kinds)}. Warnings use estimates, but the error above was measured."
        )


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return "none" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
