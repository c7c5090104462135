"""The least energy at fixed mass that descents from several starts can find. Collective.

A descent keeps the symmetries of its start, and so can end on a saddle. Its result is therefore
disturbed, and descended from again, until that no longer lowers the energy.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.stationary.descent import descend
from pdrlogse.stationary.goal import Goal, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian, LinearMap
from pdrlogse.stationary.lattices import lattices_for
from pdrlogse.stationary.newton import BASIN, newton
from pdrlogse.stationary.starts import starts_for

DISTURBANCE = 0.3  # of u
WAVES = 12  # in a random disturbance
FIRST_LOOK = 3e-5  # the residual at which a descent may be seen to head for a known minimum
ROUGH_TOLERANCE = 1e-6  # of the residual, at which the energy is good to its square
# Differences of the energy per mass, relative to the state's frequency: one that counts as lower,
# and one that is listed as another minimum.
LOWER, DISTINCT = 1e-9, 1e-6
MOST_SADDLES = 20
NEWTONS_SHARE = 5  # times the limit on a descent, as an iteration of MINRES is cheaper


class Restriction(NamedTuple):
    """To the fields of some symmetry."""

    project: LinearMap = np.asarray
    prepare: LinearMap = np.asarray  # makes such a field of a positive one


class Minimum(NamedTuple):
    """A local minimum of the energy, as listed in `StationaryState.other_minima`.

    Attributes:
        energy: Its energy.
        chemical_potential: Its chemical potential μ.
        center: Its center of mass, with one coordinate for each axis.
    """

    energy: float
    chemical_potential: float
    center: tuple[float, ...]


class Minima(NamedTuple):
    lowest: Stationary
    others: list[Minimum]
    starts: int


def minimise(
    hamiltonian: Hamiltonian,
    start: Array,
    goal: Goal,
    restriction: Restriction,
    has_collapsed: Callable[[Array], bool],
) -> Minima:
    """The goal's limit is for each descent. Of equal minima, the one from `start` is kept."""
    project, prepare = restriction
    gaussians = starts_for(hamiltonian, prepare)
    rough_tolerance = max(goal.tolerance, ROUGH_TOLERANCE)
    first_goal = goal.part(0, 1 + len(gaussians), "start 1")
    best = descend(hamiltonian, prepare(start), first_goal, project)
    best = _past_saddles(hamiltonian, best, first_goal, project)
    if not math.isfinite(best.error) or has_collapsed(best.at.u):
        return Minima(best, [], 1)
    least, unit = hamiltonian.energy(best.at), hamiltonian.frequency_unit(best.at)
    minima = {least: _described(hamiltonian, best)} if best.has_converged else {}

    def is_known(found: Stationary) -> bool:
        energy = hamiltonian.energy(found.at)
        return energy > least - LOWER * unit and any(
            abs(energy - other) < DISTINCT * unit for other in minima
        )

    first = best.at.u
    lattices = lattices_for(hamiltonian, first)
    count = 1 + len(gaussians) + len(lattices)
    starts = itertools.chain(
        (prepare(gaussian.values(hamiltonian.operators)) for gaussian in gaussians),
        (prepare(lattice.imprinted(hamiltonian, first)) for lattice in lattices),
    )
    for index, field in enumerate(starts, 1):
        its_goal = goal.part(index, count, f"start {index + 1} of {count}")
        rough = its_goal._replace(tolerance=rough_tolerance)
        found = descend(hamiltonian, field, rough._replace(tolerance=FIRST_LOOK), project)
        if not is_known(found):
            found = _continued(hamiltonian, found, rough, project)
        if not is_known(found):
            found = _past_saddles(hamiltonian, found, rough, project)
        if not math.isfinite(found.error) or is_known(found) or has_collapsed(found.at.u):
            continue
        if hamiltonian.energy(found.at) < least + LOWER * unit * (-1 if best.has_converged else 1):
            best = found = _continued(hamiltonian, found, its_goal, project)
            least, unit = hamiltonian.energy(best.at), hamiltonian.frequency_unit(best.at)
        if found.has_converged:
            minima[hamiltonian.energy(found.at)] = _described(hamiltonian, found)
    others = [minima[energy] for energy in sorted(minima) if energy > least + DISTINCT * unit]
    return Minima(best, others, count)


def minimise_in_rotation(
    hamiltonian: Hamiltonian,
    start: Array,
    goal: Goal,
    restriction: Restriction,
    has_collapsed: Callable[[Array], bool],
) -> Minima:
    """Newton's method finishes the search.

    Only the grid gives a lattice of vortices a direction, and a descent would take ages to turn it.
    """
    rough = goal._replace(tolerance=max(goal.tolerance, ROUGH_TOLERANCE))
    minima = minimise(hamiltonian, start, rough, restriction, has_collapsed)
    best = minima.lowest._replace(has_converged=False)
    if best.error < BASIN:
        found = newton(hamiltonian, best.at.u, goal._replace(limit=NEWTONS_SHARE * goal.limit))
        rise = hamiltonian.energy(found.at) - hamiltonian.energy(best.at)
        if rise < DISTINCT * hamiltonian.frequency_unit(best.at):
            best = found._replace(
                iterations=best.iterations + found.iterations, saddles=best.saddles
            )
    return minima._replace(lowest=best)


def _described(hamiltonian: Hamiltonian, found: Stationary) -> Minimum:
    u, energy = found.at.u, hamiltonian.energy(found.at) + hamiltonian.offset
    center = tuple(hamiltonian.inner(u, x * u) for x in hamiltonian.operators.mesh)
    return Minimum(hamiltonian.mass * energy, found.chemical_potential(hamiltonian), center)


def _continued(
    hamiltonian: Hamiltonian, earlier: Stationary, goal: Goal, project: LinearMap
) -> Stationary:
    found = descend(hamiltonian, earlier.at.u, goal, project)
    iterations = earlier.iterations + found.iterations
    return found._replace(iterations=iterations, saddles=earlier.saddles)


def _past_saddles(
    hamiltonian: Hamiltonian, found: Stationary, goal: Goal, project: LinearMap
) -> Stationary:
    rough = goal._replace(tolerance=max(goal.tolerance, ROUGH_TOLERANCE))
    while found.has_converged and found.saddles < MOST_SADDLES:
        trials = (
            descend(hamiltonian, found.at.u * factor, rough, project)
            for factor in _disturbances(hamiltonian, seed=found.saddles)
        )
        bar = hamiltonian.energy(found.at) - LOWER * hamiltonian.frequency_unit(found.at)
        lower = next((one for one in trials if hamiltonian.energy(one.at) < bar), None)
        if not lower:
            break
        iterations = found.iterations + lower.iterations
        lower = lower._replace(iterations=iterations, saddles=found.saddles + 1)
        found = _continued(hamiltonian, lower, goal, project)
    return found


def _disturbances(hamiltonian: Hamiltonian, seed: int) -> Iterator[RealArray]:
    """Smooth, periodic factors: first one that favours the box's middle, then one at random."""
    axes = zip(hamiltonian.operators.mesh, hamiltonian.operators.grid.bases, strict=True)
    angles = [2 * math.pi * (x - basis.low) / basis.length for x, basis in axes]
    yield np.exp(-DISTURBANCE * sum(map(np.cos, angles)))
    random = np.random.default_rng(seed)
    waves = (
        np.cos(sum(random.integers(-m, m + 1) * angle for angle in angles) + random.uniform(0, 7))
        for m in range(1, WAVES + 1)
    )
    yield np.exp(DISTURBANCE * sum(waves) / math.sqrt(WAVES))
