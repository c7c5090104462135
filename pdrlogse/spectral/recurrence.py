"""The interface by which a back end repeats a step many times without returning to Python."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pdrlogse.runtime.arrays import Array, RealArray

Turn = Callable[[list[Any], int], Sequence[float] | None]


class Limits(NamedTuple):
    turns: int
    seconds: float  # after which no further turn begins
    paths: int  # through the function that may be recorded, with those of earlier calls


class Recurrence(ABC):
    """Repeats `numbers = turn(numbers, parity)`, with the bits that a loop in Python would give.

    `turn` must be the same function in every call of `run`. It may make launches, reduce them, and
    compute and branch as `formulas/scalars.py` allows, but it may change nothing except arrays.
    It reads `arrays[parity]` and writes the other ones, and the parity alternates from 0 on.
    """

    @abstractmethod
    def run(
        self,
        turn: Turn,
        first: Sequence[float],
        arrays: tuple[Sequence[Array], Sequence[Array]],
        limits: Limits,
    ) -> RealArray:
        """The numbers after each turn, as rows. It stops at a limit, or if `turn` returns None."""
