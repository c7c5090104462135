"""Where absorbing layers line the box, be they equation.absorber or a loss in the potential."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.equation.rotation import PLANE
from pdrlogse.equation.terms.absorber import losses_of
from pdrlogse.inputs.fields import sample_key
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.solver.problem import Problem

# A loss in the potential is a layer if it lies along an edge, and leaves the middle free.
LOSSY, TAIL = 1e-2, 1e-4  # of the greatest loss along the axis
NEAR_THE_EDGE, WIDEST_SINGLE_LAYER, NARROWEST_INTERIOR = 1 / 8, 0.45, 1 / 4  # of the box
STEADY = 0.5  # of its greatest strength, that a layer must have at all times


class Layers(NamedTuple):
    """Those at the two ends of one axis. The arrays have a value for each of its points."""

    axis: int
    first: int  # the index of the first point between the layers
    last: int
    loss: RealArray  # −Im V of the layers alone
    least_loss: float  # what all of the box has beside that
    potential: RealArray  # Re V, along the lowest way through
    is_typed: bool  # whether it is a part of equation.potential


class _Profile(NamedTuple):
    """Of V along one axis, where it is least over the others."""

    potential: RealArray
    loss: RealArray


def has_typed_loss(problem: Problem) -> bool:
    case = problem.case
    formula = case.equation.formulas(len(case.grid.points)).get("potential")
    if problem.drive:
        return bool(formula and formula.is_complex)
    return np.iscomplexobj(problem.equation.sampled.get("potential", 0.0))


def find_layers(problem: Problem) -> list[Layers]:
    """With `grid.unbounded = false`, a loss is a part of the problem, and no layer. Collective."""
    built_in, found = losses_of(problem.case.equation, problem.grid), []
    if not (built_in or has_typed_loss(problem)):
        return []

    def may_be_layers(axis: int) -> bool:
        """Their error is known only for the Laplacian in a frame at rest."""
        equation = problem.equation
        return not (equation.dispersion.is_fractional or (equation.rotation and axis in PLANE))

    axes = zip(problem.case.grid.unbounded_by_axis, _profiles(problem), strict=True)
    for axis, (unbounded, (potential, loss)) in enumerate(axes):
        least_loss = float(loss.min())
        loss = loss - least_loss + built_in.get(axis, 0)
        if axis in built_in:
            free = np.flatnonzero(built_in[axis] == built_in[axis].min())
            first, last = int(free[0]), int(free[-1])
        elif may_be_layers(axis) and least_loss >= 0 and _looks_like_layers(loss, bool(unbounded)):
            first, last = _depth_with_tail(loss), len(loss) - 1 - _depth_with_tail(loss[::-1])
        else:
            continue
        if unbounded is not False:
            is_typed = axis not in built_in
            found.append(Layers(axis, first, last, loss, least_loss, potential, is_typed))
    return found


def _profiles(problem: Problem) -> list[_Profile]:
    """For each axis. Of a potential that depends on t, only what lasts counts."""
    case, axes = problem.case, range(len(problem.grid.points))
    samples: Iterable[Array] = [problem.equation.sampled.get("potential", np.zeros(()))]
    if problem.drive:
        times = problem.drive.steady_times or [0.0]
        samples = (sample_key(case, "potential", problem.decomposition, time=t) for t in times)
    by_time = [
        [_Profile(_least(problem, v.real, axis), _least(problem, -v.imag, axis)) for axis in axes]
        for v in samples
    ]
    return [_lasting(profiles) for profiles in zip(*by_time, strict=True)]


def _lasting(profiles: Sequence[_Profile]) -> _Profile:
    heights = np.array([one.potential - one.potential[len(one.potential) // 2] for one in profiles])
    losses = np.array([one.loss for one in profiles])
    strengths = np.ptp(losses, axis=1)
    loss = losses[np.argmin(strengths)]
    if strengths.min() < STEADY * strengths.max():
        loss = np.full_like(loss, losses.min())
    return _Profile(np.clip(0, heights.min(axis=0), heights.max(axis=0)), loss)


def _looks_like_layers(loss: RealArray, is_unbounded: bool) -> bool:
    """Unlike a loss that belongs to the physics, such as one that grows as x²."""
    depths = _depth(loss), _depth(loss[::-1])
    free = len(loss) - sum(depths)
    if not all(depths):
        return 0 < max(depths) < WIDEST_SINGLE_LAYER * len(loss)
    is_surely_meant = is_unbounded or np.count_nonzero(loss == 0) > 2
    return free >= (2 if is_surely_meant else NARROWEST_INTERIOR * len(loss))


def _least(problem: Problem, values: Array, axis: int) -> RealArray:
    """Over the other axes, for each point of one."""
    part, least = problem.decomposition.subdomain, np.full(problem.grid.points[axis], math.inf)
    if part.size:
        others = tuple(other for other in range(len(part.shape)) if other != axis)
        least[part.box[axis]] = np.broadcast_to(values, part.shape).min(axis=others)
    problem.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    return least


def _depth(loss: RealArray) -> int:
    """How many points from the first on belong to a layer."""
    is_lossy = loss > LOSSY * loss.max()
    if not is_lossy[: math.ceil(NEAR_THE_EDGE * len(loss))].any():
        return 0
    outer = int(np.argmax(is_lossy))
    return outer + int(np.argmin(np.append(is_lossy[outer:], False)))


def _depth_with_tail(loss: RealArray) -> int:
    """Waves meet the tail of a smooth layer first. The two may take half of the interior."""
    depth = _depth(loss)
    room = (len(loss) - depth - _depth(loss[::-1])) // 4
    tail = loss[depth : depth + min(depth // 4, room)]
    return depth + int(np.argmin(np.append(tail > TAIL * loss.max(), False)))
