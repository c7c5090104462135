"""The strips that a case asks for, and whether its step and its grid allow them."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.case.loading import load_case
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.schemes import scheme_for
from pdrlogse.schemes.halo import USUAL_HALO, courant_number
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.halos import StripDecomposition
from pdrlogse.spectral.placement import process_grids, ranks_by_strip
from pdrlogse.spectral.strips import Strips


def strips_of(case: Case) -> Strips | None:
    """None if the box stays whole."""
    if (count := case.grid.strips) == 1:
        return None
    default, points = default_halo(case), case.grid.points[0]
    halo = case.grid.halo or default
    if halo < (least := scheme_for(case.scheme).propagation.least_halo(_courant_of_a_step(case))):
        fitting = min(default, points // (2 * count))
        fix = f"grid.halo = {fitting}{', or leave it unset' * (fitting == default)}"
        raise InputError(
            f"grid.halo = {halo} is too narrow: with time.step = {case.time.step:g} on this grid, "
            f"{case.scheme.name} needs at least {least} cells. "
            + (f"Set {fix}." if fitting >= least else advice_on_halo(case))
        )
    if count > (most := _most_strips(case, halo)):
        other = ""
        if halo > default:
            other = " A narrower grid.halo allows more strips."
        elif halo > USUAL_HALO and not case.grid.halo:
            other = " A shorter time.step needs a narrower halo, and so allows more strips."
        raise InputError(
            f"grid.strips = {count} is too many for {points} points in x: each strip must be at "
            f"least twice as wide as the halo of {halo} cells. Set grid.strips = "
            f"{most}{' or less' * (most > 1)}.{other}"
        )
    return Strips(Grid.of(case), count, halo)


def default_halo(case: Case) -> int:
    return scheme_for(case.scheme).propagation.default_halo(_courant_of_a_step(case))


def advice_on_halo(case: Case) -> str:
    """How to get the default halo."""
    default = default_halo(case)
    if (most := _most_strips(case, default)) < 2:
        return "Set grid.strips = 1, as there is no room for a wider halo."
    return f"Set grid.halo = {default}{f' and grid.strips = {most}' * (most < case.grid.strips)}."


def advice_on_strips(case: Case, nodes: int) -> str:
    """For a case that is to run on several nodes with the box whole."""
    obstacle = "Strips would avoid that, but this case cannot use one strip per node."
    try:
        cut = load_case(case, {"grid.strips": nodes})
        if _most_strips(cut, halo := cut.grid.halo or default_halo(cut)) < 2:
            return f"{obstacle} Each needs {2 * halo} points in x, so one node may be faster."
        strips_of(cut)
    except InputError as error:
        return f"{obstacle} {error}"
    return f"Try grid.strips = {nodes}, so that only halos cross the network."


def longest_step(case: Case, strips: Strips | None) -> float:
    """That an adaptive step may grow to, within the halo."""
    if not strips:
        return math.inf
    courant = scheme_for(case.scheme).propagation.courant_for(strips.halo)
    return max(case.time.step, courant / courant_number(case.equation.dispersion, strips.grid, 1))


class Part(NamedTuple):
    """What one rank holds."""

    points: float  # with halos
    process_grid: tuple[int, ...]  # of its transforms


def parts_of_ranks(case: Case, nodes: Sequence[Hashable]) -> list[Part]:
    """`nodes` has the node of each rank. Raises InputError if the case cannot run on them."""
    if strips := strips_of(case):
        grid, teams = strips.strip_grid, ranks_by_strip(strips.count, nodes)
        grids = process_grids(strips, [len(team) for team in teams])
    else:
        grid, teams = Grid.of(case), [list(range(len(nodes)))]
        grids = [grid.process_grid(len(nodes))]
    parts = {}
    for team, process_grid in zip(teams, grids, strict=True):
        holders = math.prod(process_grid)  # a 1-D grid has only one
        for place, rank in enumerate(team):
            parts[rank] = Part(grid.size / holders * (place < holders), process_grid)
    return [parts[rank] for rank in range(len(nodes))]


def decompose(case: Case, comm: MPI.Intracomm) -> Decomposition:
    """Collective."""
    strips = strips_of(case)
    return StripDecomposition(strips, comm) if strips else Decomposition(Grid.of(case), comm)


def refuse_strips(case: Case, task: str, reason: str) -> None:
    if case.grid.strips > 1:
        raise InputError(f"{task} cannot use grid.strips, as {reason}. Set grid.strips = 1 for it.")


def _most_strips(case: Case, halo: int) -> int:
    return max(case.grid.points[0] // (2 * halo), 1)


def _courant_of_a_step(case: Case) -> float:
    tau = min(case.time.step, case.time.end)
    return courant_number(case.equation.dispersion, Grid.of(case), tau)
