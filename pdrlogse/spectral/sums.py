"""Sums over the grid that have the same bits on any number of ranks.

Every rank holds whole lines, so a line can be summed in a fixed order. The lines' sums are then
added without any rounding, in a superaccumulator. Every double is a whole multiple of 2⁻¹⁰⁷⁴. That
whole number is cut into digits of 32 bits, and each digit is added to a 64-bit integer, its bin.
Integer addition is associative, so Allreduce may add the ranks' bins in any order.
"""

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from pdrlogse.runtime.arrays import Array, RealArray, Subdomain

Bins = NDArray[np.int64]  # with `BINS` entries along the last axis

DIGIT_BITS = 32  # which leaves a bin room for 2³¹ terms
DIGITS = 66  # that span the range of doubles
# Two more bins count the terms that are +∞ and −∞. NaN counts as both.
PLUS_INFINITY, MINUS_INFINITY, BINS = DIGITS, DIGITS + 1, DIGITS + 2
LOWEST_EXPONENT = -1074
FRACTION_BITS, EXPONENT_MASK = 52, 0x7FF  # of a double


def binned(terms: RealArray) -> Bins:
    """The exact sum along the second axis, for each index of the first."""
    bits = np.ascontiguousarray(terms, np.float64).view(np.int64)
    exponent = bits >> FRACTION_BITS & EXPONENT_MASK
    is_normal = np.minimum(exponent, 1)
    mantissa = (bits & 2**FRACTION_BITS - 1) + (is_normal << FRACTION_BITS)
    lowest_bin, shift = np.divmod(exponent - is_normal, DIGIT_BITS)
    upper, mask = mantissa >> DIGIT_BITS - shift, 2**DIGIT_BITS - 1
    digits = (mantissa << shift & mask, upper & mask, upper >> DIGIT_BITS)
    bins, sign = np.zeros((len(terms), BINS), np.int64), bits >> 63 | 1
    lowest_bin += BINS * np.arange(len(terms))[:, None]
    for place, digit in enumerate(digits):
        np.add.at(bins.ravel(), lowest_bin.ravel() + place, (sign * digit).ravel())
    if not np.isfinite(terms).all():
        bins[:, PLUS_INFINITY] = np.sum(~(terms < np.inf), axis=1)
        bins[:, MINUS_INFINITY] = np.sum(~(terms > -np.inf), axis=1)
    return bins


def rounded(bins: Bins) -> list[float]:
    """For each row of bins, the double that is nearest to its sum."""
    return [_rounded(row) for row in bins.tolist()]


def _rounded(row: list[int]) -> float:
    if row[PLUS_INFINITY] or row[MINUS_INFINITY]:
        return (math.inf if row[PLUS_INFINITY] else 0) - (math.inf if row[MINUS_INFINITY] else 0)
    whole = sum(digit << DIGIT_BITS * place for place, digit in enumerate(row) if digit)
    try:
        return whole / (1 << -LOWEST_EXPONENT)
    except OverflowError:
        return math.inf if whole > 0 else -math.inf


def exact_sums(comm: MPI.Intracomm, terms: RealArray) -> list[float]:
    """For each row, the sum of its terms on all ranks. Collective."""
    bins = binned(terms)
    comm.Allreduce(MPI.IN_PLACE, bins)
    return rounded(bins)


def exact_sum(comm: MPI.Intracomm, batches: Sequence[RealArray]) -> float:
    """Of the terms in all batches on all ranks. Collective."""
    if comm.size == 1:  # fsum gives the same bits, and is far quicker for a few terms
        with contextlib.suppress(OverflowError, ValueError):
            return math.fsum(itertools.chain.from_iterable(one.tolist() for one in batches)) + 0.0
    bins = sum((binned(one[None]) for one in batches), np.zeros((1, BINS), np.int64))
    comm.Allreduce(MPI.IN_PLACE, bins)
    (total,) = rounded(bins)
    return total


def line_sums(values: ArrayLike) -> Array:
    """Of whole lines along the last axis. NumPy sums a contiguous line in a fixed order."""
    return np.ravel(np.ascontiguousarray(values).sum(axis=-1))


def grid_sum(comm: MPI.Intracomm, values: Array) -> complex:
    """Over all ranks, of which each has whole lines along the last axis. Collective."""
    sums = line_sums(values)
    return complex(*exact_sums(comm, np.array([sums.real, sums.imag])))


def inner_product(comm: MPI.Intracomm, a: Array, b: Array) -> float:
    """Re Σ ā b over all ranks, like `grid_sum`."""
    terms = [np.zeros(0)]
    for piece, _ in Subdomain.all_of(a.shape).pieces():  # which bounds the temporary arrays
        products = a[piece].real * b[piece].real
        if np.iscomplexobj(a) and np.iscomplexobj(b):
            products += a[piece].imag * b[piece].imag
        terms.append(line_sums(products))
    return exact_sum(comm, [np.concatenate(terms)])
