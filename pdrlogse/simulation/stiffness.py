"""Whether a potential is too stiff for the step, and which step would do."""

from pdrlogse.case.schema import Case
from pdrlogse.equation.term import Stiffness
from pdrlogse.errors import InputError
from pdrlogse.schemes.base import Scheme

REFUSE_WITHIN_STEPS = 30  # a potential that blows round-off up so soon is refused, not warned of


class StepLimit:
    """The longest stable step of a whole run, from the stiffness of each part of the grid."""

    def __init__(
        self, case: Case, scheme: Scheme, parts: list[Stiffness], highest_mode: float
    ) -> None:
        self._time, self._scheme, self._highest_mode = case.time, scheme, highest_mode
        self._extremes = min(part.lowest for part in parts), max(part.highest for part in parts)
        self._in_tails = max(part.in_tails for part in parts)
        self.stable_step = self._stable_for(case.time.end)

    def check(self) -> None:
        time = self._time
        if not time.tolerance and time.step > max(
            self.stable_step, self._stable_for(REFUSE_WITHIN_STEPS * time.step)
        ):
            raise InputError(self.advice())

    @property
    def converging_step(self) -> float:
        """At which sweeps converge also in the tails, where the frequencies are highest."""
        highest = max(map(abs, self._extremes)) + self._in_tails
        stable = self._scheme.longest_stable_step(highest, self._time.end, self._highest_mode)
        return min(0.9 * stable, self._time.step / 2)

    def advice(self) -> str:
        largest = max(map(abs, self._extremes))
        step = 0.9 * self.stable_step * largest / (largest + self._in_tails)
        return (
            f"equation.potential is too stiff for time.step = {self._time.step:g}: round-off grows "
            f"where |V| reaches {largest:.4g}. Set time.step = {step:.2g}, or use split4, which "
            "takes any potential."
        )

    def _stable_for(self, duration: float) -> float:
        return min(
            self._scheme.longest_stable_step(value, duration, self._highest_mode)
            for value in self._extremes
        )
