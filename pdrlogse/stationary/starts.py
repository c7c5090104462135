"""Gaussians from which to look for the least energy, chosen from the potential and the walls.

They sit in the deepest wells, and on the Neumann walls, where half a soliton costs less than a
whole one. Each has a width at which its energy is least. Collective.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.runtime.parallel import largest
from pdrlogse.spectral.basis import Basis, Cosine, Sine, Walls
from pdrlogse.spectral.resample import axis_by_axis
from pdrlogse.stationary.hamiltonian import Hamiltonian, LinearMap
from pdrlogse.stationary.operators import Operators

MOST_STARTS = 8
MOST_WELLS = 12  # of the potential itself, and as many of the blurred one
WIDTH_RATIO = 1.5  # between the widths that are tried
SAME = 1e-9  # relative difference of two energies or potentials, which marks mirror images

Place = tuple[float, ...]


class Gaussian(NamedTuple):
    center: Place
    width: float

    def values(self, operators: Operators) -> RealArray:
        axes = zip(operators.mesh, operators.grid.bases, self.center, strict=True)
        return np.asarray(math.prod(_profile(*axis, self.width) for axis in axes))


class _Trial(NamedTuple):
    energy: float
    frequency_unit: float
    gaussian: Gaussian


def starts_for(hamiltonian: Hamiltonian, prepare: LinearMap) -> list[Gaussian]:
    """The most promising first. `prepare` gives a field the symmetry that is asked for."""
    operators, potential = hamiltonian.operators, hamiltonian.static_potential
    wells = _wells(operators, potential)
    trials = [one for place in wells for one in _trials_at(hamiltonian, place, prepare)]
    # A wide state feels the potential's mean, and may prefer a shallow well to a deep, narrow one.
    blurred = _blurred(operators, potential, min(trials).gaussian.width) if trials else potential
    others = dict.fromkeys([*_wells(operators, blurred), *_on_walls(operators, blurred)])
    for place in (one for one in others if one not in wells):
        trials += _trials_at(hamiltonian, place, prepare)
    distinct: list[_Trial] = []
    for trial in sorted(trials):
        if not distinct or trial.energy - distinct[-1].energy > SAME * trial.frequency_unit:
            distinct.append(trial)
    return [trial.gaussian for trial in distinct[:MOST_STARTS]]


def _profile(x: RealArray, basis: Basis, center: float, width: float) -> RealArray:
    """It joins smoothly across a periodic edge, and vanishes at a Dirichlet wall."""
    distance, radius = x - center, basis.length / math.pi
    if not isinstance(basis, Walls):
        distance = radius * np.sin(distance / radius)
    profile = np.exp(-0.5 * (distance / max(width, basis.spacing)) ** 2)
    return profile * np.sin((x - basis.low) / radius) if isinstance(basis, Sine) else profile


def _trials_at(hamiltonian: Hamiltonian, place: Place, prepare: LinearMap) -> Iterator[_Trial]:
    """One for each width at which the energy has a local minimum."""
    grid, trials = hamiltonian.operators.grid, list[_Trial]()
    narrowest, widest = min(basis.spacing for basis in grid.bases), max(grid.lengths)
    count = 2 + round(math.log(widest / narrowest, WIDTH_RATIO))
    for width in np.geomspace(narrowest, widest, count).tolist():
        gaussian = Gaussian(place, width)
        if hamiltonian.norm(field := prepare(gaussian.values(hamiltonian.operators))) > 0:
            at = hamiltonian.evaluate(field)
            trials.append(_Trial(hamiltonian.energy(at), hamiltonian.frequency_unit(at), gaussian))
    for index, trial in enumerate(trials):
        if trial is min(trials[max(index - 1, 0) : index + 2]):
            yield trial


def _blurred(operators: Operators, potential: RealArray, width: float) -> RealArray:
    # A high wall would bury the wells in its round-off, and a Dirichlet wall would look like one.
    values = np.minimum(potential, operators.highest_frequency)
    weights = operators.blurred(np.ones_like(values), width / math.sqrt(2))
    step = SAME * largest(operators.comm, values.max(initial=0))
    blurred = operators.blurred(values, width / math.sqrt(2)) / np.maximum(weights, SAME)
    return np.round(blurred / step) if step else values


def _wells(operators: Operators, potential: RealArray) -> list[Place]:
    decomposition, bases = operators.decomposition, operators.grid.bases

    def least_nearby(lines: Array, axis: int) -> Array:
        index, count = np.arange(bases[axis].points), bases[axis].points
        has_walls = isinstance(bases[axis], Walls)
        sides = (index + 1, index - 1)
        neighbours = (side.clip(0, count - 1) if has_walls else side % count for side in sides)
        return np.asarray(np.minimum.reduce([lines, *(lines.take(n, axis) for n in neighbours)]))

    axes = list(reversed(range(len(bases))))
    nearby = axis_by_axis(decomposition, potential, decomposition.subdomain, axes, least_nearby)
    return _lowest_places(operators, potential, potential <= nearby, MOST_WELLS)


def _on_walls(operators: Operators, potential: RealArray) -> Iterator[Place]:
    """The lowest place on each Neumann wall, and on each edge and corner where such walls meet."""
    bases = operators.grid.bases
    choices = ([None, 0, one.points - 1] if isinstance(one, Cosine) else [None] for one in bases)
    for ends in itertools.product(*choices):
        if walls := {axis: end for axis, end in enumerate(ends) if end is not None}:
            is_on_them = np.ones(potential.shape, bool)
            for axis, end in walls.items():
                is_on_them &= operators.mesh[axis] == bases[axis].coordinates()[end]
            for place in _lowest_places(operators, potential, is_on_them, 1):
                yield tuple(
                    operators.grid.bounds[axis][bool(walls[axis])] if axis in walls else x
                    for axis, x in enumerate(place)
                )


def _lowest_places(
    operators: Operators, values: RealArray, is_allowed: Array, count: int
) -> list[Place]:
    """Of places with equal values, only the one nearest to the box's middle."""
    grid, indices = operators.grid, np.argwhere(is_allowed)
    indices += np.array(operators.decomposition.subdomain.start)
    distances = ((2 * indices - np.array(grid.points)) ** 2).sum(axis=1)

    def lowest(rows: RealArray) -> RealArray:
        rows = rows[np.lexsort(rows.T[::-1])]
        return np.asarray(rows[np.unique(rows[:, 0], return_index=True)[1][:count]])

    own = lowest(np.column_stack([values[is_allowed], distances, indices]))
    chosen = lowest(np.concatenate(operators.comm.allgather(own)))[:, -len(grid.points) :]
    columns = (basis.coordinates_at(one) for basis, one in zip(grid.bases, chosen.T, strict=True))
    return list(zip(*(column.tolist() for column in columns), strict=True))
