"""The local terms of  i u_t + Δu = f(u),  f(u) = (λ L(ρ) + V) u,  ρ = |u|².

    regularization   L(ρ)             energy density G(ρ), with G′ = L + 1
    shift            ln((ε + √ρ)²)    2ε√ρ + (ρ − ε²) L
    square           ln(ε² + ρ)       (ρ + ε²) L − ε² ln ε²

The energy is  E = h Σ [ |∇u|² + λ G(ρ) + V ρ ].
"""

import math

import numpy as np

from pdrlogse.arrays import Complex, Real
from pdrlogse.equation.elementary import log
from pdrlogse.jit import inline, kernel
from pdrlogse.spectral.sums import dot

# (λ, ε, 1 for "square" and 0 for "shift"). Numba unpacks plain tuples faster than named ones.
Law = tuple[float, float, float]


class Equation:
    """The law and the potential on this rank's lines, in the form that kernels take."""

    def __init__(
        self, strength: float, epsilon: float, regularization: str, potential: Real | None, n: int
    ) -> None:
        self.strength = strength
        self.epsilon = epsilon
        self.law: Law = (strength, epsilon, float(regularization == "square"))
        # One line of zeros stands for all lines, so kernels need no version without V.
        self.potential = np.zeros((1, n)) if potential is None else potential.reshape(-1, n)


@inline
def row_of(potential: Real, line: int) -> int:
    """Where the potential of a line is."""
    return min(line, len(potential) - 1)


@inline
def logarithm(law: Law, density: float) -> float:
    """L(ρ)."""
    _, epsilon, square = law
    argument = epsilon * epsilon + density if square else epsilon + math.sqrt(density)
    return (2.0 - square) * log(argument)


@inline
def energy_density(law: Law, density: float, level: float) -> float:
    """G(ρ), given level = L(ρ)."""
    _, epsilon, square = law
    floor = epsilon * epsilon
    if square:
        return (density + floor) * level - 2.0 * floor * log(epsilon)
    return 2.0 * epsilon * math.sqrt(density) + (density - floor) * level


@inline
def frequency(law: Law, potential: float, u: complex) -> float:
    """f(u)/u = λ L + V."""
    return law[0] * logarithm(law, dot(u, u)) + potential


@kernel
def nonlinearity(fields: Complex, result: Complex, law: Law, potential: Real, first: int) -> None:
    """result = f(fields), on a block whose first line is `first`."""
    for field in range(len(fields)):
        for line in range(fields.shape[1]):
            row = row_of(potential, first + line)
            for j in range(fields.shape[2]):
                u = fields[field, line, j]
                result[field, line, j] = frequency(law, potential[row, j], u) * u


@kernel
def frequencies(u: Real, result: Real, law: Law, potential: Real) -> None:
    """result = f(u)/u, for a real field on all of the rank's lines."""
    for line in range(u.shape[0]):
        row = row_of(potential, line)
        for j in range(u.shape[1]):
            result[line, j] = frequency(law, potential[row, j], u[line, j])
