"""The rules between the keys of a case, and the defaults that follow other keys."""

from typing import Any

from pdrlogse.case import columns
from pdrlogse.case.expressions import AXES
from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import (
    INITIAL_KINDS,
    Case,
    EquationSection,
    GridSection,
    InitialSection,
    OutputSection,
    SchemeSection,
    default_snapshot_interval,
    default_width,
    has_noise,
)
from pdrlogse.case.tables import KeyProblem, blaming
from pdrlogse.case.values import by_axis

MOST_SNAPSHOTS = 100_000
MOST_STEPS = 10**12
MOST_POWERS, MOST_OBSERVABLES = 16, 64
EPSILON_RANGE = {"shift": (1e-300, 1e100), "square": (1e-150, 1e100), "local": (1e-150, 1e100)}
LEAST_DEGREE, MOST_DEGREE = 2, 100  # of the local regularization
FRACTIONAL_RANGE = (0.1, 2.0)
_GRID_KEYS_BY_AXIS = ("boundaries", "unbounded")


def completed(case: Case) -> Case:
    """Check the rules that involve several keys, and fill in the defaults that do."""
    _check_grid(case.grid)
    _check_equation(case.equation, len(case.grid.points))
    _check_absorber(case.equation, case.grid)
    _check_scheme(case.scheme, case.equation)
    _check_fractional_order(case)
    _check_rotation(case)
    _check_strips(case)
    _check_observables(case.output, len(case.grid.points))
    every = case.output.snapshot_every or default_snapshot_interval(case)
    case = case.model_copy(
        update={
            "grid": _completed_grid(case.grid),
            "scheme": _completed_scheme(case.scheme),
            "initial": case.initial and _completed_initial(case, case.initial),
            "output": case.output.model_copy(update={"snapshot_every": every}),
        }
    )
    _check_counts(case, every)
    return case


def _check_grid(grid: GridSection) -> None:
    if not 1 <= len(grid.points) <= 3:
        raise KeyProblem(
            "grid.points", f"one, two or three entries are needed, not {len(grid.points)}"
        )
    if min(grid.points) < 2:
        raise KeyProblem(
            "grid.points",
            "each axis needs at least 2 points; leave the axis out, "
            "and write numbers without a thousands separator",
        )
    _check_length("grid.bounds", grid.bounds, len(grid.points))
    for key in _GRID_KEYS_BY_AXIS:
        _check_length(
            f"grid.{key}", by_axis(getattr(grid, key), len(grid.points)), len(grid.points)
        )
    for low, high in grid.bounds:
        if not low < high:
            raise KeyProblem("grid.bounds", f"[{low:g}, {high:g}] must have the lower bound first")
        if not 1e-30 < high - low < 1e30:
            raise KeyProblem("grid.bounds", "the box's length must be between 1e-30 and 1e30")


def _completed_grid(grid: GridSection) -> GridSection:
    """With one value for all axes where that will do, so that equal grids compare equal."""
    for key in _GRID_KEYS_BY_AXIS:
        first, *others = set(by_axis(getattr(grid, key), len(grid.points)))
        grid = grid if others else grid.model_copy(update={key: first})
    return grid


def _check_length(key: str, entries: tuple[Any, ...], dimensions: int) -> None:
    if len(entries) != dimensions:
        comma = " (decimals are written with a point)" * (len(entries) > dimensions)
        raise KeyProblem(
            key,
            f"it is {len(entries)}-D, but grid.points is {dimensions}-D; "
            f"give one entry for each axis{comma}",
        )


def _check_equation(equation: EquationSection, dimensions: int) -> None:
    low, high = EPSILON_RANGE[equation.regularization]
    if equation.epsilon and not low <= equation.epsilon <= high:
        raise KeyProblem("equation.epsilon", f"it must be between {low:g} and {high:g}, or 0")
    if not 1e-50 <= equation.dispersion <= 1e50:
        fix = (
            "; for negative dispersion, solve the complex conjugate equation, whose solution is "
            "the conjugate of u"
        )
        raise KeyProblem(
            "equation.dispersion",
            f"it must be between 1e-50 and 1e50{fix * (equation.dispersion < 0)}",
        )
    if not LEAST_DEGREE <= (equation.regularization_degree or LEAST_DEGREE) <= MOST_DEGREE:
        problem = f"it must be between {LEAST_DEGREE} and {MOST_DEGREE}"
        raise KeyProblem("equation.regularization_degree", problem)
    if len(equation.powers or ()) > MOST_POWERS:
        raise KeyProblem("equation.powers", f"at most {MOST_POWERS} are allowed")
    for key in equation.sources:
        if key not in equation.file_keys:
            with blaming(f"equation.{key}"):
                equation.formula(key, dimensions)


