"""The mass above which a focusing power with p d = 2s can make the field collapse.

For α = −c = 1 it is the mass of the soliton Q of (−Δ)^s Q + Q = Q^(1 + 4s/d). We write Q as a sum
of Gaussians e^{−a r²}, between which the matrix elements of (−Δ)^s are known, and find their
coefficients by Petviashvili's iteration.
"""

import functools
import math

import numpy as np

EXPONENTS = np.geomspace(1e-6, 1e24, 134)  # wide for the algebraic tail, and narrow for a small s
LOG_RADII, LOG_SPACING = np.linspace(-50, 10, 1201, retstep=True)
MOST_ITERATIONS = 2000


@functools.cache
def critical_mass(dimensions: int, order: float) -> float:
    d, s, a, b = dimensions, order, EXPONENTS[:, None], EXPONENTS
    overlaps = (2 * np.sqrt(a * b) / (a + b)) ** (d / 2)  # the Gaussians have the mass 1
    frequencies = (4 * a * b / (a + b)) ** s * math.gamma(d / 2 + s) / math.gamma(d / 2)
    operator = overlaps * (frequencies + 1)
    gaussians = (2 * a / math.pi) ** (d / 4) * np.exp(-a * np.exp(2 * LOG_RADII))
    shells = 2 * math.pi ** (d / 2) / math.gamma(d / 2) * np.exp(d * LOG_RADII) * LOG_SPACING
    scale = np.sqrt(operator.diagonal())
    scaled = operator / np.outer(scale, scale)

    power, mass = 4 * s / d, 0.0
    coefficients = np.eye(len(b))[np.searchsorted(b, 1)]
    for _ in range(MOST_ITERATIONS):
        q = coefficients @ gaussians
        force = gaussians @ (shells * abs(q) ** power * q)
        excess = (coefficients @ operator @ coefficients) / (coefficients @ force)
        coefficients = excess ** (1 + 1 / power) * np.linalg.solve(scaled, force / scale) / scale
        last, mass = mass, float(coefficients @ overlaps @ coefficients)
        if math.isclose(mass, last, rel_tol=1e-11):
            break
    return mass
