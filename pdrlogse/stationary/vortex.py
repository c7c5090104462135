"""The stationary state with a vortex on the z axis, u ≈ f e^{imφ}. Collective.

It is no minimum: the field would lower its energy by leaving the vortex, or by breaking into
drops. So a descent would lose it, while Newton's method also finds saddles. That starts from a ring
whose radius, widths and height are chosen for the least energy. If it fails, as where the potential
is far from round, f first descends for a few iterations.
"""

import math

import numpy as np
import scipy.optimize

from pdrlogse.errors import RunError
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.stationary.descent import descend
from pdrlogse.stationary.goal import Goal, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.newton import newton

DESCENTS = (0, 4, 12)  # iterations before Newton's method, tried in turn
CLEARANCE = 0.7  # from the ring's crest to the box's edge, in its widths
HEIGHTS = 25  # at which a ring is tried in 3-D
FIT_ERROR = 0.01  # of a ring's energy, relative to its frequency; within it, z = 0 is kept
LEAST_OVERLAP = 0.85  # of the result with the ring


def find_vortex(hamiltonian: Hamiltonian, winding: int, goal: Goal) -> Stationary:
    phase = _round_phase(hamiltonian, winding)

    def project(field: Array) -> Array:
        return np.asarray((field * phase.conj()).real * phase)

    ring = _best_ring(hamiltonian, phase, abs(winding))
    attempts = []
    for iterations in DESCENTS:
        near = descend(hamiltonian, ring, goal._replace(limit=min(iterations, goal.limit)), project)
        found = newton(hamiltonian, near.at.u, goal._replace(limit=goal.limit - near.iterations))
        found = found._replace(iterations=near.iterations + found.iterations)
        if abs(hamiltonian.inner(found.at.u, ring)) >= LEAST_OVERLAP:
            if found.has_converged:
                return found
            attempts.append(found)
    if not attempts:
        raise RunError(
            f"No stationary state was found with a vortex of charge {winding} on the z axis. Use a "
            "wider box or a rounder potential, or give `stationary` a vortex to start from."
        )
    return min(attempts, key=lambda one: one.error)


def phase_deviation(hamiltonian: Hamiltonian, u: Array, winding: int) -> float:
    """The relative L² distance from the nearest field with the phase of a round vortex."""
    phase = _round_phase(hamiltonian, winding)
    return hamiltonian.norm(u - np.abs(u) * phase) / hamiltonian.norm(u)


def _round_phase(hamiltonian: Hamiltonian, winding: int) -> Array:
    x, y, *_ = hamiltonian.operators.mesh
    return np.where(np.hypot(x, y) > 0, np.exp(1j * winding * np.arctan2(y, x)), 0)


def _best_ring(hamiltonian: Hamiltonian, phase: Array, charge: int) -> Array:
    grid, (x, y, *z) = hamiltonian.operators.grid, hamiltonian.operators.mesh
    distance, spacing = np.hypot(x, y), max(basis.spacing for basis in grid.bases)
    half_width = min(grid.lengths[:2]) / 2

    def ring(logarithms: RealArray, height: float) -> Array:
        radius, core, across, *along = spacing * np.exp(logarithms)
        field = phase * (distance / np.hypot(distance, core)) ** charge
        field = field * np.exp(-(((distance - radius) / across) ** 2))
        if z:
            offset, period = z[0] - height, grid.lengths[2]
            if 2 not in grid.walled_axes:
                offset = offset - period * np.round(offset / period)
            field = field * np.exp(-((offset / along[0]) ** 2))
        return np.asarray(field / (hamiltonian.norm(field) or 1))

    def energy(logarithms: RealArray, height: float = 0) -> float:
        # A ring that the edges cut would fall into drops there. A background has no such ring.
        radius, _, across, *_ = spacing * np.exp(logarithms)
        is_cut = radius + (CLEARANCE * across if across < half_width else 0) > half_width
        if is_cut or not hamiltonian.norm(field := ring(logarithms, height)):
            return np.inf
        return hamiltonian.energy(hamiltonian.evaluate(field))

    longest, count = math.log(4 * max(grid.lengths) / spacing), 3 + len(z)
    sizes = np.linspace(1, longest, 10)
    # All ranks get the same energies, and so take the same path.
    coarse = (np.array([radius, *[width] * (count - 1)]) for radius in sizes for width in sizes)

    def refined(first: RealArray, height: float) -> RealArray:
        simplex = first - 0.5 * np.eye(count + 1, count)
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf}
        bounds = [(0, longest)] * count
        best = scipy.optimize.minimize(
            energy, first, (height,), method="Nelder-Mead", bounds=bounds, options=options
        )
        return np.asarray(best.x)

    middle = refined(min(coarse, key=energy), 0)
    if not z:
        return ring(middle, 0)
    heights = np.linspace(*grid.bounds[2], HEIGHTS).tolist()
    trials = ((np.append(middle[:-1], size), height) for size in sizes[:4] for height in heights)
    shape, height = min(trials, key=lambda trial: energy(*trial))
    shape = refined(shape, height)
    unit = hamiltonian.frequency_unit(hamiltonian.evaluate(ring(middle, 0)))
    is_lower = energy(shape, height) < energy(middle) - FIT_ERROR * unit
    return ring(shape, height) if is_lower else ring(middle, 0)
