"""Whether a potential is too stiff for the step, and which step would do."""

import math

from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.schemes.base import Method

SUDDEN = 30  # steps; a potential that blows round-off up within so few is refused, not warned of


class Stiffness:
    """Of a potential between `lowest` and `highest`. `stable_step` holds for the whole run."""

    def __init__(self, case: Case, method: Method, lowest: float, highest: float) -> None:
        self._case, self._method, self._extremes = case, method, (lowest, highest)
        self.stable_step = self._stable_for(case.time.end)

    def check(self) -> None:
        time = self._case.time
        if not time.tolerance and time.step > max(
            self.stable_step, self._stable_for(SUDDEN * time.step)
        ):
            raise InputError(self.advice())

    def advice(self) -> str:
        case, largest = self._case, max(map(abs, self._extremes))
        # Where the field is next to nothing, the logarithm adds to the potential.
        tails = abs(2 * case.equation.lambda_ * math.log(case.equation.epsilon))
        step = 0.9 * self.stable_step * largest / (largest + tails)
        return (
            f"equation.potential is too stiff for time.step = {case.time.step:g}: round-off grows "
            f"where |V| reaches {largest:.4g}. Set time.step = {step:.2g}, or use split4, which "
            "takes any potential."
        )

    def _stable_for(self, duration: float) -> float:
        return min(self._method.longest_stable_step(value, duration) for value in self._extremes)
