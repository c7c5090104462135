"""What can be checked of a case on a login node, without ranks or the run's memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pdrlogse.arrays import Array, Part
from pdrlogse.case.expressions import Expression
from pdrlogse.case.schema import Case
from pdrlogse.driver.resuming import check_same_problem
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import (
    NO_INITIAL_DATA,
    ZERO_FIELD,
    check_finite,
    checked_potential,
    formula_of,
)
from pdrlogse.inputs.files import inspect_file
from pdrlogse.schemes import method_for
from pdrlogse.solver.stiffness import Stiffness
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.folder import RunFolder

MOST_POINTS = 2**26  # formulas are tried on grids up to this size, which takes a few seconds


def check_before_queueing(case: Case, ranks: int, folder: RunFolder) -> None:
    grid = Grid(case.grid.points, case.grid.bounds)
    grid.process_grid(ranks)
    folder.check_usable()
    if folder.checkpoints():
        if stored := folder.case():
            check_same_problem(stored, case, may_regrid=False)
        return
    if case.initial is None:
        raise InputError(NO_INITIAL_DATA)
    if case.initial.file:
        inspect_file(case.initial.file, "initial.file", grid)
    elif grid.size <= MOST_POINTS:
        _check_initial(formula_of(case.initial, len(grid.points)), grid)
    if case.equation.potential and case.equation.potential_is_file:
        inspect_file(case.equation.potential, "equation.potential", grid)
    elif case.equation.potential and grid.size <= MOST_POINTS:
        _check_potential(case, Expression(case.equation.potential, len(grid.points)), grid)


def _sampled(formula: Callable[..., Any], grid: Grid) -> Iterator[tuple[Part, Array]]:
    for _, box in Part.all_of(grid.points).pieces():
        piece = Part.at(grid.points, box)
        with np.errstate(all="ignore"):
            yield piece, np.broadcast_to(formula(*grid.mesh(box)), piece.shape)


def _check_initial(formula: Callable[..., Any], grid: Grid) -> None:
    is_zero = True
    for piece, values in _sampled(formula, grid):
        check_finite(values, grid, piece, "The initial field")
        is_zero = is_zero and not values.any()
    if is_zero:
        raise InputError(ZERO_FIELD)


def _check_potential(case: Case, formula: Expression, grid: Grid) -> None:
    lowest = highest = 0.0
    for piece, values in _sampled(formula, grid):
        real = checked_potential(values, grid, piece)
        lowest, highest = min(lowest, real.min()), max(highest, real.max())
    Stiffness(case, method_for(case.scheme), lowest, highest).check()
