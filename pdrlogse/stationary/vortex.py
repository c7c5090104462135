"""The stationary state with a vortex on the z axis, u ≈ f e^{imφ}. Collective.

It is no minimum: the field would lower its energy by leaving the vortex, or by breaking into
drops. So a descent would lose it, while Newton's method also finds saddles. That starts from a ring
whose radius and widths are chosen for the least energy. If it fails, as where the potential is far
from round, f first descends for a few iterations.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.optimize

from pdrlogse.errors import RunError
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.stationary.functional import EnergyFunctional, Iterate
from pdrlogse.stationary.minimiser import Stationary, descend

DESCENTS = (0, 4, 12)  # iterations before Newton's method, tried in turn
LINEAR_TOLERANCE = 1e-2  # by which each Newton step's equation reduces its residual
NUDGE = 1e-5  # of u, for the derivative of the effective potential
SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)  # of a Newton step, tried in turn
LEAST_OVERLAP = 0.85  # of the result with the ring


def find_vortex(
    functional: EnergyFunctional, winding: int, tolerance: float, limit: int
) -> Stationary:
    x, y, *_ = functional.mesh
    phase = np.where(np.hypot(x, y) > 0, np.exp(1j * winding * np.arctan2(y, x)), 0)

    def project(field: Array) -> Array:
        return np.asarray((field * phase.conj()).real * phase)

    ring = _best_ring(functional, phase, abs(winding))
    attempts = []
    for iterations in DESCENTS:
        near = descend(functional, ring, tolerance, min(iterations, limit), project)
        found = _newton(functional, near, tolerance, limit)
        if abs(functional.inner(found.u, ring)) >= LEAST_OVERLAP:
            if found.residual <= tolerance:
                return found
            attempts.append(found)
    if not attempts:
        raise RunError(
            f"No stationary state was found with a vortex of charge {winding} on the z axis. Use a "
            "wider box, or a potential that is nearer to round."
        )
    return min(attempts, key=lambda one: one.residual)


def _best_ring(functional: EnergyFunctional, phase: Array, charge: int) -> Array:
    x, y, *z = functional.mesh
    distance = np.hypot(x, y)

    def ring(logarithms: RealArray) -> Array:
        radius, core, across, *along = np.exp(logarithms)
        field = phase * (distance / np.hypot(distance, core)) ** charge
        field = field * np.exp(-(((distance - radius) / across) ** 2))
        field = field * (np.exp(-((z[0] / along[0]) ** 2)) if z else 1)
        return np.asarray(field / (functional.norm(field) or 1))

    def energy(logarithms: RealArray) -> float:
        found = functional.invariants(ring(logarithms))
        return found.energy if found.mass else np.inf

    shortest = math.log(max(basis.spacing for basis in functional.grid.bases))
    longest, count = math.log(4 * max(functional.grid.lengths)), 3 + len(z)
    sizes = np.linspace(shortest + 1, longest, 10)
    # All ranks get the same energies, and so take the same path.
    coarse = (np.array([radius, *[width] * (count - 1)]) for radius in sizes for width in sizes)
    first = min(coarse, key=energy)
    simplex = first - 0.5 * np.eye(count + 1, count)
    best = scipy.optimize.minimize(
        energy,
        first,
        method="Nelder-Mead",
        bounds=[(shortest, longest)] * count,
        options={"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf},
    )
    return ring(best.x)


def _newton(
    functional: EnergyFunctional, start: Stationary, tolerance: float, limit: int
) -> Stationary:
    """`limit` counts the descent's iterations, and those that solve for Newton's steps."""
    current, iterations = functional.evaluate(start.u), start.iterations
    while (residual := functional.norm(current.residual)) > tolerance and iterations < limit:
        step, spent = _newton_step(functional, current, limit - iterations)
        iterations += spent
        trials = (functional.evaluate(current.u - share * step) for share in SHARES)
        better = next((one for one in trials if functional.norm(one.residual) < residual), None)
        if not better:
            break
        current = better
    return Stationary(current.u, current.mu, residual, iterations)


def _newton_step(functional: EnergyFunctional, at: Iterate, limit: int) -> tuple[Array, int]:
    above, below = (
        functional.effective_potential(factor * at.u) for factor in (1 + NUDGE, 1 - NUDGE)
    )
    by_modulus, direction = (above - below) / (2 * NUDGE), np.exp(1j * np.angle(at.u))

    def jacobian(change: Array) -> Array:
        change = functional.tangent(at.u, change)
        stretch = (change * direction.conj()).real * direction
        local = (at.effective_potential - at.mu) * change + by_modulus * stretch
        return functional.tangent(at.u, functional.dispersed(change) + local)

    step, iterations = _minres(
        functional, jacobian, functional.preconditioner(at), at.residual, limit
    )
    return functional.tangent(at.u, step), iterations


def _minres(
    functional: EnergyFunctional,
    matrix: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right_side: Array,
    limit: int,
) -> tuple[Array, int]:
    """Paige and Saunders' method for an indefinite matrix. SciPy's cannot work across ranks."""
    solution = earlier_v = earlier_w = w = np.zeros_like(right_side)
    v, z = right_side, precondition(right_side)
    size = remainder = first_size = functional.inner(v, z) ** 0.5
    earlier_size, earlier_cos, cos, earlier_sin, sin, iterations = 1.0, 1.0, 1.0, 0.0, 0.0, 0
    while abs(remainder) > LINEAR_TOLERANCE * first_size and iterations < limit:
        # Lanczos gives a column of a tridiagonal matrix,
        basis = z / size
        diagonal = functional.inner(image := matrix(basis), basis)
        earlier_v, v = v, image - diagonal / size * v - size / earlier_size * earlier_v
        z = precondition(v)
        next_size = max(functional.inner(v, z), 0) ** 0.5
        # and Givens rotations make that one of a triangular matrix.
        second_above, above = earlier_sin * size, sin * diagonal + earlier_cos * cos * size
        rotated = cos * diagonal - earlier_cos * sin * size
        pivot = float(np.hypot(rotated, next_size))
        earlier_cos, earlier_sin, cos, sin = cos, sin, rotated / pivot, next_size / pivot
        earlier_w, w = w, (basis - second_above * earlier_w - above * w) / pivot
        solution = solution + cos * remainder * w
        earlier_size, size, remainder, iterations = (
            size,
            next_size,
            -sin * remainder,
            iterations + 1,
        )
    return solution, iterations
