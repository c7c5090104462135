"""A step that touches a jump or a short pulse of the potential, taken in substeps.

The substeps land on every jump. They are also taken as halves, which measures their error, and are
halved until that is small, or no larger than the mean error of the steps so far.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pdrlogse.equation.drive import Substep
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import ModeIntegrals
from pdrlogse.formulas.values import Complex, Real, total
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.doubling import Error
from pdrlogse.solver.balance import Balance, RateMeter
from pdrlogse.solver.state import StepState
from pdrlogse.solver.time_error import ErrorSampler
from pdrlogse.spectral.sites import Point

SMALLEST_ERROR, LARGEST_ERROR = 1e-12, 1e-6  # that a fixed step is held to
MANY_SUBSTEPS, MOST_SUBSTEPS = 512, 4096  # beyond the first, `LARGEST_ERROR` will do
CUT_ERROR_MARGIN = 2  # an error is estimated at up to twice the difference


class Taken(NamedTuple):
    result: StepResult
    balance: Balance
    substeps: tuple[Substep, ...]
    error: Error = Error()


class _Moments(NamedTuple):
    """Of the potential W that depends on t."""

    first: float  # ∫ ρ W
    second: float  # ∫ ρ W²


def each_split(substeps: Sequence[Substep], parts: int) -> list[Substep]:
    return [part for substep in substeps for part in substep.split(parts)]


class Substepper:
    """Its methods are collective, and leave the state that they are given as it is."""

    def __init__(
        self, scheme: Scheme, sampler: ErrorSampler, meter: RateMeter, tolerance: float | None
    ) -> None:
        self._scheme, self._sampler, self._meter = scheme, sampler, meter
        self._tolerance = tolerance

    def refined(
        self,
        now: StepState,
        substeps: list[Substep],
        targets: Invariants,
        new: Fields,
        spare: Fields,
    ) -> Taken:
        """The result is in `new`."""
        step = Step(now.clock.time, substeps[-1].end - now.clock.time, targets)
        phases = [self._phase_spread(now, substep) for substep in substeps]
        if not math.isfinite(sum(phases)):  # nor is the potential, which the step's check will say
            return self.taken(now, substeps, targets, new)
        # A kick moves the spectrum. If it did so by much, that could pass the grid's limit unseen.
        unit = max(1.0, sum(phases) / MOST_SUBSTEPS)
        counts = (max(math.ceil(phase / unit), 1) for phase in phases)
        substeps = [part for one, n in zip(substeps, counts, strict=True) for part in one.split(n)]
        while True:
            taken, halves = self.taken(now, substeps, targets, new), each_split(substeps, 2)
            halved = [now.result, *(one for _, one in self._results(now, halves, targets, spare))][
                -1
            ]
            error = self._sampler.error_of_longer(taken.result, spare, step)
            can_refine = len(substeps) < len(halves) <= MOST_SUBSTEPS
            # What the cuts between strips add to the difference does not fall with more substeps.
            of_cuts = taken.result.cut_error + halved.cut_error - 2 * now.result.cut_error
            wanted = max(self._wanted_error(now, substeps), CUT_ERROR_MARGIN * of_cuts)
            if error.total <= wanted or not can_refine:
                return taken._replace(error=error)
            substeps = halves

    def taken(
        self, now: StepState, substeps: Sequence[Substep], targets: Invariants, new: Fields
    ) -> Taken:
        """Just these substeps."""
        assert now.balance, "an equation that depends on t has one"
        result, balance, spectra = now.result, now.balance, []
        for substep, result in self._results(now, substeps, targets, new):
            rates = self._meter.rates(result, self._scheme.spectrum_of(result.fields), substep.end)
            balance = balance.across_jump(rates) if substep.holds_jump else balance.after(rates)
            spectra.append(result.measured.modes)
        measured = result.measured._replace(modes=_with_worst_tails(spectra))
        return Taken(result._replace(measured=measured), balance, tuple(substeps))

    def _results(
        self, now: StepState, substeps: Sequence[Substep], targets: Invariants, new: Fields
    ) -> Iterator[tuple[Substep, StepResult]]:
        """V is never evaluated within a jump, where it may be 0/0.

        So a jump in which the step ends is left to the next step.
        """
        result = now.result
        for substep in substeps[: len(substeps) - substeps[-1].holds_jump]:
            if substep.holds_jump:
                result = result._replace(last_tau=None)  # nothing is extrapolated across it
            else:
                step = Step(substep.start, substep.end - substep.start, targets)
                result = self._scheme.step(result, new, step)
            yield substep, result

    def _wanted_error(self, now: StepState, substeps: list[Substep]) -> float:
        clock, wanted = now.clock, LARGEST_ERROR
        if self._tolerance:
            return max(self._tolerance * (substeps[-1].end - clock.time), SMALLEST_ERROR / 10)
        # A pulse may be far shorter than any step, and its error must still fall at the order.
        if len(substeps) <= MANY_SUBSTEPS:
            at_the_order = (now.measured.modes.frequency * clock.tau) ** self._scheme.order
            wanted = min(max(at_the_order, SMALLEST_ERROR), LARGEST_ERROR)
        return max(wanted, now.time_error.size_at(clock.time) / max(clock.step, 1))

    def _phase_spread(self, now: StepState, substep: Substep) -> float:
        """The standard deviation, over the field, of the phase that a substep's potential gives."""
        if substep.holds_jump:
            return 0.0
        space, mass = self._scheme.space, now.measured.invariants.mass
        time = (substep.start + substep.end) / 2
        found = space.reduce(space.over_points(self._moments, u=now.u, time=time))
        mean = found.first / mass
        return (substep.end - substep.start) * math.sqrt(abs(found.second / mass - mean * mean))

    def _moments(self, point: Point, u: Complex, time: Real) -> _Moments:
        equation = self._scheme.equation
        here = equation.local(point, u, time)
        w = total(term.effective_potential(here) for term in equation.terms if term.breaks)
        return _Moments(point.integral(w * here.density), point.integral(w * w * here.density))


def _with_worst_tails(spectra: list[ModeIntegrals]) -> ModeIntegrals:
    """The last, but with the largest share in the highest modes that any of them had."""
    last, axes = spectra[-1], []
    for axis, moments in enumerate(last.axes):
        worst = max(spectra, key=lambda one: one.axes[axis].tail_mass / (one.mass or 1))
        theirs, scale = worst.axes[axis], last.mass / (worst.mass or 1)
        tail, shoulder = scale * theirs.tail_mass, scale * theirs.shoulder_mass
        axes.append(moments._replace(tail_mass=tail, shoulder_mass=shoulder))
    return last._replace(axes=tuple(axes))
