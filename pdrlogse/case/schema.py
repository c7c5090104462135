"""The sections and keys of a case, their defaults, and the rules between them."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from pdrlogse.case import columns
from pdrlogse.case.expressions import AXES, Expression
from pdrlogse.case.registry import DEFAULT_SCHEME, SCHEMES
from pdrlogse.case.values import (
    Boundaries,
    Bounds,
    Cadence,
    Count,
    ExpressionText,
    Listed,
    NotNegative,
    Number,
    Positive,
    Seed,
    Switch,
    Switches,
    Vector,
    Widths,
    Word,
    at_most,
    by_axis,
    one_of,
    split_array_name,
)

MOST_SNAPSHOTS = 100_000
MOST_STEPS = 10**12
MOST_POWERS, MOST_OBSERVABLES = 16, 64
EPSILON_RANGE = {"shift": (1e-300, 1e100), "square": (1e-150, 1e100)}
_GRID_KEYS_BY_AXIS = ("boundaries", "unbounded")


class KeyProblem(Exception):
    """What is wrong with the value at a dotted key."""

    def __init__(self, key: str, problem: str) -> None:
        self.key, self.problem = key, problem


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Power(Section):
    coefficient: Number
    exponent: Annotated[Positive, at_most(100)] = 1.0
    logarithmic: Switch = False


class Absorber(Section):
    width: Widths
    strength: Positive = 8.0


class EquationSection(Section):
    lambda_: Number = Field(alias="lambda")
    epsilon: NotNegative
    dispersion: Number = 1.0
    potential: ExpressionText | None = None
    regularization: Annotated[Literal["shift", "square"], Word] = "shift"
    powers: Annotated[tuple[Power, ...], Listed] | None = None
    absorber: Absorber | None = None

    @classmethod
    def source_keys(cls) -> list[str]:
        """The keys that hold a formula in the coordinates, or name an array file."""
        return [
            key
            for key, field in cls.model_fields.items()
            if ExpressionText in get_args(field.annotation)
        ]

    @property
    def sources(self) -> dict[str, str]:
        """Those of them that are set."""
        return {key: text for key in self.source_keys() if (text := getattr(self, key)) is not None}

    @property
    def file_keys(self) -> list[str]:
        return [key for key, text in self.sources.items() if split_array_name(text)]

    @property
    def potential_is_file(self) -> bool:
        return "potential" in self.file_keys

    def formulas(self, dimensions: int) -> dict[str, Expression]:
        """Of the sources that are no files. They may use t."""
        keys = (key for key in self.sources if key not in self.file_keys)
        return {key: Expression(self.sources[key], dimensions, ["t"]) for key in keys}

    def layer_widths(self, dimensions: int) -> tuple[float, ...]:
        """Of the absorber on each axis; 0 where there is none."""
        return by_axis(self.absorber.width if self.absorber else 0.0, dimensions)


class GridSection(Section):
    points: Annotated[tuple[Count, ...], Listed]
    bounds: Bounds
    boundaries: Boundaries = "periodic"
    unbounded: Switches | None = None
    strips: Count = 1
    halo: Count | None = None

    @property
    def unbounded_by_axis(self) -> tuple[bool | None, ...]:
        """None where it is to be guessed."""
        return by_axis(self.unbounded, len(self.points))


class TimeSection(Section):
    step: Positive
    end: Positive
    tolerance: Positive | None = None


class SchemeSection(Section):
    name: Annotated[str, one_of(SCHEMES), Word] = DEFAULT_SCHEME
    sweeps: Annotated[Count, at_most(1000)] | None = None
    start: Annotated[Literal["constant", "extrapolated"], Word] | None = None

    @property
    def stages(self) -> int:
        """Of an SVM scheme; 0 for the others."""
        return SCHEMES[self.name].stages


class Gaussian(Section):
    amplitude: Number = 1.0
    center: Vector | None = None
    wavevector: Vector | None = None
    width: Positive | None = None


class InitialSection(Section):
    gaussians: Annotated[tuple[Gaussian, ...], Listed] | None = None
    expression: ExpressionText | None = None
    file: str | None = None
    seed: Seed | None = None

    def formula(self, dimensions: int) -> Expression | None:
        return Expression(self.expression, dimensions, ["noise"]) if self.expression else None


class OutputSection(Section):
    snapshot_every: Positive | None = None
    diagnostics_every: Count = 1
    checkpoint_every: Cadence = "15m"
    keep_checkpoints: Count = 2
    observables: dict[str, ExpressionText] | None = None

    def integrands(self, dimensions: int) -> dict[str, Expression]:
        """Of the observables, by their names."""
        texts = self.observables or {}
        return {name: _integrand(text, dimensions) for name, text in texts.items()}

    def differentiated_axes(self, dimensions: int) -> list[int]:
        """Those along which an observable uses the derivative."""
        used = {name for one in self.integrands(dimensions).values() for name in one.uses}
        return [axis for axis in range(dimensions) if f"u_{AXES[axis]}" in used]


def _integrand(text: str, dimensions: int) -> Expression:
    derivatives = (f"u_{axis}" for axis in AXES[:dimensions])
    return Expression(text, dimensions, ["t", "u", "density", *derivatives])


@dataclasses.dataclass(frozen=True)
class Provenance:
    """What a case's values do not tell. It does not count when cases are compared."""

    # The dotted keys whose defaults were filled in from other keys, and the values they got.
    defaults: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)
    notes: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)  # by key
    saved_in: str = dataclasses.field(default="", compare=False)  # a run's case.toml, if from one