def _check_fractional_order(case: Case) -> None:
    equation, grid, (low, high) = case.equation, case.grid, FRACTIONAL_RANGE
    if not low <= equation.dispersion_order <= high:
        raise KeyProblem(
            "equation.fractional_order",
            f"it must be between {low:g} and {high:g}; it is the s in (−Δ)^s, so 1 gives the "
            "Laplacian",
        )
    if equation.is_fractional and equation.absorber:
        raise KeyProblem(
            "equation.absorber",
            "it cannot be combined with equation.fractional_order, as the error of its layers is "
            "known only for the Laplacian; remove it, and widen grid.bounds instead",
        )
    ends = zip(by_axis(grid.boundaries, len(grid.points)), grid.unbounded_by_axis, strict=True)
    if equation.is_fractional and any(is_open and kind != "periodic" for kind, is_open in ends):
        raise KeyProblem(
            "grid.unbounded",
            "equation.fractional_order makes the equation nonlocal, so an axis with walls cannot "
            "represent an unbounded domain; make that axis periodic",
        )


def _check_rotation(case: Case) -> None:
    equation, grid, dimensions = case.equation, case.grid, len(case.grid.points)
    if not equation.rotation:
        return
    key = "equation.rotation"
    if dimensions == 1:
        raise KeyProblem(key, "it rotates the x-y plane, so it needs a 2-D or 3-D grid")
    if not 1e-50 <= abs(equation.rotation) <= 1e50:
        raise KeyProblem(key, "it must be 0, or have a magnitude between 1e-50 and 1e50")
    must_fade = f"with {key}, the field must decay towards the edges in x and y"
    if set(by_axis(grid.boundaries, dimensions)[:2]) != {"periodic"}:
        fix = "make those axes periodic, and put any wall into equation.potential"
        raise KeyProblem("grid.boundaries", f"{must_fade}; {fix}")
    if False in grid.unbounded_by_axis[:2]:
        raise KeyProblem("grid.unbounded", f"{must_fade}, so it cannot be false there")
    if any(equation.layer_widths(dimensions)[:2]):
        raise KeyProblem(
            "equation.absorber",
            f"layers in x or y cannot be combined with {key}, as their error is known only in a "
            "frame at rest; remove them, and widen grid.bounds instead",
        )
    for name in case.output.observables or ():
        if name.lower() in (columns.ANGULAR_MOMENTUM, columns.ROTATIONAL_ENERGY):
            raise KeyProblem(f"output.observables.{name}", f"with {key}, {columns.TAKEN}")


def _check_absorber(equation: EquationSection, grid: GridSection) -> None:
    key, widths = "equation.absorber.width", equation.layer_widths(len(grid.points))
    _check_length(key, widths, len(grid.points))
    if equation.absorber and not any(widths):
        raise KeyProblem(key, "it must be positive on some axis; or remove equation.absorber")
    for axis, width, (low, high), points in zip(
        AXES, widths, grid.bounds, grid.points, strict=False
    ):
        if 2 * width >= high - low:
            raise KeyProblem(
                key,
                f"two layers of width {width:g} would fill the box, which is {high - low:g} long "
                f"in {axis}; widen grid.bounds, or give a width for each axis, with 0 for no layer",
            )
        if 0 < width < (spacing := (high - low) / points):
            raise KeyProblem(
                key, f"it is less than the grid spacing in {axis}, which is {spacing:g}"
            )


def schemes_that_take(equation: EquationSection, *names: str) -> list[str]:
    return [name for name in names if not _refused_terms(name, equation)]


def _refused_terms(scheme: str, equation: EquationSection) -> str | None:
    # The shears of a splitting carry the dispersion, which for that must be a sum over the axes.
    if SCHEMES[scheme].is_splitting and equation.rotation and equation.is_fractional:
        return "equation.rotation together with equation.fractional_order"
    refused = (key for key in SCHEMES[scheme].refuses if getattr(equation, key))
    return next((f"equation.{key}" for key in refused), None)


def _check_scheme(scheme: SchemeSection, equation: EquationSection) -> None:
    if terms := _refused_terms(scheme.name, equation):
        *others, last = schemes_that_take(equation, "svm4", "etd4", "split4")
        problem = f"{scheme.name} does not support {terms}; use {', '.join(others)} or {last}"
        raise KeyProblem("scheme.name", problem)


