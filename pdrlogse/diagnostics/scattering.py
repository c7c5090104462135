"""What a layer reflects and lets through, by the linear equation  −αφ″ + Uφ = αk²φ.

U is constant on each slice of the way. Then y = φ′/φ is carried exactly from the far end back to
the face, where the reflected amplitude is r = (ik − y)/(ik + y).
"""

from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray

AT_A_NODE = 1e30  # y times a slice's width, where φ = 0


class Scattered(NamedTuple):
    reflected: Array  # the amplitude
    transmitted: RealArray  # the share of the mass


def scattered(k: RealArray, slices: Array, width: Array | float, parity: int = 0) -> Scattered:
    """`slices` has U/α along its first axis, and the rest broadcasts against k and `width`.

    Beyond the last is a wall of this `parity`, or with 0, free space at the same Re U.
    """
    leaving = np.sqrt(k**2 - slices[-1].real + 0j)
    y = {0: 1j * leaving, 1: 0 * leaving, -1: 0 * leaving + AT_A_NODE / width}[parity]
    at_the_end = np.ones_like(y)  # φ there, over φ here
    with np.errstate(all="ignore"):
        for potential in slices[::-1]:
            q = np.sqrt(k**2 - potential + 0j)
            q = np.where(q.imag < 0, -q, np.where(q == 0, 1e-9 * k, q))
            decay = np.exp(1j * q * width)
            tangent = 1j * (1 - decay**2) / (1 + decay**2)
            denominator = 1 - y * tangent / q
            at_the_end = at_the_end * 2 * decay / (1 + decay**2) / denominator
            y = (y + q * tangent) / denominator
    reflected = (1j * k - y) / (1j * k + y)
    through = abs((1 + reflected) * at_the_end) ** 2 * leaving.real / k
    return Scattered(reflected, through * (parity == 0))
