"""When the formulas that depend on t jump, and where they change faster than a step can follow.

Time is cut into cells, which are halved until ball arithmetic shows that the formulas are smooth on
the scale of each. A cell that reaches the round-off of t before that holds a jump or a kink. Cells
lie on fixed fractions of `time.step`, so a restart finds the same ones. All methods are collective.
"""

import bisect
import itertools
import math
import sys
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.equation.probes import NEGLIGIBLE_PHASE, Probes
from pdrlogse.errors import StepFailed
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.grid import Grid

SAMPLE_TIMES = 16  # at which a potential that depends on t is looked at before the run
# These are in steps.
LONGEST_CELL = 1024
SHORT_PULSE = 10  # what lies between two abrupt steps that are this near is abrupt too
FINE_CELL = 1 / 64  # from here on a cell is cut into 8, as it probably holds a jump
LOOK_AHEAD = 2**18  # for pulses, before the run

MOST_CELLS = 2048  # of one length, within one step
BATCH = 16  # abrupt steps that are cut up together
_ROUND_OFF = 8 * sys.float_info.epsilon
WIDEST_JUMP = 64 * _ROUND_OFF  # of t. One that rounding blurs more is stepped through.
LARGEST_LOST_PHASE = 1e-4  # radians, within a jump
_GAUSS_NODES = (np.polynomial.legendre.leggauss(2)[0] + 1) / 2


class Substep(NamedTuple):
    start: float
    end: float
    holds_jump: bool = False  # such a one is a few rounding errors long, and is passed over

    def split(self, parts: int) -> list["Substep"]:
        times = np.linspace(self.start, self.end, parts + 1).tolist()
        return [self] if self.holds_jump else [Substep(*span) for span in itertools.pairwise(times)]


class Moment(NamedTuple):
    time: float
    duration: float  # for which the formulas are more like this than like another moment


class _Cells(NamedTuple):
    """In units of the step, and in order."""

    starts: RealArray
    lengths: RealArray
    is_rough: Array

    def where(self, chosen: Array) -> "_Cells":
        return _Cells(*(column[chosen] for column in self))


class _Window(NamedTuple):
    """Of `LONGEST_CELL` steps and a margin. Lists are quicker than arrays for one step."""

    number: int
    starts: list[float]  # of the cells, down to the length of a step
    abrupt: list[int]  # the steps that hold shorter cells


def sample_times(end: float, count: int = SAMPLE_TIMES) -> list[float]:
    """Both ends of a run, and times between them that no period of a drive will match."""
    shares = (number * (math.sqrt(5) - 1) / 2 % 1 for number in range(count - 1))
    return [*(share * end for share in shares), end]


