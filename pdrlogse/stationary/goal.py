"""What an iteration is to reach, and what it found."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate

Report = Callable[[float, str], None]  # takes the share of the work that is done, and a few words


def unreported(_share: float, _text: str) -> None:
    pass


class Goal(NamedTuple):
    tolerance: float  # of the relative residual
    limit: int  # on the iterations
    report: Report = unreported

    @property
    def settings(self) -> dict[str, float]:
        """By the names of their arguments."""
        return {"tolerance": self.tolerance, "max_iterations": self.limit}

    def note(self, error: float) -> None:
        """The share of the digits that are gained stands for the share of the work."""
        share = math.log(error) / math.log(self.tolerance) if self.tolerance < error < 1 else 0.0
        self.report(1.0 if error <= self.tolerance else share, f"residual {error:.0e}")

    def part(self, index: int, count: int, name: str) -> "Goal":
        """For one of several equal parts of the work."""

        def report(share: float, text: str) -> None:
            self.report((index + share) / count, f"{name}, {text}")

        return self._replace(report=report)


class Stationary(NamedTuple):
    at: Iterate
    error: float  # the relative residual
    has_converged: bool
    iterations: int  # that led here
    saddles: int = 0  # that were left on the way

    def shortfall(self, goal: Goal) -> str:
        return (
            f"the residual is {self.error:.1e} after {self.iterations} iterations, but the "
            f"tolerance is {goal.tolerance:g}"
        )

    def chemical_potential(self, hamiltonian: Hamiltonian) -> float:
        fixed = hamiltonian.fixed_mu
        return self.at.mu + hamiltonian.offset if fixed is None else fixed
