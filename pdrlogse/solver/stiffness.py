"""Whether a potential, an absorber or a rotation is too stiff for the step, and which would do."""

from pdrlogse.case.rules import schemes_that_take
from pdrlogse.case.schema import Case
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.term import Stiffness
from pdrlogse.errors import InputError
from pdrlogse.schemes.base import Scheme
from pdrlogse.spectral.grid import Grid

REFUSE_WITHIN_STEPS = 30  # a potential that blows round-off up so soon is refused, not warned of
LONGEST_TURN = 0.5  # radians in a step; the shears of a longer one stretch the field out of its box


class StepLimit:
    """The longest stable step of a whole run."""

    def __init__(
        self, case: Case, scheme: Scheme, equation: Equation, stiffness: Stiffness
    ) -> None:
        self._case, self._time, self._stiffness = case, case.time, stiffness
        self._scheme, self._grid, self._rotation = scheme, Grid.of(case), equation.rotation
        self._highest_mode = equation.dispersion.highest_frequency(self._grid)
        self.stable_step = self._longest_for(case.time.end)

    def check(self) -> None:
        time = self._time
        if not time.tolerance and time.step > max(
            self.stable_step, self._longest_for(REFUSE_WITHIN_STEPS * time.step)
        ):
            raise InputError(self.advice())

    @property
    def is_set_by_rotation(self) -> bool:
        return self.stable_step < self._stable_for(self._time.end, self._stiffness.extremes)

    @property
    def converging_step(self) -> float:
        """At which sweeps converge also in the tails, where the frequencies are highest."""
        stable = self._stable_for(self._time.end, [self._stiffness.highest_frequency])
        return min(0.9 * stable, self._time.step / 2)

    def advice(self) -> str:
        if self.is_set_by_rotation:
            return self._advice_on_rotation()
        time, largest = self._time, max(map(abs, self._stiffness.extremes))
        step = 0.9 * self.stable_step * largest / self._stiffness.highest_frequency
        if time.step > self._stable_for(
            time.end, [self._stiffness.lowest, self._stiffness.highest]
        ):
            other = self._or_split4("accepts any real potential")
            return (
                f"equation.potential is too stiff for time.step = {time.step:g}: round-off grows "
                f"where |V| reaches {largest:.4g}. Set time.step = {step:.2g}{other}."
            )
        absorber, dimensions = self._case.equation.absorber, len(self._case.grid.points)
        of_absorber = absorber.strength * dimensions if absorber else 0
        key = "absorber" if of_absorber > self._stiffness.damping / 2 else "potential"
        return (
            f"equation.{key} is too stiff for time.step = {time.step:g}: round-off grows where "
            f"|Im V| reaches {self._stiffness.damping:.4g}. Set time.step = {step:.2g}."
        )

    def _advice_on_rotation(self) -> str:
        assert self._rotation
        step, name = self._time.step, self._case.scheme.name
        angle = step * abs(self._rotation.angular_velocity)
        cause = f"the frame rotates by {angle:.2g} rad per step, and the limit is {LONGEST_TURN:g}"
        other = ""
        if self.stable_step < LONGEST_TURN * step / angle:
            cause = f"with {name}, round-off grows in the corners of the box"
            other = self._or_split4("rotates the field exactly")
        return (
            f"time.step = {step:g} is too long for equation.rotation: {cause}. Set time.step = "
            f"{0.9 * self.stable_step:.2g}{other}."
        )

    def _or_split4(self, merit: str) -> str:
        may_switch = schemes_that_take(self._case.equation, "split4")
        return f", or use split4, which {merit}" if may_switch else ""

    def _longest_for(self, duration: float) -> float:
        longest = self._stable_for(duration, self._stiffness.extremes)
        if not self._rotation:
            return longest
        frequency = self._rotation.highest_frequency(self._grid)
        frequency += max(map(abs, self._stiffness.extremes))
        turning = LONGEST_TURN / abs(self._rotation.angular_velocity)
        return min(longest, turning, self._scheme.longest_rotating_step(frequency, duration))

    def _stable_for(self, duration: float, potentials: list[complex]) -> float:
        return min(
            self._scheme.longest_stable_step(value, duration, self._highest_mode)
            for value in set(potentials)
        )
