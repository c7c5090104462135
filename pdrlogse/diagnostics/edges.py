"""What the edges of the box mean for a field. Collective.

A field that fades towards the edges of an axis stands for one on the whole line, and is wrong once
it reaches them. So is one that does not fade, if it or a potential has a kink where the edges meet.
Any other is truly periodic, unless it jumps there. At a wall, a field meets its mirror image, so
there it can only jump. `grid.unbounded` overrules the guess. Absorbing layers, and a background
that stands for an endless one, are watched in `boundary.py`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.equation.drive import sample_times
from pdrlogse.equation.rotation import PLANE
from pdrlogse.inputs.fields import sample_key
from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import largest
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.basis import Cosine, Walls
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.sums import exact_sums

FADED = 5e-4  # of the mass near the edges, where a uniform field has 1/16
FADING = 0.3  # of the field's root-mean-square size, on one side of the edge
SMALLEST_JUMP = 1e-4  # of the field's size at the edge
SMALLEST_KINK = 0.03  # the slope's jump times the box's length, in units of that size
NODE = 1e-3  # of that size too
STANDING_OUT = 4  # how much larger differences must be across the edge than beside it
ORDER, PLANES = 6, 8  # of the differences, and on either side of the edge


class Edges(NamedTuple):
    localised: str  # the axes whose edges the field should stay clear of
    jumps: dict[str, float]  # the field's root-mean-square jump across the edges of other axes


class _Seam(NamedTuple):
    """Root-mean-square values over the edge of an axis."""

    size: float  # on the side where the field is larger
    least_size: float  # on the other
    jump: float  # 0 unless it stands out
    kink: float  # likewise; a jump counts as a kink too
    is_node: bool  # whether the values change their sign just there, as at a dark soliton


def examine_edges(problem: Problem, state: StepState) -> Edges:
    decomposition, integrals = problem.decomposition, state.measured.points
    localised, jumps = "", {}
    for axis, unbounded in enumerate(problem.case.grid.unbounded_by_axis):
        name, is_periodic = AXES[axis], axis not in problem.grid.walled_axes
        if problem.equation.rotation and axis in PLANE:  # no periodic field can be turned
            localised += name
            continue
        may_be_open = is_periodic if unbounded is None else unbounded
        if integrals.axes[axis].edge_mass < FADED * integrals.mass:
            localised += name * may_be_open
            continue
        if isinstance(problem.grid.bases[axis], Cosine):
            continue  # its mirror image meets it, at worst in a kink
        seams = [_seam(decomposition, state.u, axis)]
        if not is_periodic:
            seams.append(_seam(decomposition, state.u, axis, at_upper_wall=True))
        seam = max(seams, key=lambda one: one.jump)
        is_fading = seam.least_size < FADING * math.sqrt(integrals.mass / problem.grid.volume)
        if not is_fading and seam.jump > SMALLEST_JUMP * seam.size:
            jumps[name] = seam.jump
        elif may_be_open and (
            (unbounded and is_fading)
            or (seam.kink > SMALLEST_KINK * seam.size and not seam.is_node)
            or _potential_has_kink(problem, axis)
        ):
            localised += name
    return Edges(localised, jumps)


def assumptions(problem: Problem, open_axes: str) -> list[str]:
    """For the log, what was guessed of the periodic axes. `open_axes` stand for whole lines."""
    grid = problem.grid
    periodic = [AXES[axis] for axis in range(len(grid.points)) if axis not in grid.walled_axes]
    if problem.case.grid.unbounded is not None or not periodic:
        return []
    if not (rings := " and ".join(name for name in periodic if name not in open_axes)):
        return ["grid.unbounded is not set. The box is assumed to represent an unbounded domain."]
    return [
        f"grid.unbounded is not set. The domain is assumed to be periodic in {rings}, because the "
        "field does not decay there. You will get no warning if waves cross the boundary. If the "
        "box represents an unbounded domain, set grid.unbounded to true."
    ]


def _potentials(problem: Problem) -> Iterator[Array]:
    case = problem.case
    yield from problem.equation.sampled.values()
    for key, formula in case.equation.formulas(len(case.grid.points)).items():
        for time in sample_times(case.time.end, 3) if "t" in formula.uses else ():
            yield sample_key(case, key, problem.decomposition, time=time)


def _potential_has_kink(problem: Problem, axis: int) -> bool:
    comm = problem.comm
    for values in (potential.real for potential in _potentials(problem)):
        extremes = comm.allgather([values.min(), values.max()] if values.size else [])
        spread = np.ptp(np.concatenate(extremes))
        if _seam(problem.decomposition, values, axis).kink > SMALLEST_KINK * spread > 0:
            return True
    return False


def _planes(decomposition: Decomposition, values: Array, axis: int, at_upper_wall: bool) -> Array:
    """On both sides of an edge, as the basis continues the values."""
    basis = decomposition.grid.bases[axis]
    if not isinstance(basis, Walls):
        return decomposition.planes(values, axis, np.arange(-PLANES, PLANES) % basis.points)
    inward = np.minimum(np.arange(PLANES), basis.points - 1)
    indices = basis.mirrored_indices()[inward] if at_upper_wall else inward
    inside = decomposition.planes(values, axis, indices)
    return np.concatenate([basis.parity * inside[::-1], inside])


def _seam(
    decomposition: Decomposition, values: Array, axis: int, at_upper_wall: bool = False
) -> _Seam:
    comm, points = decomposition.comm, decomposition.grid.points[axis]
    planes = _planes(decomposition, values, axis, at_upper_wall)

    def mean_squares(order: int) -> Array:
        """Of the differences of this order, plane by plane."""
        sums = exact_sums(comm, np.abs(np.diff(planes, order, axis=0)) ** 2)
        return np.array([total / (decomposition.grid.size // points) for total in sums])

    # These show how far each plane is from what the six before it lead one to expect.
    surprises = mean_squares(ORDER)
    first = PLANES - ORDER  # the one that ends on the lower edge
    spanning, beside = surprises[first:PLANES], surprises[[first - 1, PLANES, PLANES + 1]]
    usual = STANDING_OUT**2 * beside.max()
    sides = np.sqrt(mean_squares(0)[PLANES - 1 : PLANES + 1])
    even_part = np.abs(planes[PLANES - 1] + planes[PLANES + 1]) + np.abs(planes[PLANES])
    return _Seam(
        is_node=largest(comm, even_part.max(initial=0)) < NODE * sides.max(),
        size=sides.max(),
        least_size=sides.min(),
        jump=math.sqrt(spanning[0]) if spanning[0] > usual else 0.0,
        # A jump J in the slope gives h J (1, −4, 6, −4, 1), whose squares add up to 70 h² J².
        kink=points * math.sqrt(spanning.sum() / 70) if spanning.max() > usual else 0.0,
    )
