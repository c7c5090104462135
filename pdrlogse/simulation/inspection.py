"""Warnings before the first step, of aliased formulas, jumps and collapse. Collective."""

import functools
import math
from collections.abc import Iterator

from pdrlogse.case.expressions import AXES
from pdrlogse.equation.terms.potential import moments
from pdrlogse.inputs.aliasing import Aliasing, Formula, find_aliasing, resolving_points
from pdrlogse.simulation.edges import Edges
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.simulation.warnings import RunWarning, warning
from pdrlogse.spectral.basis import Sine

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
    case = stepper.case
    formulas: list[tuple[str, Formula]] = [
        (f"equation.{key}", functools.partial(expression, t=time))
        for key, expression in case.equation.formulas(len(case.grid.points)).items()
        for time in (moments(case.time.end, 3) if "t" in expression.uses else [0.0])
    ]
    if callable(function := stepper.given.potential):
        formulas.append(("The potential", function))
    for name, formula in formulas:
        found = find_aliasing(formula, stepper.decomposition)
        if (phase := found.largest * case.time.end) > LARGEST_ALIASED_PHASE:
            yield _aliasing(stepper, name, formula, found, f"up to {found.largest:.1e}", phase)


def of_the_edges(stepper: Stepper, edges: Edges) -> Iterator[RunWarning]:
    time = stepper.now.clock.time
    for axis, jump in edges.jumps.items():
        message = (
            f"The field jumps by {jump:.2g} from the upper edge in {axis} to the lower, which the "
            "periodic box joins. The jump sheds waves on any number of points. Choose data and "
            "grid.bounds with equal values at both edges: whole wavelengths, kinks in pairs, or "
            "room for the field to fade. Or choose walls, with grid.boundaries."
        )
        if isinstance(stepper.grid.bases[AXES.index(axis)], Sine):
            message = (
                f"The field does not vanish at a Dirichlet wall in {axis}. The jump there sheds "
                "waves on any number of points. Choose data that do, or Neumann walls."
            )
        yield warning("jump", time, message, "jump", jump, time)


def of_the_powers(stepper: Stepper) -> Iterator[RunWarning]:
    time, mass = stepper.now.clock.time, stepper.targets.mass
    if stepper.collapse and stepper.collapse.is_possible(mass):
        message = f"{stepper.collapse.cause()}, so the field may collapse. That would end the run."
        yield warning("collapse", time, message, "mass", mass, time)


def _aliasing(
    stepper: Stepper, name: str, formula: Formula, found: Aliasing, miss: str, error: float
) -> RunWarning:
    grid, time = stepper.grid, stepper.now.clock.time
    mend = "Raise grid.points, and smooth any jump or kink there."
    if points := resolving_points(formula, grid, found):
        mend = f"Set grid.points = {list(points)}."
    message = (
        f"{name} varies faster in {AXES[found.axis]} than the grid can show, most of all near "
        f"{grid.place_of(found.point)}. Between the points, what is computed "
        f"differs from the formula by {miss}. {mend}"
    )
    return warning("aliasing", time, message, "aliasing", error, time)
