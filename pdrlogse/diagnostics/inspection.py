"""Warnings before the first step, of aliased formulas, jumps, collapse and rotation. Collective."""

import functools
import math
from collections.abc import Iterator

from pdrlogse.case.expressions import AXES
from pdrlogse.diagnostics.edges import Edges
from pdrlogse.diagnostics.trapping import find_escape
from pdrlogse.diagnostics.warnings import RunWarning, warning
from pdrlogse.equation.drive import Moment
from pdrlogse.inputs.aliasing import Aliasing, CoordinateFunction, find_aliasing, resolving_points
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.basis import Sine

LARGEST_ALIASED_SHARE = 1e-3  # of the initial field's norm
LARGEST_ALIASED_PHASE = 1e-2  # the error in a potential, times the run's length
HIDDEN = 30  # how much more mass must be aliased than the spectrum's tail gives away


def of_the_initial_formula(
    problem: Problem, state: StepState, formula: CoordinateFunction | None
) -> Iterator[RunWarning]:
    if formula:
        found, modes = find_aliasing(formula, problem.decomposition), state.measured.modes
        share = found.norm / math.sqrt(state.measured.invariants.mass)
        tail = modes.axes[found.axis].tail_mass / modes.mass
        if share > max(LARGEST_ALIASED_SHARE, math.sqrt(HIDDEN * tail)):
            miss = f"{share:.1e} of its norm"
            yield _aliasing(problem, state, "The initial field", formula, found, miss, share)


def of_the_potentials(problem: Problem, state: StepState) -> Iterator[RunWarning]:
    case = problem.case
    always = [Moment(0.0, case.time.end)]
    moments = problem.drive.moments(3) if problem.drive else always
    formulas: list[tuple[str, CoordinateFunction, float]] = [
        (f"equation.{key}", functools.partial(expression, t=moment.time), moment.duration)
        for key, expression in case.equation.formulas(len(case.grid.points)).items()
        for moment in (moments if "t" in expression.uses else always)
    ]
    if callable(function := problem.user_fields.potential):
        formulas.append(("The potential", function, case.time.end))
    for name, formula, duration in formulas:
        found = find_aliasing(formula, problem.decomposition)
        if (phase := found.largest * duration) > LARGEST_ALIASED_PHASE:
            miss = f"up to {found.largest:.1e}"
            yield _aliasing(problem, state, name, formula, found, miss, phase)


def of_the_edges(problem: Problem, state: StepState, edges: Edges) -> Iterator[RunWarning]:
    time = state.clock.time
    for axis, jump in edges.jumps.items():
        message = (
            f"The field jumps by {jump:.2g} across the periodic boundary in {axis}. The jump emits "
            "spurious waves at any grid resolution. Choose the initial data and grid.bounds so "
            "that the field is equal at both edges (a whole number of wavelengths, kinks in pairs, "
            "or room for the field to decay), or choose walls with grid.boundaries."
        )
        if isinstance(problem.grid.bases[AXES.index(axis)], Sine):
            message = (
                f"The field does not vanish at a Dirichlet wall in {axis}. The jump there emits "
                "spurious waves at any grid resolution. Choose initial data that vanish at the "
                "wall, or use Neumann walls."
            )
        yield warning("jump", time, message, "jump", jump, time)


def of_the_powers(problem: Problem, state: StepState) -> Iterator[RunWarning]:
    time, mass = state.clock.time, state.targets.mass
    if problem.collapse and problem.collapse.is_possible(mass):
        message = f"{problem.collapse.cause()}, so the field may collapse. That would end the run."
        yield warning("collapse", time, message, "mass", mass, time)


def of_the_rotation(problem: Problem, state: StepState) -> Iterator[RunWarning]:
    """A field without a trap may hold itself together, and any frame may be chosen for it."""
    rotation, time = problem.equation.rotation, state.clock.time
    if rotation and (escape := find_escape(problem)) and escape.has_trap:
        message = (
            f"equation.rotation is too fast: {escape.cause}. There is no ground state, and the "
            f"field may fly apart. {escape.fix}."
        )
        yield warning("rotation", time, message, "rotation", abs(rotation.angular_velocity), time)


def _aliasing(
    problem: Problem,
    state: StepState,
    name: str,
    formula: CoordinateFunction,
    found: Aliasing,
    miss: str,
    error: float,
) -> RunWarning:
    grid, time = problem.grid, state.clock.time
    fix = "Raise grid.points, and smooth any jump or kink there."
    if points := resolving_points(formula, grid, found):
        fix = f"Set grid.points = {list(points)}."
    message = (
        f"{name} varies faster in {AXES[found.axis]} than the grid can resolve, especially near "
        f"{grid.place_of(found.point)}. Between grid points, the interpolated values differ from "
        f"the formula by {miss}. {fix}"
    )
    return warning("aliasing", time, message, "aliasing", error, time)