class Case(Section):
    """A checked case with every default filled in, as `load_case` returns it.

    Its attributes are the sections and keys of the case file; λ is `equation.lambda_`.
    """

    equation: EquationSection
    grid: GridSection
    time: TimeSection
    scheme: SchemeSection = SchemeSection()
    initial: InitialSection | None = None
    output: OutputSection = OutputSection()
    _provenance: Provenance = PrivateAttr(default_factory=Provenance)

    def to_dict(self) -> dict[str, Any]:
        """The case as the tables of its file."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def default_width(case: Case) -> float:
    """That of the Gausson."""
    strength, dispersion = abs(case.equation.lambda_), case.equation.dispersion
    return 1 / math.sqrt(strength / dispersion or 1)


def is_driven(case: Case) -> bool:
    """Whether the equation depends on t."""
    return any("t" in one.uses for one in case.equation.formulas(len(case.grid.points)).values())


def has_noise(case: Case) -> bool:
    formula = case.initial and case.initial.formula(len(case.grid.points))
    return bool(formula and "noise" in formula.uses)


def default_snapshot_interval(case: Case) -> float:
    return float(f"{case.time.end / 10:.15g}")


def completed(case: Case) -> Case:
    """Check the rules that involve several keys, and fill in the defaults that do."""
    _check_grid(case.grid)
    _check_equation(case.equation, len(case.grid.points))
    _check_absorber(case.equation, case.grid)
    _check_scheme(case.scheme, case.equation)
    _check_strips(case)
    _check_observables(case.output.observables or {}, len(case.grid.points))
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
    if not 1e-30 <= equation.dispersion <= 1e30:
        fix = "; for a negative one, solve the conjugate equation, which the conjugate of u obeys"
        raise KeyProblem(
            "equation.dispersion",
            f"it must be between 1e-30 and 1e30{fix * (equation.dispersion < 0)}",
        )
    if len(equation.powers or ()) > MOST_POWERS:
        raise KeyProblem("equation.powers", f"at most {MOST_POWERS} are allowed")
    for key, text in equation.sources.items():
        if key not in equation.file_keys:
            with _blaming(f"equation.{key}"):
                Expression(text, dimensions, ["t"])


@contextlib.contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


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
                f"two layers of {width:g} would fill the box, which is {high - low:g} long in "
                f"{axis}; widen grid.bounds, or give a width for each axis, with 0 for no layer",
            )
        if 0 < width < (spacing := (high - low) / points):
            raise KeyProblem(key, f"it is less than the points' spacing in {axis}, {spacing:g}")


def _check_scheme(scheme: SchemeSection, equation: EquationSection) -> None:
    for key in SCHEMES[scheme.name].refuses:
        if getattr(equation, key):
            problem = f"{scheme.name} cannot take equation.{key}; use svm4, etd4 or split4"
            raise KeyProblem("scheme.name", problem)


def _check_strips(case: Case) -> None:
    if case.grid.strips == 1:
        return
    scheme, whole = case.scheme, "or set grid.strips = 1"
    if not SCHEMES[scheme.name].takes_strips:
        problem = f"{scheme.name} cannot take grid.strips; use svm4, etd4 or split4, {whole}"
        raise KeyProblem("scheme.name", problem)
    if scheme.stages and scheme.start == "extrapolated":
        problem = f"the extrapolated start cannot take grid.strips; use the constant one, {whole}"
        raise KeyProblem("scheme.start", problem)
    for name in case.output.observables or ():
        if name.lower() == columns.CUT_ERROR:
            raise KeyProblem(f"output.observables.{name}", f"with grid.strips, {columns.TAKEN}")


def _check_observables(observables: dict[str, str], dimensions: int) -> None:
    if len(observables) > MOST_OBSERVABLES:
        raise KeyProblem("output.observables", f"at most {MOST_OBSERVABLES} are allowed")
    for name, text in observables.items():
        with _blaming(f"output.observables.{name if name.isprintable() else ascii(name)}"):
            columns.check_name(name)
            if _integrand(text, dimensions).is_complex:
                raise ValueError("it is complex; put it inside real(), imag() or abs()")


def _completed_scheme(scheme: SchemeSection) -> SchemeSection:
    if not scheme.stages:
        return SchemeSection(name=scheme.name)
    start = scheme.start or "constant"
    full_order = scheme.stages if start == "extrapolated" else 2 * scheme.stages - 1
    return SchemeSection(name=scheme.name, sweeps=scheme.sweeps or full_order, start=start)


def _completed_initial(case: Case, initial: InitialSection) -> InitialSection:
    given = [key for key, value in initial if value and key != "seed"]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise KeyProblem("initial", f"give one of gaussians, expression and file; it has {found}")
    dimensions = len(case.grid.points)
    with _blaming("initial.expression"):
        if has_noise(case):
            return initial.model_copy(update={"seed": initial.seed or 0})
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
