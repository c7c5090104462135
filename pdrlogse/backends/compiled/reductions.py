"""The sums and maxima that a kernel takes along its lines.

Each lane of a vector adds up a short run of sites in plain arithmetic. The runs begin at the same
places on every line, so their sums do not depend on the ranks, and they are added exactly. A 1-D
grid has only one line, whose runs always come in the same order. There a compensated sum is as
reproducible, and quicker.
"""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdrlogse.backends.compiled import superaccumulator
from pdrlogse.backends.compiled.assembly import (
    DOUBLES,
    LANES,
    MASK,
    VECTOR_BYTES,
    Function,
    Integer,
)
from pdrlogse.backends.compiled.superaccumulator import LANE_DISTANCES, compensated_sum, swapped
from pdrlogse.runtime.arrays import Array, aligned_zeros
from pdrlogse.spectral.sites import KernelArray
from pdrlogse.spectral.sums import BINS

RUN = 256  # sites

_ZERO = "zeroinitializer"


class ReductionArrays(NamedTuple):
    weight: KernelArray
    results: KernelArray
    vectors: KernelArray
    partial_sums: KernelArray


class Reductions:
    """The memory of a kernel's reductions. In `results`, the sums come before the maxima."""

    def __init__(self, sums: int, maxima: int, weight: float, is_single_line: bool) -> None:
        self.sums, self.maxima, self.is_single_line = sums, maxima, is_single_line
        self.weight = np.array([weight])
        self.results = np.zeros(sums + maxima)  # of this rank
        # A vector for each result, and then one for each sum's rounding errors.
        self.vectors = aligned_zeros((2 * sums + maxima) * LANES, np.float64)
        # The ranks that do not hold a single line add zeros to its sums, which is exact too.
        self.partial_sums = self.results[:sums]
        if not is_single_line:
            self.partial_sums = aligned_zeros(sums * BINS, np.int64)
            signature = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)
            self._round = signature(superaccumulator.rounder().address)
            self._addresses = self.weight.ctypes.data, self.results.ctypes.data
        arrays = (self.weight, self.results, self.vectors, self.partial_sums)
        self.arrays = ReductionArrays(*map(KernelArray, arrays))

    def results_from(self, sums: Array) -> list[float]:
        """With the `partial_sums` of all ranks in the place of this rank's."""
        if self.is_single_line:
            return [*sums.tolist(), *self.results[self.sums :].tolist()]
        self._round(sums.ctypes.data, self.sums, superaccumulator.UNITS_ADDRESS, *self._addresses)
        results: list[float] = self.results.tolist()
        return results


class Accumulator:
    """Writes the code for the lanes' sum or maximum over one run."""

    def __init__(self, code: Function, is_maximum: bool = False) -> None:
        self._code, self._is_maximum, self._variable = code, is_maximum, code.variable(DOUBLES)
        code.store(DOUBLES, self._variable, _ZERO)

    def take(self, value: str, mask: str | None) -> None:
        code, so_far = self._code, self.value()
        if mask:
            value = code.value(f"select {MASK} {mask}, {DOUBLES} {value}, {DOUBLES} {_ZERO}")
        if self._is_maximum:
            value = _larger(code, so_far, value)
        else:
            value = code.value(f"fadd contract {DOUBLES} {so_far}, {value}")
        code.store(DOUBLES, self._variable, value)

    def value(self) -> str:
        return self._code.load(DOUBLES, self._variable)


class ReductionCode:
    """Writes the instructions for `Reductions`. `argument` passes a value to the kernel."""

    def __init__(
        self, code: Function, of: Reductions, argument: Callable[[int | KernelArray], Integer]
    ) -> None:
        self._code, self._memory, self._argument = code, of, argument
        self._vectors, self._results = argument(of.arrays.vectors), argument(of.arrays.results)
        self._has_bins = bool(of.sums) and not of.is_single_line

    def clear(self) -> None:
        """Before the first line."""
        code, memory = self._code, self._memory
        with code.loop(0, memory.vectors.nbytes, VECTOR_BYTES) as offset:
            code.store(DOUBLES, self._vectors + offset, _ZERO)
        if self._has_bins:
            bins = self._argument(memory.arrays.partial_sums)
            with code.loop(0, memory.partial_sums.nbytes, 8) as offset:
                code.store("i64", bins + offset, 0)

    def add_run(self, values: list[str]) -> None:
        """The lanes' sums over one run, and then their maxima."""
        code, memory = self._code, self._memory
        for index, value in enumerate(values):
            place = self._vector(index)
            if index >= memory.sums:
                value = _larger(code, code.load(DOUBLES, place), value)
            elif memory.is_single_line:
                errors = self._errors(index)
                total, error = code.load(DOUBLES, place), code.load(DOUBLES, errors)
                value, error = compensated_sum(code, DOUBLES, total, error, value)
                code.store(DOUBLES, errors, error)
            code.store(DOUBLES, place, value)
        if self._has_bins:
            add = self._argument(superaccumulator.adder().address)
            bins = self._argument(memory.arrays.partial_sums)
            code.call(add, self._vectors, memory.sums, bins)

    def finish(self) -> None:
        """After the last line, write this rank's results."""
        code, memory = self._code, self._memory
        weight = self._argument(memory.arrays.weight)
        if self._has_bins:
            addresses: tuple[int | KernelArray, ...] = (
                superaccumulator.rounder().address,
                memory.arrays.partial_sums,
                superaccumulator.UNITS_ADDRESS,
            )
            rounder, bins, units = map(self._argument, addresses)
            code.call(rounder, bins, memory.sums, units, weight, self._results)
        else:
            self._fold_sums(code.spread("double", code.load("double", weight)))
        with code.loop(memory.sums, memory.sums + memory.maxima) as index:
            largest = code.load(DOUBLES, self._vector(index))
            for distance in LANE_DISTANCES:
                largest = _larger(code, largest, swapped(code, largest, distance))
            self._give(index, largest)

    def _fold_sums(self, weight: str) -> None:
        code = self._code
        with code.loop(0, self._memory.sums) as index:
            total = code.load(DOUBLES, self._vector(index))
            error = code.load(DOUBLES, self._errors(index))
            for distance in LANE_DISTANCES:
                errors = self._apply("fadd", error, swapped(code, error, distance))
                other = swapped(code, total, distance)
                total, error = compensated_sum(code, DOUBLES, total, errors, other)
            self._give(index, self._apply("fmul", self._apply("fadd", total, error), weight))

    def _vector(self, index: Integer | int) -> Integer:
        return self._vectors + index * VECTOR_BYTES

    def _errors(self, index: Integer | int) -> Integer:
        return self._vector(index + len(self._memory.results))

    def _apply(self, operation: str, a: str, b: str) -> str:
        return self._code.value(f"{operation} {DOUBLES} {a}, {b}")

    def _give(self, index: Integer, vector: str) -> None:
        first = self._code.value(f"extractelement {DOUBLES} {vector}, i32 0")
        self._code.store("double", self._results + 8 * index, first)


def _larger(code: Function, a: str, b: str) -> str:
    is_larger = code.value(f"fcmp ogt {DOUBLES} {a}, {b}")
    return code.value(f"select {MASK} {is_larger}, {DOUBLES} {a}, {DOUBLES} {b}")