class Drive:
    def __init__(self, probes: Probes, tau: float, end: float) -> None:
        self._probes, self._tau, self._end = probes, tau, end
        self._window: _Window | None = None
        self._within_steps: dict[int, _Cells | None] = {}  # None if there are too many
        # A pulse is no reason to shorten all steps, so it must not count as stiffness.
        self.steady_times = [time for time in sample_times(end) if not self.is_abrupt(time, time)]

    @classmethod
    def of(cls, case: Case, comm: MPI.Intracomm | None) -> Self | None:
        """None if no formula has t. Without `comm`, this process works alone."""
        formulas = case.equation.formulas(len(case.grid.points)).values()
        if not (driven := [formula for formula in formulas if "t" in formula.uses]):
            return None
        return cls(Probes(driven, Grid.of(case), comm), case.time.step, case.time.end)

    def is_abrupt(self, start: float, end: float) -> bool:
        """Whether a step, of at most `time.step`, touches a jump or a short pulse."""
        first, last = self._steps_touched(start, end)
        abrupt = self._window_at(first).abrupt
        later = bisect.bisect_left(abrupt, first)
        if later == len(abrupt):
            return False
        before = abrupt[later - 1] if later else -1
        return abrupt[later] <= last or abrupt[later] - before <= SHORT_PULSE + 1

    def cell_start(self, time: float) -> float:
        """Since when the formulas have been about as they are at this time."""
        starts = self._window_at(math.floor(time / self._tau)).starts
        return self._tau * starts[bisect.bisect_right(starts, time / self._tau) - 1]

    def substeps(self, start: float, end: float) -> list[Substep]:
        """A step, cut at each jump, and so finely that no feature lies between the stages."""
        first, last = self._steps_touched(start, end)
        cells = _joined([self._cells_within(step) for step in range(first, last + 1)])
        edges = self._tau * np.append(cells.starts, last + 1)
        changes = np.flatnonzero(np.diff(cells.is_rough, prepend=False, append=False))
        found: list[Substep] = []
        reached = start
        for low, high in edges[changes].reshape(-1, 2).tolist():
            if high <= start or low >= end:
                continue
            found += self._cut(reached, low, edges) if reached < low else []
            within, reached = (max(low, start), min(high, end)), min(high, end)
            if high - low < WIDEST_JUMP * (high + self._tau):
                self._check_nothing_lost(low, high)
                found.append(Substep(*within, holds_jump=True))
            else:
                found += self._cut(*within, edges)
        found += self._cut(reached, end, edges) if reached < end else []
        # A step must be taken, however short it is.
        return found if len(found) > 1 else [Substep(start, end)]

    def moments(self, count: int) -> list[Moment]:
        """Up to `count` steady times, and as many that stand for the pulses between them."""
        steps, probes = self._end / self._tau, self._probes
        steady = [time for time in sample_times(self._end, count) if time in self.steady_times]
        roots = np.arange(0.0, min(steps, LOOK_AHEAD), LONGEST_CELL)
        cells = self._bisected(roots, LONGEST_CELL, shortest=2**-20, most=MOST_CELLS // 8)
        is_short = cells.lengths < max(steps / SAMPLE_TIMES, 1)
        cells = cells.where(is_short & (cells.starts + cells.lengths <= steps))
        times, lengths = self._tau * (cells.starts + cells.lengths / 2), self._tau * cells.lengths
        distances = [probes.distances(times, time) for time in steady or [0.0]]
        chosen: list[float] = []
        while len(chosen) < count and (phases := lengths * np.min(distances, axis=0)).any():
            chosen.append(float(times[np.argmax(phases)]))
            distances.append(probes.distances(times, chosen[-1]))
        durations = np.bincount(np.argmin(distances, axis=0), lengths, len(distances))
        pulses = map(Moment, chosen, durations[len(distances) - len(chosen) :].tolist())
        return [*(Moment(time, self._end) for time in steady or [0.0]), *pulses]

    def _steps_touched(self, start: float, end: float) -> tuple[int, int]:
        """With a margin for rounding, so that a step touches both of its neighbours."""
        first, last = start / self._tau, end / self._tau
        margin = 1e-6 + _ROUND_OFF * last
        return max(math.floor(first - margin), 0), math.floor(last + margin)

    def _window_at(self, step: int) -> _Window:
        number = step // LONGEST_CELL
        if not (self._window and self._window.number == number):
            low, margin = number * LONGEST_CELL, SHORT_PULSE + 4
            roots = LONGEST_CELL * np.arange(max(number - 1, 0), number + 2.0)
            span = low - margin, low + LONGEST_CELL + margin
            cells = self._bisected(roots, LONGEST_CELL, shortest=1, span=span)
            abrupt = cells.starts[cells.is_rough].astype(int).tolist()
            self._window = _Window(number, cells.starts.tolist(), abrupt)
        return self._window

    def _cells_within(self, step: int) -> _Cells:
        abrupt = self._window_at(step).abrupt
        if step not in abrupt:
            return _Cells(np.array([float(step)]), np.ones(1), np.zeros(1, bool))
        if step not in self._within_steps:
            batch = abrupt[max(abrupt.index(step) - 2, 0) :][:BATCH]
            cells = self._bisected(np.array(batch, float), 1, shortest=0)
            self._within_steps = {}
            for one in batch:
                own = cells.where(np.floor(cells.starts) == one)
                self._within_steps[one] = own if math.isclose(own.lengths.sum(), 1) else None
        if (found := self._within_steps[step]) is None:
            raise StepFailed(
                f"Near t = {step * self._tau:g}, equation.potential varies thousands of times "
                "within one step, or is not finite. Check its formula there. If this is intended, "
                f"set time.step = {self._tau / 1000:.3g}."
            )
        return found

    def _bisected(
        self,
        starts: RealArray,
        length: float,
        shortest: float,
        span: tuple[float, float] = (0, math.inf),
        most: int | None = None,
    ) -> _Cells:
        """Cells outside the `span` are left out, as are all but the first `most` of each length."""
        found = []
        while len(starts := starts[(starts + length > span[0]) & (starts < span[1])][:most]):
            half = self._tau * length / 2
            is_rough = ~self._probes.is_smooth(self._tau * starts + half, half, self._tau)
            is_final = ~is_rough | (length <= np.maximum(shortest, _ROUND_OFF * (starts + 1)))
            if shortest < length <= 1:
                is_final[~is_final] = self._is_within_round_off(starts[~is_final], length)
            found.append(_Cells(starts, np.full(len(starts), length), is_rough).where(is_final))
            parts = 2 if length > FINE_CELL else 8
            length /= parts
            starts = (starts[~is_final, None] + length * np.arange(parts)).ravel()
            _, step, counts = np.unique(np.floor(starts), return_inverse=True, return_counts=True)
            starts = starts[counts[step] <= MOST_CELLS]
        cells = _joined(found)
        return cells.where(np.argsort(cells.starts))

    def _is_within_round_off(self, starts: RealArray, length: float) -> Array:
        """Whether rounding alone decides the piece in these cells, so that halving cannot help."""
        times = self._tau * (starts[:, None] + length * _GAUSS_NODES)
        is_smooth = self._probes.is_smooth(times.ravel(), 0.0, self._tau)
        return np.asarray(~is_smooth.reshape(times.shape).any(axis=1))

    def _check_nothing_lost(self, start: float, end: float) -> None:
        times = np.linspace(start, end, 33)
        sides = (start, end) if start else (end,)
        spike = np.min([self._probes.distances(times, side) for side in sides], axis=0).max()
        if spike * (end - start) > LARGEST_LOST_PHASE:
            raise StepFailed(
                f"At t = {start:g}, equation.potential has a pole, or a pulse that is too short to "
                "resolve at the floating-point precision of t. Make the pulse longer and weaker."
            )

    def _cut(self, start: float, end: float, edges: RealArray) -> Iterator[Substep]:
        """Most short cells come only of the search for a jump, and need not be steps."""
        inner = edges[(start < edges) & (edges < end)]
        if len(inner) < 2 or not self._probes.misfit([start, *inner, end]) > NEGLIGIBLE_PHASE:
            yield Substep(start, end)
        else:
            yield from self._cut(start, middle := (start + end) / 2, inner)
            yield from self._cut(middle, end, inner)


def _joined(parts: list[_Cells]) -> _Cells:
    return _Cells(*map(np.concatenate, zip(*parts, strict=True)))
