"""Global sums that keep their last digits.

A kernel adds up short runs of points in plain arithmetic and hands each run's total to `add`,
which carries the rounding error along. `Sums.total` then reduces all slots in one Allreduce.
"""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from numba import uint64

from pdrlogse.arrays import Real
from pdrlogse.jit import inline, kernel, ordered

RUN = 256


class Sums:
    """Slots for compensated sums, which kernels reach through `slots`."""

    def __init__(self, comm: MPI.Intracomm, count: int) -> None:
        self._comm = comm if comm.size > 1 else None
        self.slots = np.zeros((2, count))
        self._totals = np.zeros(count)

    def total(self) -> list[float]:
        """The sums over all ranks; the slots are emptied. Collective."""
        _drain(self.slots, self._totals)
        if self._comm is not None:
            self._comm.Allreduce(MPI.IN_PLACE, self._totals)
        totals: list[float] = self._totals.tolist()
        return totals


@kernel
def _drain(slots: Real, totals: Real) -> None:
    for slot in range(len(totals)):
        totals[slot] = slots[0, slot] + slots[1, slot]
        slots[0, slot] = slots[1, slot] = 0.0


@ordered
def add(slots: Real, first: int, values: tuple[float, ...]) -> None:
    """Add values to the slots from `first` on, by Knuth's exact two-sum."""
    for i in range(len(values)):
        old, value = slots[0, first + i], values[i]
        new = old + value
        taken = new - old
        slots[0, first + i] = new
        slots[1, first + i] += (old - (new - taken)) + (value - taken)


@inline
def run_from(start: int, length: int) -> Iterable[int]:
    """The points of one run. Unsigned, since a test for negative indices prevents vectorising."""
    return range(uint64(start), uint64(min(start + RUN, length)))


@inline
def dot(a: complex, b: complex) -> float:
    """Re(ā b)."""
    return a.real * b.real + a.imag * b.imag
