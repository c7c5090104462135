"""Sums that keep their last digits, and maxima, as a kernel takes them.

Each lane of a vector adds up a short run of sites in plain arithmetic. The run's sum then joins
the lane's total in memory, with the rounding error carried along. Last, the lanes are folded.
"""

import numpy as np

from pdrlogse.runtime.arrays import aligned_zeros
from pdrlogse.runtime.assembly import DOUBLES, LANES, MASK, VECTOR_BYTES, Function, Integer

RUN = 256  # sites

_ZERO = "zeroinitializer"
_SLOT_BYTES = 2 * VECTOR_BYTES  # the lanes' totals, then their errors


class Reductions:
    """The memory of a kernel's reductions: first the sums, then the maxima."""

    def __init__(self, sums: int, maxima: int) -> None:
        self.slots = aligned_zeros((sums + maxima) * 2 * LANES, np.float64)
        self.results = np.zeros(sums + maxima)
        self.sums, self.maxima = self.results[:sums], self.results[sums:]


class ReductionCode:
    """Writes the instructions for `Reductions` whose arrays are at `slots` and `results`."""

    def __init__(self, code: Function, of: Reductions, slots: Integer, results: Integer) -> None:
        self._code, self._slots, self._results = code, slots, results
        self._sum_count, self._count = len(of.sums), len(of.results)
        self._runs = [code.variable(DOUBLES) for _ in of.results]

    def clear(self) -> None:
        with self._code.loop(0, self._count * _SLOT_BYTES, VECTOR_BYTES) as offset:
            self._code.store(DOUBLES, self._slots + offset, _ZERO)

    def begin_run(self) -> None:
        for run in self._runs:
            self._code.store(DOUBLES, run, _ZERO)

    def take(self, values: list[str], mask: str | None) -> None:
        code = self._code
        for index, (run, value) in enumerate(zip(self._runs, values, strict=True)):
            if mask:
                value = code.value(f"select {MASK} {mask}, {DOUBLES} {value}, {DOUBLES} {_ZERO}")
            so_far = code.load(DOUBLES, run)
            if index < self._sum_count:
                code.store(DOUBLES, run, code.value(f"fadd contract {DOUBLES} {so_far}, {value}"))
            else:
                code.store(DOUBLES, run, self._larger(so_far, value))

    def end_run(self) -> None:
        code = self._code
        for index, run in enumerate(self._runs):
            slot, value = self._slots + index * _SLOT_BYTES, code.load(DOUBLES, run)
            total = code.load(DOUBLES, slot)
            if index < self._sum_count:
                total, error = self._add(total, code.load(DOUBLES, slot + VECTOR_BYTES), value)
                code.store(DOUBLES, slot + VECTOR_BYTES, error)
            else:
                total = self._larger(total, value)
            code.store(DOUBLES, slot, total)

    def fold(self, weight: str) -> None:
        """Write the results, with the sums multiplied by `weight`."""
        code, distances = self._code, [2**power for power in range(LANES.bit_length() - 1)]
        with code.loop(0, self._sum_count) as index:
            slot = self._slots + index * _SLOT_BYTES
            total, error = code.load(DOUBLES, slot), code.load(DOUBLES, slot + VECTOR_BYTES)
            for distance in distances:
                errors = self._exactly("fadd", error, self._swapped(error, distance))
                total, error = self._add(total, errors, self._swapped(total, distance))
            self._give(index, self._exactly("fmul", self._exactly("fadd", total, error), weight))
        with code.loop(self._sum_count, self._count) as index:
            largest = code.load(DOUBLES, self._slots + index * _SLOT_BYTES)
            for distance in distances:
                largest = self._larger(largest, self._swapped(largest, distance))
            self._give(index, largest)

    def _add(self, total: str, error: str, value: str) -> tuple[str, str]:
        """The new total and error, by Knuth's two-sum."""
        exactly = self._exactly
        new = exactly("fadd", total, value)
        taken = exactly("fsub", new, total)
        lost_of_total = exactly("fsub", total, exactly("fsub", new, taken))
        lost = exactly("fadd", lost_of_total, exactly("fsub", value, taken))
        return new, exactly("fadd", error, lost)

    def _exactly(self, operation: str, a: str, b: str) -> str:
        return self._code.value(f"{operation} {DOUBLES} {a}, {b}")

    def _larger(self, a: str, b: str) -> str:
        is_larger = self._exactly("fcmp ogt", a, b)
        return self._code.value(f"select {MASK} {is_larger}, {DOUBLES} {a}, {DOUBLES} {b}")

    def _swapped(self, vector: str, distance: int) -> str:
        return self._code.shuffle(vector, vector, [lane ^ distance for lane in range(LANES)])

    def _give(self, index: Integer, vector: str) -> None:
        first = self._code.value(f"extractelement {DOUBLES} {vector}, i32 0")
        self._code.store("double", self._results + 8 * index, first)
