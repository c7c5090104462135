"""The sections and keys of a case, their defaults, and the rules between them."""

import dataclasses
import math
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from pdrlogse.case.expressions import Expression
from pdrlogse.case.registry import DEFAULT_SCHEME, SCHEMES
from pdrlogse.case.values import (
    Bounds,
    Cadence,
    Count,
    Formula,
    Listed,
    Number,
    Positive,
    Vector,
    Word,
    at_most,
    one_of,
    split_array_name,
)

MOST_SNAPSHOTS = 100_000
MOST_STEPS = 10**12
EPSILON_RANGE = {"shift": (1e-300, 1e100), "square": (1e-150, 1e100)}


class KeyProblem(Exception):
    """What is wrong with the value at a dotted key."""

    def __init__(self, key: str, problem: str) -> None:
        self.key, self.problem = key, problem


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class EquationSection(Section):
    lambda_: Number = Field(alias="lambda")
    epsilon: Positive
    potential: Formula | None = None
    regularization: Annotated[Literal["shift", "square"], Word] = "shift"

    @classmethod
    def source_keys(cls) -> list[str]:
        """The keys that hold a formula in the coordinates, or name an array file."""
        return [
            key for key, field in cls.model_fields.items() if Formula in get_args(field.annotation)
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


class GridSection(Section):
    points: Annotated[tuple[Count, ...], Listed]
    bounds: Bounds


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
    expression: Formula | None = None
    file: str | None = None


class OutputSection(Section):
    snapshot_every: Positive | None = None
    diagnostics_every: Count = 1
    checkpoint_every: Cadence = "15m"
    keep_checkpoints: Count = 2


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
    return 1 / math.sqrt(abs(case.equation.lambda_) or 1)


def default_snapshot_interval(case: Case) -> float:
    return float(f"{case.time.end / 10:.15g}")


def completed(case: Case) -> Case:
    """Check the rules that involve several keys, and fill in the defaults that do."""
    _check_grid(case.grid)
    _check_equation(case.equation, len(case.grid.points))
    every = case.output.snapshot_every or default_snapshot_interval(case)
    case = case.model_copy(
        update={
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
    for low, high in grid.bounds:
        if not low < high:
            raise KeyProblem("grid.bounds", f"[{low:g}, {high:g}] must have the lower bound first")
        if not 1e-30 < high - low < 1e30:
            raise KeyProblem("grid.bounds", "the box's length must be between 1e-30 and 1e30")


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
    if not low <= equation.epsilon <= high:
        raise KeyProblem("equation.epsilon", f"it must be between {low:g} and {high:g}")
    for key, text in equation.sources.items():
        if key not in equation.file_keys:
            _check_formula(f"equation.{key}", text, dimensions)


def _check_formula(key: str, text: str, dimensions: int) -> None:
    try:
        Expression(text, dimensions)(*[0.5] * dimensions)
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


def _completed_scheme(scheme: SchemeSection) -> SchemeSection:
    if not scheme.stages:
        return SchemeSection(name=scheme.name)
    start = scheme.start or "constant"
    full_order = scheme.stages if start == "extrapolated" else 2 * scheme.stages - 1
    return SchemeSection(name=scheme.name, sweeps=scheme.sweeps or full_order, start=start)


def _completed_initial(case: Case, initial: InitialSection) -> InitialSection:
    given = [key for key, value in initial if value]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise KeyProblem("initial", f"give one of gaussians, expression and file; it has {found}")
    dimensions = len(case.grid.points)
    if initial.expression:
        _check_formula("initial.expression", initial.expression, dimensions)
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
