"""ln x, eˣ and e^{iθ} without branches or library calls, so that they work on vectors."""

import decimal
import math
import struct

from pdrlogse.backends.compiled.assembly import DOUBLES, WORDS
from pdrlogse.backends.compiled.instructions import Instruction, RealInstruction, TruthInstruction
from pdrlogse.formulas.values import Complex, Real, Truth, clipped, polynomial, real, where

# (2 atanh s − 2s)/s³ in s², interpolated at the Chebyshev nodes of 0 ≤ s² ≤ (3 − 2√2)².
_ATANH = [
    *(0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508),
    *(0.18182889125261723, 0.15331721600556042, 0.14616449685043406),
]
# Taylor coefficients in x², up to where the next term is below round-off.
_SIN = [(-1) ** (n // 2) / math.factorial(n) for n in range(3, 19, 2)]
_COS = [(-1) ** (n // 2) / math.factorial(n) for n in range(0, 18, 2)]
_EXP = [1 / math.factorial(n) for n in range(14)]  # in x
# ln 2 = head + tail, where a whole number below 2²⁹ times the head is exact.
(_LN2_HEAD,) = struct.unpack("f", struct.pack("f", math.log(2)))
_LN2_TAIL = float(decimal.Decimal(2).ln(decimal.Context(prec=40)) - decimal.Decimal(_LN2_HEAD))
_LEAST_EXPONENT, _MOST_EXPONENT = -708, 709
# π/2 = head + tail + rest, where a whole number below 2²⁹ times the head is exact.
(_HALF_PI_HEAD,) = struct.unpack("f", struct.pack("f", math.pi / 2))
_HALF_PI_TAIL = math.pi / 2 - _HALF_PI_HEAD
_HALF_PI_REST = math.cos(math.pi / 2)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


def log(x: Real) -> Real:
    """ln x for a positive normal x, from x = 2ⁿ m and ln m = 2 atanh((m − 1)/(m + 1))."""
    # The shift carries into the exponent just where m would pass √2.
    shifted = _Bits.of(x).apply("add", _bits(1.0) - _bits(math.sqrt(0.5)))
    m = shifted.apply("and", 2**_MANTISSA_BITS - 1).apply("add", _bits(math.sqrt(0.5))).as_real()
    exponent = shifted.apply("lshr", _MANTISSA_BITS).apply("or", _bits(_ROUNDER))
    n = exponent.as_real() - (_ROUNDER + _EXPONENT_BIAS)
    f = m - 1
    s = f / (2 + f)
    series = s * s * _in_two_chains(_ATANH, s * s)
    return n * math.log(2) + (f - s * (f - series))


def exp(x: Real) -> Real:
    """From x = n ln 2 + r with |r| ≤ ½ ln 2. It is 0 or ∞ beyond the normal numbers."""
    inside = clipped(x, _LEAST_EXPONENT, _MOST_EXPONENT)
    shifted = inside * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    power_of_two = _Bits.of(shifted).apply("add", _EXPONENT_BIAS).apply("shl", _MANTISSA_BITS)
    value = polynomial(_EXP, (inside - n * _LN2_HEAD) - n * _LN2_TAIL) * power_of_two.as_real()
    return where(x < _LEAST_EXPONENT, real(0), where(x > _MOST_EXPONENT, real(math.inf), value))


def cis(angle: Real) -> Complex:
    """cos θ + i sin θ, from θ = n π/2 + r with |r| ≤ π/4."""
    shifted = angle * (2 / math.pi) + _ROUNDER
    n, quarter_turns = shifted - _ROUNDER, _Bits.of(shifted)
    r = ((angle - n * _HALF_PI_HEAD) - n * _HALF_PI_TAIL) - n * _HALF_PI_REST
    value = Complex(polynomial(_COS, r * r), r + r * (r * r) * polynomial(_SIN, r * r))
    value = where(quarter_turns.has(1), 1j * value, value)
    return where(quarter_turns.has(2), -value, value)


def _in_two_chains(coefficients: list[float], x: Real) -> Real:
    """A polynomial whose even and odd powers do not wait for each other."""
    square = x * x
    return polynomial(coefficients[::2], square) + x * polynomial(coefficients[1::2], square)


class _Bits(Instruction):
    """The 64 bits of a number."""

    @classmethod
    def of(cls, value: Real) -> "_Bits":
        return cls(f"bitcast {DOUBLES} {{0}} to {WORDS}", value)

    def as_real(self) -> Real:
        return RealInstruction(f"bitcast {WORDS} {{0}} to {DOUBLES}", self)

    def apply(self, operation: str, number: int) -> "_Bits":
        return _Bits(f"{operation} {WORDS} {{0}}, splat (i64 {number})", self)

    def has(self, bit: int) -> Truth:
        return TruthInstruction(f"icmp ne {WORDS} {{0}}, zeroinitializer", self.apply("and", bit))


def _bits(value: float) -> int:
    return int.from_bytes(struct.pack(">d", value))
