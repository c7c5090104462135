"""ln x and e^{iθ} without branches or library calls, so that loops over them vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pdrlogse.jit import ordered

_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN_2 = math.log(2)
# Taylor coefficients, highest power first, up to where the next term is below round-off.
_ATANH = tuple(2 / n for n in range(19, 1, -2))
_SIN = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(17, 1, -2))
_COS = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 0, -2))
# π/2 = head + tail + rest, where a whole number below 2²⁹ times the head is exact.
_HALF_PI_HEAD = float(np.float32(math.pi / 2))
_HALF_PI_TAIL = math.pi / 2 - _HALF_PI_HEAD
_HALF_PI_REST = math.cos(math.pi / 2)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), generate))


bits_of = _reinterpret(types.float64, types.int64)
from_bits = _reinterpret(types.int64, types.float64)


@ordered
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for i in range(1, len(coefficients)):
        value = value * x + coefficients[i]
    return value


@ordered
def log(x: float) -> float:
    """ln x for a positive normal x, from x = 2ⁿ m and ln m = 2 atanh((m − 1)/(m + 1))."""
    bits = bits_of(x)
    n = (bits - _SQRT_HALF_BITS) >> 52
    f: float = from_bits(bits - (n << 52)) - 1.0
    s = f / (2.0 + f)
    series = s * s * _horner(_ATANH, s * s)
    return float(np.int32(n)) * _LN_2 + (f - s * (f - series))


@ordered
def cis(angle: float) -> complex:
    """cos θ + i sin θ, from θ = n π/2 + r with |r| ≤ π/4."""
    shifted = angle * (2 / math.pi) + _ROUNDER
    n, quarter = shifted - _ROUNDER, bits_of(shifted)
    r = ((angle - n * _HALF_PI_HEAD) - n * _HALF_PI_TAIL) - n * _HALF_PI_REST
    sin = r + r * (r * r) * _horner(_SIN, r * r)
    cos = 1.0 + (r * r) * _horner(_COS, r * r)
    real = -sin if quarter & 1 else cos
    imag = cos if quarter & 1 else sin
    sign = -1.0 if quarter & 2 else 1.0
    return complex(sign * real, sign * imag)
