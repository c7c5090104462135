"""A checksum of a distributed array that does not depend on how it is split.

Number the array's 64-bit words from 1 in C order. The checksum is the sum, modulo 2⁶⁴, of
mix(word + number · 0x9E3779B97F4A7C15), where mix is the finaliser of SplitMix64. That is a
bijection, so a change within one word always shows.
"""

import numpy as np

from pdrlogse.runtime.arrays import Array, Subdomain

MODULUS = 2**64


def partial_checksum(part: Subdomain, local: Array) -> int:
    """This part's term of the sum."""
    local, total = local.reshape(part.shape), 0
    words_per_point = local.itemsize // 8
    for here, box in part.pieces():
        words = np.ascontiguousarray(local[here]).view(np.uint64)
        last = slice(box[-1].start * words_per_point, box[-1].stop * words_per_point)
        indices = np.ogrid[(*box[:-1], last)]
        whole = (*part.whole[:-1], part.whole[-1] * words_per_point)
        number: Array = np.zeros((), np.uint64)
        for index, n in zip(indices, whole, strict=True):
            number = number * np.uint64(n) + index.astype(np.uint64)
        mixed = (number + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + words
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        total += int(mixed.sum())
    return total % MODULUS


def as_text(total: int) -> str:
    return f"{total % MODULUS:016x}"
