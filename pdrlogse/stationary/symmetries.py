"""The continuous symmetries of the equation that a stationary state breaks. Collective.

Each has a generator X, such as i or ∂/∂x, and Xφ is a mode of frequency 0. A translation or a
rotation counts if it leaves the potential unchanged wherever the state is, and moves nothing into
a wall. A rotation must also move nothing across a periodic edge. A rotating frame leaves only the
motions along and around the z axis.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.equation.measurement import EDGE_SHARE
from pdrlogse.equation.rotation import PLANE
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.runtime.parallel import largest, on_root
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate
from pdrlogse.stationary.operators import Operators

# The change of the potential over the state's own length, relative to its frequency, that counts
# as none. It is the larger one where the grid is coarse, since the derivatives then err.
LEAST_CHANGE, MOST_CHANGE = 1e-8, 1e-6
CHANGE_PER_ROUGHNESS = 1e-4
EDGE_MASS = 1e-5  # of Xφ
# The size of Xφ beside the earlier generators, with X scaled to the state's own length. Between
# these two it may be an error of the grid, as L_z φ − φ is for a vortex.
CLEARLY_NEW, NOT_NEW = 0.1, 1e-5


class Generator(NamedTuple):
    name: str
    field: Array  # Xφ, orthonormal in the real inner product


class _Motion(NamedTuple):
    """Σ velocity · ∂/∂x, over some axes."""

    velocities: dict[int, RealArray | float]
    watched_axes: list[int]  # whose edges nothing may cross

    def of(self, operators: Operators, field: Array) -> Array:
        terms = (v * operators.derivative(field, axis) for axis, v in self.velocities.items())
        return np.asarray(sum(terms))


def generators_of(hamiltonian: Hamiltonian, at: Iterate) -> list[Generator]:
    found = [Generator("phase", 1j * at.u)]
    for name, field in _symmetric_motions(hamiltonian, at):
        for earlier in found:
            field = field - hamiltonian.inner(earlier.field, field) * earlier.field
        size = hamiltonian.norm(field)
        if size > CLEARLY_NEW or (size > NOT_NEW and _costs_no_energy(hamiltonian, at, field)):
            found.append(Generator(name, field / size))
    return found


def _near_edges(operators: Operators, axes: list[int]) -> Array:
    """Whether each point is near an edge of any of these axes."""
    box = operators.decomposition.subdomain.box
    is_near = np.zeros(operators.decomposition.subdomain.shape, bool)
    indices = np.ix_(*(np.arange(cut.start, cut.stop) for cut in box))
    for axis in axes:
        is_near |= operators.grid.bases[axis].outermost_points(EDGE_SHARE, indices[axis]) > 0
    return is_near


def _costs_no_energy(hamiltonian: Hamiltonian, at: Iterate, field: Array) -> bool:
    kinetic = hamiltonian.inner(field, hamiltonian.operators.dispersed(field))
    return abs(hamiltonian.inner(field, hamiltonian.jacobian(at)(field))) < kinetic / 4


def _symmetric_motions(hamiltonian: Hamiltonian, at: Iterate) -> Iterator[tuple[str, Array]]:
    """Also combinations, such as a translation along a diagonal or a rotation off the middle."""
    operators, translations = hamiltonian.operators, _translations(hamiltonian, at)
    motions = [*translations, *_rotations(operators)]
    moved = [motion.of(operators, at.u) for motion in motions]
    pairs = zip(motions, moved, strict=True)
    at_edges = [_near_edges(operators, motion.watched_axes) * field for motion, field in pairs]
    faults = _gram(hamiltonian, _changes_of_potential(hamiltonian, at, motions))
    roughness = hamiltonian.error(at, operators.roughness(at.u))
    allowed = min(max(CHANGE_PER_ROUGHNESS * roughness, LEAST_CHANGE), MOST_CHANGE)
    faults = faults / allowed**2 + _gram(hamiltonian, at_edges) / EDGE_MASS
    for name, count in (("translation", len(translations)), ("rotation", len(motions))):
        for weights in _faultless(operators, faults[:count, :count]):
            yield name, np.asarray(sum(w * one for w, one in zip(weights, moved, strict=False)))


def _faultless(operators: Operators, faults: RealArray) -> RealArray:
    """Rows of weights. Single motions come first, as they are the easiest to read."""
    sizes, combinations = on_root(operators.comm, lambda: np.linalg.eigh(faults))
    return np.concatenate([np.eye(len(faults))[faults.diagonal() < 1], combinations.T[sizes < 1]])


def _translations(hamiltonian: Hamiltonian, at: Iterate) -> list[_Motion]:
    """By the state's own length."""
    operators, grid = hamiltonian.operators, hamiltonian.operators.grid
    kinetic = hamiltonian.inner(at.u, at.dispersed) / operators.lowest_frequency
    length = max(grid.lengths) / (math.pi * (kinetic + 1) ** (0.5 / operators.dispersion.order))
    axes = range(len(PLANE) if operators.angular_velocity else 0, len(grid.points))
    return [_Motion({axis: length}, [axis] * (axis in grid.walled_axes)) for axis in axes]


def _rotations(operators: Operators) -> list[_Motion]:
    """By one radian."""
    axes = zip(operators.mesh, operators.grid.bounds, strict=True)
    x = [line - sum(ends) / 2 for line, ends in axes]
    if operators.angular_velocity:
        x = [operators.mesh[axis] for axis in PLANE]
    pairs = itertools.combinations(range(len(x)), 2)
    return [_Motion({a: -x[b], b: x[a]}, [a, b]) for a, b in pairs]


def _changes_of_potential(
    hamiltonian: Hamiltonian, at: Iterate, motions: list[_Motion]
) -> list[Array]:
    """ρ XV, as X(Vρ) − V Xρ, since a trap is not periodic.

    Blurring removes the grid's error, and a weight removes what is left of it at the box's edges.
    """
    operators = hamiltonian.operators
    potential = np.minimum(hamiltonian.static_potential, 100 * operators.highest_frequency)
    density = np.abs(at.u) ** 2
    density = density / hamiltonian.norm(density)
    blur = 2 * max(basis.spacing for basis in operators.grid.bases)
    changes = (
        motion.of(operators, potential * density) - potential * motion.of(operators, density)
        for motion in motions
    )
    size = np.abs(at.u)
    weight = size / (largest(operators.comm, size.max(initial=0)) * hamiltonian.frequency_unit(at))
    return [weight * operators.blurred(change, blur) for change in changes]


def _gram(hamiltonian: Hamiltonian, fields: list[Array]) -> RealArray:
    return np.array([[hamiltonian.inner(a, b) for b in fields] for a in fields])
