"""The sections and keys of a case, and their defaults."""

import dataclasses
import math
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from pdrlogse.case import columns
from pdrlogse.case.expressions import AXES, Expression, Parameters
from pdrlogse.case.registry import DEFAULT_SCHEME, SCHEMES
from pdrlogse.case.tables import assign, entries, leaves
from pdrlogse.case.values import (
    Boundaries,
    Bounds,
    Cadence,
    Count,
    ExpressionText,
    Index,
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

INITIAL_KINDS = ("gaussians", "expression", "file")  # a case has one of these keys


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class FormulaSection(Section):
    """It holds expressions, so it keeps the parameters that it was validated with."""

    _parameters: Parameters = PrivateAttr(default_factory=dict)

    def model_post_init(self, context: Parameters | None, /) -> None:
        self._parameters = context or {}


class Power(Section):
    coefficient: Number
    exponent: Annotated[Positive, at_most(100)] = 1.0
    logarithmic: Switch = False


class Absorber(Section):
    width: Widths
    strength: Positive = 8.0


class EquationSection(FormulaSection):
    lambda_: Number = Field(alias="lambda")
    epsilon: NotNegative
    dispersion: Number = 1.0
    potential: ExpressionText | None = None
    regularization: Annotated[Literal["shift", "square", "local"], Word] = "shift"
    regularization_degree: Count | None = None
    fractional_order: Number | None = None
    rotation: Number | None = None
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
    def dispersion_order(self) -> float:
        """s, which is 1 for the Laplacian."""
        return 1.0 if self.fractional_order is None else self.fractional_order

    @property
    def is_fractional(self) -> bool:
        return self.dispersion_order != 1

    @property
    def potential_is_file(self) -> bool:
        return "potential" in self.file_keys

    def formula(self, key: str, dimensions: int) -> Expression:
        return Expression(self.sources[key], dimensions, ["t"], self._parameters)

    def formulas(self, dimensions: int) -> dict[str, Expression]:
        """Of the sources that are no files. They may use t."""
        keys = (key for key in self.sources if key not in self.file_keys)
        return {key: self.formula(key, dimensions) for key in keys}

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
    phase: Number = 0.0


class InitialSection(FormulaSection):
    gaussians: Annotated[tuple[Gaussian, ...], Listed] | None = None
    expression: ExpressionText | None = None
    file: str | None = None
    seed: Seed | None = None
    perturbation: ExpressionText | None = None
    mode: Index | None = None

    @property
    def has_data(self) -> bool:
        return any(getattr(self, kind) for kind in INITIAL_KINDS)

    def formula(self, dimensions: int) -> Expression | None:
        if not self.expression:
            return None
        return Expression(self.expression, dimensions, ["noise"], self._parameters)

    def perturbing_formula(self, dimensions: int) -> Expression | None:
        if not self.perturbation:
            return None
        variables = ["noise", "u", "density", "mode"]
        return Expression(self.perturbation, dimensions, variables, self._parameters)

    def formulas(self, dimensions: int) -> list[Expression]:
        return list(filter(None, [self.formula(dimensions), self.perturbing_formula(dimensions)]))


class OutputSection(FormulaSection):
    snapshot_every: Positive | None = None
    diagnostics_every: Count = 1
    checkpoint_every: Cadence = "15m"
    keep_checkpoints: Count = 2
    observables: dict[str, ExpressionText] | None = None

    def integrand(self, name: str, dimensions: int) -> Expression:
        derivatives = (f"u_{axis}" for axis in AXES[:dimensions])
        text, variables = (self.observables or {})[name], ["t", "u", "density", *derivatives]
        return Expression(text, dimensions, variables, self._parameters)

    def integrands(self, dimensions: int) -> dict[str, Expression]:
        """Of the observables, by their names."""
        return {name: self.integrand(name, dimensions) for name in self.observables or ()}

    def observable_columns(self, dimensions: int) -> dict[str, str]:
        """The name of the observable that each column belongs to."""
        return {
            column: name
            for name, integrand in self.integrands(dimensions).items()
            for column in (columns.of_parts(name) if integrand.is_complex else [name])
        }

    def differentiated_axes(self, dimensions: int) -> list[int]:
        """Those along which an observable uses the derivative."""
        used = {name for one in self.integrands(dimensions).values() for name in one.uses}
        return [axis for axis in range(dimensions) if f"u_{AXES[axis]}" in used]


class DerivedNumber(NamedTuple):
    """A number that was written in terms of the parameters."""

    text: str
    value: float


@dataclasses.dataclass(frozen=True)
class Provenance:
    """What a case's values do not tell. It does not count when cases are compared."""

    # The dotted keys whose defaults were filled in from other keys, and the values they got.
    defaults: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)
    notes: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)  # by key
    saved_in: str = dataclasses.field(default="", compare=False)  # a run's case.toml, if from one
    derived: dict[str, DerivedNumber] = dataclasses.field(default_factory=dict, compare=False)


