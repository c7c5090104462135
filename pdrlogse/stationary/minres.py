"""Paige and Saunders' MINRES, for a symmetric matrix that may be indefinite. Collective.

SciPy's version takes no inner product, and so cannot work across ranks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array
from pdrlogse.stationary.hamiltonian import LinearMap


class LinearSolution(NamedTuple):
    x: Array
    iterations: int


def minres(
    inner: Callable[[Array, Array], float],
    matrix: LinearMap,
    precondition: LinearMap,
    right_side: Array,
    *,
    tolerance: float,
    limit: int,
    radius: float = math.inf,
) -> LinearSolution:
    """It reduces the residual by the factor `tolerance`, but stops where ‖x‖ reaches the radius."""
    x = earlier_v = earlier_w = w = np.zeros_like(right_side)
    v, z = right_side, precondition(right_side)
    size = remainder = first_size = math.sqrt(max(inner(v, z), 0))
    earlier_size, earlier_cos, cos, earlier_sin, sin = 1.0, 1.0, 1.0, 0.0, 0.0
    length, iterations = 0.0, 0
    while abs(remainder) > tolerance * first_size and iterations < limit:
        iterations += 1
        # Lanczos gives a column of a tridiagonal matrix,
        basis = z / size
        diagonal = inner(image := matrix(basis), basis)
        earlier_v, v = v, image - diagonal / size * v - size / earlier_size * earlier_v
        z = precondition(v)
        next_size = math.sqrt(max(inner(v, z), 0))
        # and Givens rotations make that one of a triangular matrix.
        second_above, above = earlier_sin * size, sin * diagonal + earlier_cos * cos * size
        rotated = cos * diagonal - earlier_cos * sin * size
        if not (pivot := math.hypot(rotated, next_size)) > 0:
            break
        earlier_cos, earlier_sin, cos, sin = cos, sin, rotated / pivot, next_size / pivot
        earlier_w, w = w, (basis - second_above * earlier_w - above * w) / pivot
        earlier_x, x = x, x + cos * remainder * w
        if radius < math.inf:
            earlier_length, length = length, math.sqrt(inner(x, x))
            if length > radius:
                share = (radius - earlier_length) / (length - earlier_length)
                return LinearSolution(earlier_x + share * (x - earlier_x), iterations)
        earlier_size, size, remainder = size, next_size, -sin * remainder
    return LinearSolution(x, iterations)
