"""Loading and storing the values at a vector of neighbouring sites.

The lanes hold the sites in the order 0, 2, 1, 3, 4, 6, 5, 7. With AVX2, that is what the cheapest
instructions give that part real from imaginary parts.
"""

from pdrlogse.backends.compiled.assembly import (
    COMPLEX_BYTES,
    DOUBLES,
    LANES,
    VECTOR_BYTES,
    WORDS,
    Function,
    Integer,
)

_SITES = [first + site for first in range(0, LANES, 4) for site in (0, 2, 1, 3)]  # its own inverse


class Sites:
    """The vector of sites from `start` on. If `stop` is given, the line may end within it."""

    def __init__(self, code: Function, start: Integer, stop: Integer | None = None) -> None:
        self._code, self.start = code, start
        self._left = None if stop is None else code.spread("i64", stop - start)
        self.mask = self._mask(_SITES)  # of the lanes that are within the line, if not all are

    def load_real(self, line: Integer) -> str:
        values = self._code.load(DOUBLES, line + 8 * self.start, self._mask([*range(LANES)]))
        return self._code.shuffle(values, values, _SITES)

    def load_part(self, line: Integer, imaginary: bool) -> str:
        low, high = (self._code.load(DOUBLES, *self._half(line, half)) for half in range(2))
        return self._code.shuffle(low, high, [2 * site + imaginary for site in _SITES])

    def store(self, line: Integer, parts: list[str]) -> None:
        code = self._code
        if len(parts) == 1:
            values = code.shuffle(parts[0], parts[0], _SITES)
            code.store(DOUBLES, line + 8 * self.start, values, self._mask([*range(LANES)]))
            return
        real, imaginary = parts
        for half in range(2):
            lanes = [_SITES[site] + LANES * part for site in _sites_of(half) for part in range(2)]
            address, mask = self._half(line, half)
            code.store(DOUBLES, address, code.shuffle(real, imaginary, lanes), mask)

    def _half(self, line: Integer, half: int) -> tuple[Integer, str | None]:
        """The address and the mask of one of the two vectors that complex values fill."""
        address = line + COMPLEX_BYTES * self.start + half * VECTOR_BYTES
        return address, self._mask([site for site in _sites_of(half) for _ in range(2)])

    def _mask(self, sites: list[int]) -> str | None:
        if self._left is None:
            return None
        listed = ", ".join(f"i64 {site}" for site in sites)
        return self._code.value(f"icmp slt {WORDS} <{listed}>, {self._left}")


def _sites_of(half: int) -> range:
    return range(half * LANES // 2, (half + 1) * LANES // 2)
