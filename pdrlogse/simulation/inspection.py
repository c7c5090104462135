"""Warnings of what is wrong before the first step: aliased formulas and jumps. Collective."""

import math
from collections.abc import Iterator

from pdrlogse.case.expressions import AXES, Expression
from pdrlogse.inputs.aliasing import Aliasing, Formula, find_aliasing, resolving_points
from pdrlogse.simulation.edges import Edges
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.simulation.warnings import RunWarning, warning

LARGEST_ALIASED_SHARE = 1e-3  # of the initial field's norm
LARGEST_ALIASED_PHASE = 1e-2  # the error in a potential, times the run's length
HIDDEN = 30  # how much more mass must be aliased than the spectrum's tail gives away


def of_the_initial_formula(stepper: Stepper) -> Iterator[RunWarning]:
    if formula := stepper.initial_formula:
        found = find_aliasing(formula, stepper.decomposition)
        integrals = stepper.now.state.measured.integrals
        share = found.norm / math.sqrt(integrals["mass"])
        tail = integrals[f"tail_{AXES[found.axis]}"] / integrals["power"]
        if share > max(LARGEST_ALIASED_SHARE, math.sqrt(HIDDEN * tail)):
            miss = f"{share:.1e} of its norm"
            yield _aliasing(stepper, "The initial field", formula, found, miss, share)


def of_the_potentials(stepper: Stepper) -> Iterator[RunWarning]:
    equation = stepper.case.equation
    for key, text in equation.sources.items():
        if key not in equation.file_keys:
            formula = Expression(text, len(stepper.grid.points))
            found = find_aliasing(formula, stepper.decomposition)
            if (phase := found.largest * stepper.case.time.end) > LARGEST_ALIASED_PHASE:
                miss = f"up to {found.largest:.1e}"
                yield _aliasing(stepper, f"equation.{key}", formula, found, miss, phase)


def of_the_edges(stepper: Stepper, edges: Edges) -> Iterator[RunWarning]:
    time = stepper.now.clock.time
    for axis, jump in edges.jumps.items():
        message = (
            f"The field jumps by {jump:.2g} from the upper edge in {axis} to the lower, which the "
            "periodic box joins. The jump sheds waves on any number of points. Choose data and "
            "grid.bounds with equal values at both edges: whole wavelengths, kinks in pairs, or "
            "room for the field to fade."
        )
        yield warning("jump", time, message, "jump", jump, time)


def _aliasing(
    stepper: Stepper, name: str, formula: Formula, found: Aliasing, miss: str, error: float
) -> RunWarning:
    grid, time = stepper.grid, stepper.now.clock.time
    place = grid.mesh(tuple(slice(index, index + 1) for index in found.point))
    mend = "Raise grid.points, and smooth any jump or kink there."
    if points := resolving_points(formula, grid, found):
        mend = f"Set grid.points = {list(points)}."
    message = (
        f"{name} varies faster in {AXES[found.axis]} than the grid can show, most of all near "
        f"({', '.join(f'{x.item():g}' for x in place)}). Between the points, what is computed "
        f"differs from the formula by {miss}. {mend}"
    )
    return warning("aliasing", time, message, "aliasing", error, time)
