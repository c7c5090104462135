"""Finding a case's ground state and writing it down."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import number_argument, whole_argument, words_argument
from pdrlogse.diagnostics import inspection, warnings
from pdrlogse.diagnostics.edges import examine_edges
from pdrlogse.diagnostics.series import Series
from pdrlogse.errors import InputError
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, ArrayOrFunction, UserFields
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray, Subdomain
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.schemes.base import SPECTRUM, Fields
from pdrlogse.solver.cutting import refuse_strips
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.saving import Saver
from pdrlogse.solver.starting import Inputs, read_initial_data
from pdrlogse.solver.state import StepState
from pdrlogse.spelling import option
from pdrlogse.stationary.search import FOOTPRINT, Found, Symmetry, find_stationary, state_of
from pdrlogse.storage import faults
from pdrlogse.storage.folder import RUNS, check_folder, make_fresh, path_argument
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.workflows.simulation import warn_of

FILE_NAME = "ground-state.h5"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroundState:
    """As an array it is `u`, so `initial=` takes it. As a path it is `file`."""

    u: ComplexArray  # this rank's part
    coordinates: tuple[RealArray, ...]
    mass: float
    energy: float
    chemical_potential: float
    angular_momentum: float | None  # L_z over the mass, of a vortex
    residual: float
    iterations: int
    warnings: list[warnings.RunWarning]
    file: Path | None
    _subdomain: Subdomain  # by which `initial=` can hand it out to strips
    _inputs: Inputs
    _remarks: list[str]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.u, dtype, copy=copy)

    def __fspath__(self) -> str:
        if self.file is None:
            raise InputError("The ground state has no file. Give `out=` to `ground_state`.")
        return str(self.file)

    def __repr__(self) -> str:
        turning = self.angular_momentum
        lines = [
            *self._inputs.readings,
            *self._remarks,
            f"mass                {self.mass:.15g}",
            f"energy              {self.energy:.15g}",
            f"chemical potential  {self.chemical_potential:.15g}",
            *([] if turning is None else [f"L_z / mass          {turning:.15g}"]),
            f"residual            {self.residual:.1e}",
            *(f"Warning ({one['kind']}): {one['message']}" for one in self.warnings),
            *([f"It is in {self.file}, which initial.file takes."] if self.file else []),
        ]
        return "\n".join(lines)


class SearchOptions(NamedTuple):
    """What to look for, and for how long."""

    mass: float | None
    symmetry: Symmetry
    tolerance: float
    max_iterations: int

    @classmethod
    def checked(
        cls, mass: Any, winding: Any, parity: Any, tolerance: Any, max_iterations: Any
    ) -> "SearchOptions":
        winding = None if winding is None else whole_argument("winding", winding)
        return cls(
            None if mass is None else _positive("mass", mass),
            Symmetry(winding, tuple(word.lower() for word in words_argument(parity))),
            _positive("tolerance", tolerance),
            whole_argument("max_iterations", max_iterations),
        )


def _positive(name: str, value: Any) -> float:
    if not 1e-100 < (number := number_argument(name, value)) < 1e100:
        raise InputError(f"{option(name)} must be a positive, finite number, not {number:g}.")
    return number


def ground_state(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    mass: float | None = None,
    winding: int | None = None,
    parity: str | Iterable[str] | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 2000,
    initial: ArrayOrFunction | None = None,
    potential: ArrayOrFunction | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> GroundState:
    """The stationary state of least energy at a `mass`, by default that of the initial data.

    `winding` is the charge of a vortex on the z axis, and `parity` is "odd" or "even" in x, or one
    word for each axis. `tolerance` is the residual ‖Hu − μu‖/‖u‖ to reach. A file is written only
    if the folder `out` is given. Raises RunError if the search does not converge.
    """
    comm, search = (
        world(comm),
        SearchOptions.checked(mass, winding, parity, tolerance, max_iterations),
    )
    folder = None if out is None else path_argument(out, "out")
    given = UserFields(initial, potential)
    check_agreement(comm, case=case, out=folder, **given.forms, **search._asdict())
    loaded = on_root(comm, lambda: load_case(case))
    warn_of(notes_of(loaded), comm)
    state = find_ground_state(loaded, search, comm, folder, overwrite, bool(folder), given)
    warn_of(state._inputs.notes, comm)
    return state


def find_ground_state(
    case: Case,
    search: SearchOptions,
    comm: MPI.Intracomm,
    out: Path | None,
    overwrite: bool,
    writes: bool = True,
    given: UserFields = NO_USER_FIELDS,
) -> GroundState:
    """If it `writes`, then by default into a fresh folder. Collective."""
    case = given.named_in(case)
    search.symmetry.check(case)
    refuse_strips(case, "The search for a ground state", "its preconditioner spans the whole box")
    on_root(comm, lambda: check_folder(out))
    if out and not overwrite and on_root(comm, lambda: faults.is_present(out / FILE_NAME)):
        raise InputError(
            f"{out / FILE_NAME} exists. Choose another {option('out')}, or give "
            f"{option('overwrite', True)}."
        )
    if writes:
        check_shared_folder(comm, out or RUNS)
    with Problem.build(case, comm, given, footprint=FOOTPRINT) as problem:
        fields = Fields(problem.space.new_field(), {SPECTRUM: problem.space.new_spectrum()}, {})
        inputs = read_initial_data(problem, fields.u)
        start = state_of(problem, fields)
        localised, mass = examine_edges(problem, start).localised, search.mass or start.targets.mass
        found = find_stationary(
            problem, start, search.symmetry, mass, search.tolerance, search.max_iterations
        )
        localised = "".join(sorted({*localised, *examine_edges(problem, found.state).localised}))
        alarms = _warnings_of(problem, found.state, localised)
        file = _write(problem, inputs, found, localised, alarms, out) if writes else None
    state = found.stationary
    saddles = f", leaving {state.saddles} saddle point{'s' * (state.saddles > 1)} on the way"
    converged = f"Converged in {state.iterations} iterations{saddles * bool(state.saddles)}."
    return GroundState(
        u=found.state.u.copy(),
        coordinates=problem.grid.mesh(problem.decomposition.subdomain.box),
        mass=found.state.targets.mass,
        energy=found.state.targets.energy,
        chemical_potential=state.chemical_potential,
        angular_momentum=found.angular_momentum,
        residual=state.residual,
        iterations=state.iterations,
        warnings=alarms,
        file=file,
        _subdomain=problem.decomposition.subdomain,
        _inputs=inputs,
        _remarks=[*found.notes, converged],
    )


def _write(
    problem: Problem,
    inputs: Inputs,
    found: Found,
    localised: str,
    alarms: list[warnings.RunWarning],
    out: Path | None,
) -> Path:
    folder = out or on_root(problem.comm, lambda: make_fresh("ground-state"))
    with faults.writing(folder):
        on_root(problem.comm, lambda: folder.mkdir(parents=True, exist_ok=True))
    state, turning = found.stationary, found.angular_momentum
    notes = {"chemical_potential": state.chemical_potential, "residual": state.residual}
    notes |= {} if turning is None else {"angular_momentum": turning}
    Saver(problem, inputs).save(
        folder / FILE_NAME,
        found.state,
        checkpoint=problem.user_fields.potential is not None,  # no other file has that potential
        localised=localised,
        warnings=alarms,
        notes=notes,
    )
    return folder / FILE_NAME


def _warnings_of(problem: Problem, state: StepState, localised: str) -> list[warnings.RunWarning]:
    """Those about the terms, the grid and the box that a run would give."""
    found = [
        *inspection.of_the_potentials(problem, state),
        *inspection.of_the_powers(problem, state),
        *warnings.of_the_grid(problem, Series(problem, [state], localised)),
    ]
    return warnings.merged([], found)
