"""Errors and orders as the step, the grid or ε is refined. No rank holds a whole field."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.case.loading import load_case
from pdrlogse.case.rules import EPSILON_RANGE, LEAST_DEGREE, MOST_DEGREE, schemes_that_take
from pdrlogse.case.schema import Case, has_noise
from pdrlogse.case.values import choice_argument, whole_argument
from pdrlogse.equation.invariants import Invariants
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, UserFields
from pdrlogse.solver.cutting import refuse_strips
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.starting import start_of
from pdrlogse.spectral.grid import Grid, fast_count
from pdrlogse.spelling import option
from pdrlogse.workflows.accuracy import references
from pdrlogse.workflows.accuracy.exact import exact_solution
from pdrlogse.workflows.accuracy.references import Reference, RefinementLevel, Refinements
from pdrlogse.workflows.accuracy.solutions import Norm, Solution

_QUANTITIES = {
    "step": "step",
    "tau": "step",
    "points": "points",
    "h": "points",
    "epsilon": "epsilon",
}
MOST_LEVELS = 12
REFERENCE_SCHEMES = ("split4", "svm8")  # the best on rough fields, and on smooth ones
STEP_HALVINGS = range(1, 8)  # of the study's shortest
LIMITING = 0.1  # of a row's error: a reference with more limits the row
SMALL_EPSILON = 1e-10  # up to which the exact solution is a fair reference for τ and h
ENERGY_ROUND_OFF = 1e-14  # of the energy's scale: a smaller error has no order


class Series(NamedTuple):
    """The runs that make one curve."""

    scheme: str
    regularization: str = ""  # as in "local:4"; empty unless regularizations are compared


class Row(NamedTuple):
    scheme: str
    value: float  # of the step, the points along x, or ε
    size: float  # τ, h or ε
    error: float  # NaN if the run failed
    order: float
    reference_error: float  # a bound
    # Only where regularizations are compared:
    regularization: str = ""
    energy_error: float = math.nan  # of the initial data, against ε = 0
    energy_order: float = math.nan

    @property
    def series(self) -> Series:
        return Series(self.scheme, self.regularization)

    @property
    def is_limited(self) -> bool:
        return self.reference_error > LIMITING * self.error


class Study:
    """The runs to make, all checked before the first."""

    def __init__(
        self,
        case: Case,
        vary: str = "step",
        schemes: list[str] | None = None,
        values: list[float] | None = None,
        levels: int = 5,
        norm: str = "l2",
        reference: str = "auto",
        given: UserFields = NO_USER_FIELDS,
        regularizations: list[str] | None = None,
    ) -> None:
        self.vary = _QUANTITIES[choice_argument("vary", vary, _QUANTITIES)]
        self.norm = choice_argument("norm", norm, ("l2", "h1", "unweighted"))
        reference = choice_argument("reference", reference, ("auto", "exact", "fine"))
        if not 2 <= (levels := whole_argument("levels", levels)) <= MOST_LEVELS:
            raise InputError(f"{option('levels')} must be 2 to {MOST_LEVELS}, not {levels}.")
        if self.vary == "points" and given.has_an_array:
            raise InputError(
                "An array fits only one grid. To vary the number of points, give a function "
                "instead."
            )
        refuse_strips(
            case, "A convergence study", "the error at the cuts would distort the measured order"
        )
        self.last_failure, self._given, case = "", given, given.named_in(case)
        self.case = load_case(case, {"time.tolerance": None}) if self.vary == "step" else case
        self.values = sorted(
            set(values or self._default_values(levels)), reverse=self.vary != "points"
        )
        if self.vary == "points" and has_noise(case):
            raise InputError(
                "The initial noise is different on each grid, so the runs cannot converge. Remove "
                "it, or give a snapshot as initial.file."
            )
        if self.vary == "epsilon" and 0 in self.values:
            raise InputError(
                f"{option('values')}: no order of convergence can be measured at ε = 0. Give "
                "positive values."
            )
        self.schemes = list(dict.fromkeys(name.lower() for name in schemes or [case.scheme.name]))
        self.regularizations = _regularizations(case, self.vary, regularizations or [])
        pairs = itertools.product(self.schemes, self.regularizations or [""])
        self._cases = {
            series: [self._case(series, value) for value in self.values]
            for series in itertools.starmap(Series, pairs)
        }
        fair = self.vary == "epsilon" or case.equation.epsilon <= SMALL_EPSILON
        wanted = reference == "exact" or (reference == "auto" and fair)
        self._exact = exact_solution(self.case) if wanted else None
        self._may_drop_exact = reference == "auto" and self.vary == "step"
        self.references: dict[Series, Reference] = {}  # once its rows have begun
        if reference == "exact" and not self._exact:
            raise InputError(
                "The case has no exact solution. One is known only for a single Gaussian far from "
                "the edges of the box, with a harmonic potential or none, and no other terms. Use "
                f"{option('reference', 'fine')}."
            )

    def describe_reference(self, series: Series) -> str:
        if not (fine := self.references[series].case):
            return "the exact solution for ε = 0"
        return {
            "step": f"a run of {fine.scheme.name} with the step {fine.time.step:g}",
            "points": f"a run on {' × '.join(map(str, fine.grid.points))} points",
            "epsilon": f"a run with ε = {fine.equation.epsilon:g}",
        }[self.vary]

    def rows(self, comm: MPI.Intracomm) -> Iterator[Row]:
        """The finest runs are made first, as they tell how good a reference must be. Collective."""
        for case in next(iter(self._cases.values())):
            Grid.of(case).process_grid(comm.size)
        norm = Norm(comm, with_gradient=self.norm == "h1")
        # In h and ε a reference shares the scheme and the step, whose errors then cancel.
        groups = [list(self._cases)] if self.vary == "step" else [[one] for one in self._cases]
        limit = None
        if self.regularizations:
            limit = self._initial_invariants(load_case(self.case, {"equation.epsilon": 0}), comm)
        for group in groups:
            finest = {series: self._solved(self._cases[series][-1], comm) for series in group}
            reference = self._reference(norm, group[0], [*filter(None, finest.values())])
            for series in group:
                self.references[series] = reference
                yield from self._rows_of(series, finest.pop(series), norm, limit)

    def _rows_of(
        self, series: Series, finest: Solution | None, norm: Norm, limit: Invariants | None
    ) -> Iterator[Row]:
        """`limit` has the energy for ε = 0, if the rows are to be compared with it."""
        reference, cases, before = self.references[series], self._cases[series], None
        round_off = ENERGY_ROUND_OFF * limit.energy_scale if limit else 0
        for value, case in zip(self.values, cases, strict=True):
            solution = finest if case is cases[-1] else self._solved(case, norm.comm)
            weight = Grid.of(case).cell_volume ** -0.5 if self.norm == "unweighted" else 1.0
            error = weight * reference.distance_from(norm, solution) if solution else math.nan
            size, order, energy_error, energy_order = self._size(case), math.nan, math.nan, math.nan
            if limit:
                energy_error = abs(self._initial_invariants(case, norm.comm).energy - limit.energy)
            if before:
                order = _order(before.error, error, before.size / size)
                energy_order = _order(
                    before.energy_error, energy_error, before.size / size, round_off
                )
            measured = (value, size, error, order, weight * reference.error)
            before = Row(
                series.scheme, *measured, series.regularization, energy_error, energy_order
            )
            yield before

    def _initial_invariants(self, case: Case, comm: MPI.Intracomm) -> Invariants:
        with Problem.build(case, comm, self._given) as problem:
            return start_of(problem).stepper.now.measured.invariants

    def _solved(self, case: Case, comm: MPI.Intracomm) -> Solution | None:
        try:
            return references.solved(RefinementLevel(case, self._given), comm)
        except RunError as error:
            self.last_failure = str(error)
            return None

    def _reference(self, norm: Norm, series: Series, finest: list[Solution]) -> Reference:
        schemes = schemes_that_take(self.case.equation, *REFERENCE_SCHEMES)
        candidates = [*map(Series, schemes)] if self.vary == "step" else [series]
        if self._exact:
            exact = references.exact(norm, self._exact, self._refinements(candidates[0]), finest)
            if not self._may_drop_exact or all(
                exact.error <= LIMITING * exact.distance_from(norm, row) for row in finest
            ):
                return exact
        return references.fine_run(norm, [self._refinements(one) for one in candidates], finest)

    def _refinements(self, series: Series) -> Refinements:
        return (RefinementLevel(case, self._given) for case in self._finer_cases(series))

    def _finer_cases(self, series: Series) -> Iterator[Case]:
        last = self.values[-1]
        if self.vary == "step":
            # None of the case's settings of the scheme, which may lower its order.
            own = load_case(self.case, {"scheme": {"name": series.scheme}})
            last = min(last, self.case.time.end)
            return (self._case(series, last / 2**times, own) for times in STEP_HALVINGS)
        if self.vary == "points":
            return (self._case(series, fast_count(times * last)) for times in (1.5, 2, 3, 4, 6))
        least = EPSILON_RANGE[self._cases[series][-1].equation.regularization][0]
        return (self._case(series, max(last / 1e3**times, least)) for times in (1, 2, 3))

    def _default_values(self, levels: int) -> list[float]:
        if self.vary == "step":
            return [self.case.time.step / 2**level for level in range(levels)]
        if self.vary == "epsilon":
            return [10.0 ** -(2 + level) for level in range(levels)]
        # Spectral errors fall so fast that doubling would leave one useful row.
        most = self.case.grid.points[0]
        return [max(4, 2 * round(most / 2 * 1.5**-level)) for level in range(levels)]

    def _case(self, series: Series, value: float, base: Case | None = None) -> Case:
        points = self.case.grid.points
        changes: dict[str, dict[str, Any]] = {
            "step": {"time.step": value},
            "points": {"grid.points": [value, *(round(n * value / points[0]) for n in points[1:])]},
            "epsilon": {"equation.epsilon": value},
        }
        common = {"scheme.name": series.scheme, "output.snapshot_every": None}
        if series.regularization:
            name, _, degree = series.regularization.partition(":")
            common["equation.regularization"] = name
            if degree:
                common["equation.regularization_degree"] = degree
        return load_case(base or self.case, common | changes[self.vary])

    def _size(self, case: Case) -> float:
        spacing = np.ptp(case.grid.bounds[0]) / case.grid.points[0]
        sizes = {"step": case.time.step, "points": float(spacing), "epsilon": case.equation.epsilon}
        return sizes[self.vary]


def _order(coarse: float, fine: float, refinement: float, round_off: float = 0) -> float:
    if coarse > round_off and fine > round_off:
        return math.log(coarse / fine) / math.log(refinement)
    return math.nan


def _regularizations(case: Case, vary: str, words: list[str]) -> list[str]:
    """Those to compare: checked, in lower case, and each once."""
    if not words:
        return []
    argument, equation = option("regularizations"), case.equation
    if vary != "epsilon":
        raise InputError(
            f"{argument} compares errors as ε falls, but this study varies the {vary}. Give "
            f"{option('vary', 'epsilon')}, or choose one regularization in equation.regularization."
        )
    if not equation.lambda_:
        raise InputError(
            f"With equation.lambda = 0 there is no logarithm for {argument} to regularize. Set "
            "a nonzero lambda."
        )
    if (degree := equation.regularization_degree) and equation.regularization != "local":
        raise InputError(
            f"The case has equation.regularization_degree, but its regularization is "
            f"{equation.regularization}. Remove the key, and write local:{degree} in {argument}."
        )
    return list(dict.fromkeys(map(_regularization, words)))


def _regularization(word: str) -> str:
    name, colon, degree = (part.strip() for part in word.partition(":"))
    name = choice_argument("regularizations", name, EPSILON_RANGE)
    if not colon:
        return name
    if name != "local":
        raise InputError(
            f"{option('regularizations')}: only the local regularization has a degree. Write "
            f"{name} instead of {word}."
        )
    if degree not in map(str, range(LEAST_DEGREE, MOST_DEGREE + 1)):
        raise InputError(
            f"{option('regularizations')}: the degree in {word!r} must be a whole number from "
            f"{LEAST_DEGREE} to {MOST_DEGREE}, as in local:4."
        )
    return f"{name}:{degree}"