class Case(Section):
    """A validated, read-only description of a simulation, with every default filled in.

    Create one with `load_case`, and get a modified copy with `load_case(case, overrides)`. The
    sections and keys of the case file are attributes, as in `case.time.end`. Because `lambda` is
    a Python keyword, λ is `case.equation.lambda_`.

    Attributes:
        parameters: The values of the user-defined parameters by name, or `None` if there are none.
        equation: The coefficients, the regularization, the potential and any further terms.
        grid: The box, the number of grid points and the boundary conditions.
        time: The time step, the end time and the tolerance for adaptive steps.
        scheme: The time-stepping scheme and its options.
        initial: The initial data, or `None` if the case does not define them.
        output: The intervals of snapshots, checkpoints and diagnostics, and the observables.
    """

    parameters: dict[str, Number] | None = None
    equation: EquationSection
    grid: GridSection
    time: TimeSection
    scheme: SchemeSection = SchemeSection()
    initial: InitialSection | None = None
    output: OutputSection = OutputSection()
    _provenance: Provenance = PrivateAttr(default_factory=Provenance)

    def to_dict(self) -> dict[str, Any]:
        """Return the case as nested dicts with the layout of a case file.

        Returns:
            A new dict with one entry per section, which `load_case` accepts. The keys are spelled
            as in the file, so λ is `"lambda"`. A number that was given as a formula of the
            parameters is returned as that formula.
        """
        tables = values_of(self)
        numbers = dict(leaf for entry in entries(tables) for leaf in leaves(*entry))
        for key, derived in self._provenance.derived.items():
            if numbers.get(key) == derived.value:
                assign(tables, key, derived.text)
        return tables


def values_of(case: Case) -> dict[str, Any]:
    """The case as tables, in which every number is worked out."""
    return case.model_dump(mode="json", by_alias=True, exclude_none=True)


def input_files(case: Case) -> dict[str, str]:
    """The values of the keys that name array files, by their dotted keys."""
    found = {f"equation.{key}": case.equation.sources[key] for key in case.equation.file_keys}
    return found | (
        {"initial.file": case.initial.file} if case.initial and case.initial.file else {}
    )


def problem_formulas(case: Case) -> list[Expression]:
    """Those of the equation and of the initial data."""
    dimensions = len(case.grid.points)
    initial = case.initial.formulas(dimensions) if case.initial else []
    return [*case.equation.formulas(dimensions).values(), *initial]


def default_width(case: Case) -> float:
    """(α/|λ|)^(1/2s), which for s = 1 is that of the Gausson."""
    strength, dispersion = abs(case.equation.lambda_), case.equation.dispersion
    width = 1 / math.sqrt(strength / dispersion or 1)
    if case.equation.is_fractional:  # within these bounds the power cannot overflow
        return float(min(max(width, 1e-30), 1e30) ** (1 / case.equation.dispersion_order))
    return width


def is_driven(case: Case) -> bool:
    """Whether the equation depends on t."""
    return any("t" in one.uses for one in case.equation.formulas(len(case.grid.points)).values())


def has_noise(case: Case) -> bool:
    formulas = case.initial.formulas(len(case.grid.points)) if case.initial else []
    return any("noise" in formula.uses for formula in formulas)


def default_snapshot_interval(case: Case) -> float:
    return float(f"{case.time.end / 10:.15g}")
