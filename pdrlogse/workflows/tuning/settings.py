"""What `tune` may change in a case, and the values that it chooses from."""

import dataclasses
import itertools
import math
import statistics
from collections.abc import Iterable, Iterator
from typing import Any

from pdrlogse.case.loading import load_case
from pdrlogse.case.rules import schemes_that_take
from pdrlogse.case.schema import Case, has_noise, input_files
from pdrlogse.case.values import by_axis
from pdrlogse.errors import InputError, did_you_mean
from pdrlogse.spectral.grid import fast_count
from pdrlogse.spelling import option

# A box has the centre of the case's own. Its half width is a whole number of units, of which the
# case's own has this many. So the fields in any two boxes can be put on common points.
OWN_WIDTH = 16
FEWEST_POINTS = 8
# Times a power of ten, these divide an interval into steps that are short decimals.
_STEP_COUNTS = (10, 12.5, 16, 20, 25, 32, 40, 50, 64, 80)

_KEYS = {
    "scheme": "scheme.name",
    "step": "time.step",
    "points": "grid.points",
    "box": "grid.bounds",
}


@dataclasses.dataclass(frozen=True)
class Settings:
    scheme: str
    steps: int | None  # from one snapshot to the next; None for the case's own step and tolerance
    points: tuple[int, ...]
    widths: tuple[int, ...]
    tolerance_factor: float = 1.0  # for the case's own adaptive steps

    def densities(self) -> list[float]:
        """The points in a unit of width, along each axis."""
        return [count / width for count, width in zip(self.points, self.widths, strict=True)]

    def resolution(self) -> float:
        return statistics.geometric_mean(self.densities())

    def extent(self) -> float:
        return max(self.widths)

    def with_widths(self, widths: Iterable[int], keep_points: bool = False) -> "Settings":
        """Unless it is to `keep_points`, the spacing stays about the same."""
        widths = tuple(widths)
        points = tuple(
            count if keep_points or new == old else fast_count(count * new / old)
            for count, old, new in zip(self.points, self.widths, widths, strict=True)
        )
        return dataclasses.replace(self, points=points, widths=widths)


class Freedom:
    """The case, and why each setting that may not change is held."""

    def __init__(self, case: Case, hold: Iterable[str]) -> None:
        if case.grid.strips > 1:
            raise InputError(
                "`tune` cannot take grid.strips, because the best number of strips depends on the "
                "nodes that the run uses. Tune with grid.strips = 1, then set the strips and check "
                "them with `verify`."
            )
        self.case, dimensions = case, len(case.grid.points)
        self.held = {
            name: f"{option('hold')} keeps {_KEYS[name]} fixed" for name in map(_named, hold)
        }
        arrays = [*input_files(case), *["the initial noise"] * has_noise(case)]
        for name in ("points", "box") if arrays else ():
            self.held[name] = (
                f"the grid cannot change, because {arrays[0]} is defined only on this grid"
            )
        self.has_arrays = bool(arrays)
        self.own = Settings(case.scheme.name, None, case.grid.points, (OWN_WIDTH,) * dimensions)
        # Steps divide this time, so that the snapshots stay where they were.
        self.interval = min(case.output.snapshot_every or case.time.end, case.time.end)

    def schemes_among(self, *names: str) -> list[str]:
        """Those that may replace the case's own."""
        return [] if "scheme" in self.held else schemes_that_take(self.case.equation, *names)

    def alike_axes(self) -> list[list[int]]:
        """Axes that the case treats alike stay alike, so that a symmetric run stays symmetric."""
        grid, groups = self.case.grid, dict[Any, list[int]]()
        walls = by_axis(grid.boundaries, len(grid.points))
        for axis, (low, high) in enumerate(grid.bounds):
            kind = (grid.points[axis], high - low, walls[axis], grid.unbounded_by_axis[axis])
            groups.setdefault(kind, []).append(axis)
        return list(groups.values())

    def bounds(self, widths: Iterable[int]) -> list[tuple[float, float]]:
        found = []
        for (low, high), width in zip(self.case.grid.bounds, widths, strict=True):
            added = (high - low) / 2 * (width / OWN_WIDTH - 1)
            found.append((_tidy(low - added), _tidy(high + added)) if added else (low, high))
        return found

    def overrides(self, settings: Settings) -> dict[str, Any]:
        """Only the keys that change."""
        own, time, changes = self.own, self.case.time, dict[str, Any]()
        if settings.scheme != own.scheme:
            changes["scheme.name"] = settings.scheme
        if settings.steps:
            if (step := _tidy(self.interval / settings.steps)) != time.step:
                changes["time.step"] = step
            if time.tolerance:
                changes["time.tolerance"] = None
        elif time.tolerance and settings.tolerance_factor != 1:
            changes["time.tolerance"] = max(time.tolerance * settings.tolerance_factor, 1e-14)
        if settings.points != own.points:
            changes["grid.points"] = list(settings.points)
        if settings.widths != own.widths:
            changes["grid.bounds"] = list(map(list, self.bounds(settings.widths)))
        return changes

    def case_with(self, settings: Settings) -> Case:
        return load_case(self.case, self.overrides(settings))


def _named(word: str) -> str:
    names = {key: name for name, key in _KEYS.items()} | {name: name for name in _KEYS}
    if word.lower() not in names:
        raise InputError(f"{option('hold')} cannot take {word!r}. {did_you_mean(word, _KEYS)}")
    return names[word.lower()]


def _tidy(number: float) -> float:
    """Without the round-off that would show in a case file."""
    return float(f"{number:.15g}")


def step_counts() -> Iterator[int]:
    """Without end, each about a quarter more than the last."""
    yield from (1, 2, 3, 4, 5, 6, 8)
    for power in itertools.count():
        yield from (int(count * 10**power) for count in _STEP_COUNTS)


def step_count_from(least: float) -> int:
    return next(count for count in step_counts() if count >= least * (1 - 1e-9))


def point_counts_below(count: int) -> list[int]:
    """Those that FFTW is fast at, at least a tenth apart."""
    found = [FEWEST_POINTS]
    while found[-1] < count:
        found.append(fast_count(math.ceil(1.1 * found[-1])))
    return found[:-1]
