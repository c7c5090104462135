"""A case's stationary equation as a function of one of its numbers. Collective."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

from pdrlogse.case.loading import load_case, standard_key
from pdrlogse.case.schema import Case, values_of
from pdrlogse.case.tables import entries, leaves
from pdrlogse.errors import InputError, did_you_mean
from pdrlogse.inputs.fields import sample_key
from pdrlogse.inputs.user_fields import UserFields
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spelling import option
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.workflows.stationary.nearest import Constraint
from pdrlogse.workflows.stationary.states import Workspace

MASS, CHEMICAL_POTENTIAL = Constraint._fields


class Family:
    """The `key` is a dotted one of the case, or the mass or the chemical potential."""

    def __init__(self, case: Case, key: str, comm: MPI.Intracomm, given: UserFields) -> None:
        self._case, self._comm, self._given = case, comm, given
        self._arrays: dict[str, Array] = {}
        self.key = _known_key(case, key)
        self.constraint = Constraint(None, None)  # to be set once the initial data are read

    @property
    def first(self) -> float:
        value = (self.constraint._asdict() | _real_keys(self._case))[self.key]
        if value is None or (self.key == MASS and self.constraint.chemical_potential is not None):
            raise InputError(
                f"To follow the {self.key.replace('_', ' ')}, give its first value with "
                f"{option(self.key)}. The mass and the chemical potential cannot both be given."
            )
        return float(value)

    def check_end(self, end: float) -> None:
        if math.isclose(end, first := self.first, rel_tol=1e-6):
            raise InputError(f"{self.key} is {first:g} already. Follow it to another value.")
        self._case_at(end)
        if self.key in Constraint._fields:
            return
        between = self._case_at(first + (end - first) / math.pi)  # a count would be refused
        if _equation_of(between) == _equation_of(self._case):
            raise InputError(
                f"The stationary states do not depend on {self.key}. Follow a key of [equation], a "
                f"bound of the box, a parameter that they use, {MASS} or {CHEMICAL_POTENTIAL}."
            )
        if between.grid.bounds != self._case.grid.bounds and between.equation.file_keys:
            raise InputError(
                f"{self.key} changes the box, but equation.potential is an array on a fixed grid. "
                "Give the potential as a formula."
            )

    def workspace(self, value: float | None = None) -> contextlib.AbstractContextManager[Workspace]:
        """By default at the case's own value."""
        case = self._case if value is None else self._case_at(value)
        return Workspace.of(case, self._comm, self._given, self._sample)

    def hamiltonian_in(self, workspace: Workspace, value: float) -> Hamiltonian:
        fixed = self.constraint._asdict() | {self.key: value}
        return workspace.hamiltonian(fixed[MASS], fixed[CHEMICAL_POTENTIAL])

    @contextlib.contextmanager
    def __call__(self, value: float) -> Iterator[Hamiltonian]:
        with self.workspace(value) as workspace:
            yield self.hamiltonian_in(workspace, value)

    def _case_at(self, value: float) -> Case:
        if self.key == MASS and not 1e-100 < value < 1e100:
            raise InputError(f"The mass must be a positive, finite number, not {value:g}.")
        is_of_case = self.key not in Constraint._fields
        return load_case(self._case, {self.key: value}) if is_of_case else self._case

    def _sample(self, case: Case, key: str, decomposition: Decomposition) -> Array:
        """An array is read only once."""
        if key not in case.equation.file_keys:
            return sample_key(case, key, decomposition)
        if key not in self._arrays:
            given = getattr(self._given, key, None)
            self._arrays[key] = sample_key(case, key, decomposition, given=given)
        return self._arrays[key]


def _real_keys(case: Case) -> dict[str, float]:
    found = (leaf for entry in entries(values_of(case)) for leaf in leaves(*entry))
    return {key: value for key, value in found if isinstance(value, float)}


def _known_key(case: Case, key: str) -> str:
    known = {one.lower(): one for one in [*Constraint._fields, *_real_keys(case)]}
    word = standard_key(key.strip()).lower().replace("-", "_")
    if word not in known:
        nearest = [one for one in known.values() if one.lower().endswith(f".{word}")]
        physical = (one for one in known.values() if not one.startswith(("time", "output", "init")))
        hint = f"Did you mean {nearest[0]}?" if nearest else did_you_mean(word, physical)
        raise InputError(f"The case has no real-valued key {key} to follow. {hint}")
    return known[word]


def _equation_of(case: Case) -> list[Any]:
    formulas = case.equation.formulas(len(case.grid.points)).values()
    terms = case.equation.model_dump(exclude={"absorber"})
    return [terms, case.grid.bounds, *(formula.parameters for formula in formulas)]
