"""Whether a potential or an absorber is too stiff for the step, and which step would do."""

from pdrlogse.case.schema import Case
from pdrlogse.equation.term import Stiffness
from pdrlogse.errors import InputError
from pdrlogse.schemes.base import Scheme

REFUSE_WITHIN_STEPS = 30  # a potential that blows round-off up so soon is refused, not warned of


class StepLimit:
    """The longest stable step of a whole run."""

    def __init__(
        self, case: Case, scheme: Scheme, stiffness: Stiffness, highest_mode: float
    ) -> None:
        self._case, self._time, self._stiffness = case, case.time, stiffness
        self._scheme, self._highest_mode = scheme, highest_mode
        self.stable_step = self._stable_for(case.time.end, stiffness.extremes)

    def check(self) -> None:
        time = self._time
        if not time.tolerance and time.step > max(
            self.stable_step,
            self._stable_for(REFUSE_WITHIN_STEPS * time.step, self._stiffness.extremes),
        ):
            raise InputError(self.advice())

    @property
    def converging_step(self) -> float:
        """At which sweeps converge also in the tails, where the frequencies are highest."""
        stable = self._stable_for(self._time.end, [self._stiffness.highest_frequency])
        return min(0.9 * stable, self._time.step / 2)

    def advice(self) -> str:
        time, largest = self._time, max(map(abs, self._stiffness.extremes))
        step = 0.9 * self.stable_step * largest / self._stiffness.highest_frequency
        if time.step > self._stable_for(
            time.end, [self._stiffness.lowest, self._stiffness.highest]
        ):
            return (
                f"equation.potential is too stiff for time.step = {time.step:g}: round-off grows "
                f"where |V| reaches {largest:.4g}. Set time.step = {step:.2g}, or use split4, "
                "which takes any real potential."
            )
        absorber, dimensions = self._case.equation.absorber, len(self._case.grid.points)
        of_absorber = absorber.strength * dimensions if absorber else 0
        key = "absorber" if of_absorber > self._stiffness.damping / 2 else "potential"
        return (
            f"equation.{key} is too stiff for time.step = {time.step:g}: round-off grows where "
            f"|Im V| reaches {self._stiffness.damping:.4g}. Set time.step = {step:.2g}."
        )

    def _stable_for(self, duration: float, potentials: list[complex]) -> float:
        return min(
            self._scheme.longest_stable_step(value, duration, self._highest_mode)
            for value in set(potentials)
        )