def _check_strips(case: Case) -> None:
    if case.grid.strips == 1:
        return
    scheme, whole = case.scheme, "or set grid.strips = 1"
    if case.equation.is_fractional:
        problem = "equation.fractional_order is not local, so it needs the whole box"
        raise KeyProblem("grid.strips", f"{problem}; set grid.strips = 1")
    if case.equation.rotation:
        problem = "equation.rotation needs transforms along all of x"
        raise KeyProblem("grid.strips", f"{problem}; set grid.strips = 1")
    if not SCHEMES[scheme.name].takes_strips:
        problem = f"{scheme.name} does not support grid.strips; use svm4, etd4 or split4, {whole}"
        raise KeyProblem("scheme.name", problem)
    if scheme.stages and scheme.start == "extrapolated":
        problem = (
            f"the extrapolated start does not support grid.strips; use the constant start, {whole}"
        )
        raise KeyProblem("scheme.start", problem)
    for name in case.output.observables or ():
        if name.lower() == columns.CUT_ERROR:
            raise KeyProblem(f"output.observables.{name}", f"with grid.strips, {columns.TAKEN}")


def _check_observables(output: OutputSection, dimensions: int) -> None:
    observables = output.observables or {}
    if len(observables) > MOST_OBSERVABLES:
        raise KeyProblem("output.observables", f"at most {MOST_OBSERVABLES} are allowed")
    lowered = {name.lower() for name in observables}
    for name in observables:
        with blaming(f"output.observables.{name if name.isprintable() else ascii(name)}"):
            columns.check_name(name)
            parts = columns.of_parts(name) if output.integrand(name, dimensions).is_complex else ()
            if taken := [part for part in parts if part.lower() in lowered]:
                raise ValueError(
                    f"it is complex, so it fills the column {taken[0]}, which is also the name of "
                    "another observable; rename one of them"
                )


def _completed_scheme(scheme: SchemeSection) -> SchemeSection:
    if not scheme.stages:
        return SchemeSection(name=scheme.name)
    start = scheme.start or "constant"
    full_order = scheme.stages if start == "extrapolated" else 2 * scheme.stages - 1
    return SchemeSection(name=scheme.name, sweeps=scheme.sweeps or full_order, start=start)


def _completed_initial(case: Case, initial: InitialSection) -> InitialSection:
    given = [key for key in INITIAL_KINDS if getattr(initial, key)]
    # A perturbation alone is for data that come from Python.
    if len(given) > 1 or not (given or initial.perturbation):
        found = " and ".join(given) or "none"
        raise KeyProblem("initial", f"give one of gaussians, expression and file; it has {found}")
    dimensions = len(case.grid.points)
    with blaming("initial.expression"):
        initial.formula(dimensions)
    _check_perturbation(initial, dimensions)
    if has_noise(case):
        initial = initial.model_copy(update={"seed": initial.seed or 0})
    if not initial.gaussians:
        return initial
    gaussians = []
    for index, gaussian in enumerate(initial.gaussians):
        filled: dict[str, Any] = {"width": gaussian.width or default_width(case)}
        for key in ("center", "wavevector"):
            vector = getattr(gaussian, key)
            filled[key] = (0.0,) * dimensions if vector is None else vector
            _check_length(f"initial.gaussians.{index}.{key}", filled[key], dimensions)
        gaussians.append(gaussian.model_copy(update=filled))
    return initial.model_copy(update={"gaussians": tuple(gaussians)})


def _check_perturbation(initial: InitialSection, dimensions: int) -> None:
    with blaming("initial.perturbation"):
        formula = initial.perturbing_formula(dimensions)
    uses_mode = bool(formula and "mode" in formula.uses)
    if uses_mode and initial.mode is None:
        raise KeyProblem("initial.perturbation", "it uses mode, so set initial.mode to its number")
    if initial.mode is not None and not uses_mode:
        problem = 'give the amplitude of the mode, as in initial.perturbation = "1e-6 * mode"'
        raise KeyProblem("initial.mode", problem)
    if uses_mode and not initial.file:
        raise KeyProblem("initial.mode", "initial.file must be a file of modes from `stability`")


def _check_counts(case: Case, snapshot_every: float) -> None:
    time = case.time
    if time.end / time.step > MOST_STEPS:
        raise KeyProblem(
            "time.step",
            f"the run would take {time.end / time.step:.1e} steps, and at most {MOST_STEPS:.0e} "
            "are allowed; raise time.step or lower time.end",
        )
    if time.tolerance is not None and not 1e-14 <= time.tolerance < 1:
        raise KeyProblem("time.tolerance", "it must be at least 1e-14 and below 1")
    files = time.end / (snapshot_every if time.tolerance else max(snapshot_every, time.step))
    if files > MOST_SNAPSHOTS * (1 + 1e-9):
        raise KeyProblem(
            "output.snapshot_every",
            f"the run would write {files:.3g} snapshots, and at most {MOST_SNAPSHOTS} are allowed; "
            f"raise it to {time.end / MOST_SNAPSHOTS:.3g} or more",
        )
