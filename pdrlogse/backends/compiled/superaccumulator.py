"""The exact sums of `spectral/sums.py` as compiled functions, for kernels to call."""

import functools
import math

import numpy as np

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import DOUBLES, LANES, VECTOR_BYTES, Function, Integer
from pdrlogse.spectral.sums import (
    BINS,
    DIGIT_BITS,
    DIGITS,
    EXPONENT_MASK,
    FRACTION_BITS,
    LOWEST_EXPONENT,
    MINUS_INFINITY,
    PLUS_INFINITY,
)

# What each bin counts. Any count of infinite terms makes the sum NaN.
_UNITS = np.full(BINS, math.nan)
_UNITS[:DIGITS] = np.ldexp(1.0, LOWEST_EXPONENT + DIGIT_BITS * np.arange(DIGITS))
UNITS_ADDRESS: int = _UNITS.ctypes.data

LANE_DISTANCES = [2**power for power in range(LANES.bit_length() - 1)]


@functools.cache
def adder() -> compiler.MachineCode:
    """`add(vectors, count, bins)` sums the lanes of each vector, and adds that to its own bins."""
    code = Function()
    vectors, count, all_bins = code.parameter(), code.parameter(), code.parameter()
    with code.loop(0, count) as index:
        total, bins = (
            code.load(DOUBLES, vectors + index * VECTOR_BYTES),
            all_bins + index * 8 * BINS,
        )
        for distance in reversed(LANE_DISTANCES):
            total = code.value(f"fadd {DOUBLES} {total}, {swapped(code, total, distance)}")
        first = code.value(f"extractelement {DOUBLES} {total}, i32 0")
        bits = Integer(code, code.value(f"bitcast double {first} to i64"))
        exponent = bits >> FRACTION_BITS & EXPONENT_MASK
        is_normal = code.least(exponent, 1)
        mantissa = (bits & 2**FRACTION_BITS - 1) + (is_normal << FRACTION_BITS)
        position = exponent - is_normal
        lowest_bin, shift = position // DIGIT_BITS, position & DIGIT_BITS - 1
        upper, mask = mantissa >> shift * -1 + DIGIT_BITS, 2**DIGIT_BITS - 1
        digits = (mantissa << shift & mask, upper & mask, upper >> DIGIT_BITS)
        for place, digit in enumerate(digits):
            _increase(code, bins + 8 * (lowest_bin + place), (bits >> 63 | 1) * digit)
        with code.when(exponent.equals(EXPONENT_MASK)):
            for counter in (PLUS_INFINITY, MINUS_INFINITY):
                _increase(code, bins + 8 * counter, 1)
    return compiler.load(code.source())


@functools.cache
def rounder() -> compiler.MachineCode:
    """`round(bins, count, UNITS_ADDRESS, weight, results)` writes the weighted sums as doubles.

    `weight` is the address of a double. The highest bin comes first, so cancellation is exact.
    """
    code = Function()
    all_bins, count, units, weight, results = (code.parameter() for _ in range(5))
    total, error = code.variable("double"), code.variable("double")
    with code.loop(0, count) as index:
        for variable in (total, error):
            code.store("double", variable, "0.0")
        with code.loop(0, BINS) as from_top:
            offset = from_top * -8 + 8 * (BINS - 1)
            digit = code.integer_at(all_bins + index * 8 * BINS + offset)
            with code.when(digit.is_set()):
                unit, units_in_bin = code.load("double", units + offset), _as_double(code, digit)
                term = code.value(f"fmul double {units_in_bin}, {unit}")
                so_far, lost = code.load("double", total), code.load("double", error)
                after = compensated_sum(code, "double", so_far, lost, term)
                for variable, value in zip((total, error), after, strict=True):
                    code.store("double", variable, value)
        both = ", ".join(code.load("double", variable) for variable in (total, error))
        whole, factor = code.value(f"fadd double {both}"), code.load("double", weight)
        code.store("double", results + 8 * index, code.value(f"fmul double {whole}, {factor}"))
    return compiler.load(code.source())


def compensated_sum(
    code: Function, kind: str, total: str, error: str, value: str
) -> tuple[str, str]:
    """The total and its rounding error after adding a value, by Knuth's two-sum."""

    def apply(operation: str, a: str, b: str) -> str:
        return code.value(f"{operation} {kind} {a}, {b}")

    new = apply("fadd", total, value)
    taken = apply("fsub", new, total)
    lost_of_total = apply("fsub", total, apply("fsub", new, taken))
    return new, apply("fadd", error, apply("fadd", lost_of_total, apply("fsub", value, taken)))


def swapped(code: Function, vector: str, distance: int) -> str:
    return code.shuffle(vector, vector, [lane ^ distance for lane in range(LANES)])


def _as_double(code: Function, whole: Integer) -> str:
    return code.value(f"sitofp i64 {whole} to double")


def _increase(code: Function, address: Integer, amount: Integer | int) -> None:
    code.store("i64", address, code.integer_at(address) + amount)
