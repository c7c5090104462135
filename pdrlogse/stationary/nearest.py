"""From any field to the stationary state nearest to it, stable or not. Collective."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import largest
from pdrlogse.spelling import option
from pdrlogse.stationary.goal import Goal, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.newton import newton

# The logarithms of the factors by which a start is tried larger and smaller.
SCALINGS = (0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)


class Nearest(NamedTuple):
    stationary: Stationary
    distance: float  # from the start, with both scaled to the norm 1 and the best common phase


def find_nearest(hamiltonian: Hamiltonian, start: Array, goal: Goal) -> Nearest:
    start = real_if_possible(hamiltonian, start)
    if hamiltonian.fixed_mu is not None:
        start = start * _amplitude_for_mu(hamiltonian, start)
    found = newton(hamiltonian, start, goal)
    u = found.at.u
    overlap = math.hypot(hamiltonian.inner(start, u), hamiltonian.inner(1j * start, u))
    cosine = overlap / (hamiltonian.norm(start) * hamiltonian.norm(u))
    return Nearest(found, math.sqrt(max(2 - 2 * cosine, 0)))


def real_if_possible(hamiltonian: Hamiltonian, u: Array) -> Array:
    """A copy. A real field stays real, which halves the work and spares Newton's method a phase."""
    is_complex = largest(hamiltonian.operators.comm, float(u.imag.any()))
    return np.array(u if is_complex or hamiltonian.operators.angular_velocity else u.real)


def _amplitude_for_mu(hamiltonian: Hamiltonian, u: Array) -> float:
    """The factor nearest to 1 with which ⟨H⟩ is the fixed μ; 1 if there is none."""

    def excess(logarithm: float) -> float:
        with np.errstate(all="ignore"):
            at = hamiltonian.evaluate(u * math.exp(logarithm))
            return hamiltonian.inner(at.u, at.residual) / hamiltonian.inner(at.u, at.u)

    if not hamiltonian.norm(hamiltonian.evaluate(u).linearization):
        raise InputError(
            f"The equation is linear, so {option('chemical_potential')} does not fix a state. "
            f"Give {option('mass')}."
        )
    first = excess(0)
    for inner, outer in zip((0, *SCALINGS), SCALINGS, strict=False):
        for sign in (1, -1):
            if math.isfinite(value := excess(sign * outer)) and value * first <= 0:
                return math.exp(scipy.optimize.brentq(excess, sign * inner, sign * outer))
    return 1.0
