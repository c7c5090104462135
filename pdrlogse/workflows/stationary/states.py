"""A stationary state as users get it, with its warnings and its file. Collective."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.case.schema import Case, is_driven
from pdrlogse.case.values import number_argument, whole_argument
from pdrlogse.diagnostics import inspection, warnings
from pdrlogse.diagnostics.edges import examine_edges
from pdrlogse.diagnostics.series import Series
from pdrlogse.equation.term import Conserved
from pdrlogse.errors import InputError
from pdrlogse.inputs.user_fields import UserFields
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray, Subdomain
from pdrlogse.runtime.parallel import on_root
from pdrlogse.schemes.base import SPECTRUM, Fields
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.cutting import refuse_strips
from pdrlogse.solver.memory import Footprint
from pdrlogse.solver.problem import Problem, Sampler
from pdrlogse.solver.saving import Saver
from pdrlogse.solver.starting import Inputs, read_initial_data
from pdrlogse.solver.state import StepState, first_state
from pdrlogse.spelling import option
from pdrlogse.stationary.goal import Goal, Report, Stationary
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.minimiser import Minimum
from pdrlogse.storage import faults
from pdrlogse.storage.fields import Field
from pdrlogse.storage.folder import RUNS, check_folder, make_fresh
from pdrlogse.storage.sharing import check_shared_folder
from pdrlogse.workflows.progress import Display

# The transforms take one field at a time, and the iterations hold about twenty.
FOOTPRINT = Footprint(transform_buffers=1, array_bytes=20 * 16)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StationaryState:
    """A stationary state u = exp(−iμt) φ, as `ground_state` and `stationary_state` return it.

    Used as an array it is `u`, so it can be passed as `initial`. Used as a path it is `file`.
    Printing it gives a summary.

    Attributes:
        u: This rank's part of φ, as a complex array.
        coordinates: The coordinates of the points of `u`, one array for each axis, shaped to
            broadcast with it.
        mass: The mass of the state.
        energy: The energy of the state.
        chemical_potential: The chemical potential μ.
        residual: The final ‖Hφ − μφ‖/‖φ‖, relative to the state's characteristic frequency.
        iterations: The number of iterations that led to this state.
        warnings: The accuracy warnings, as a list of dicts like `Status.warnings`.
        file: The HDF5 file that was written, or `None` if `out` was not given.
        angular_momentum: The angular momentum `L_z` per unit mass, if `winding` was given or the
            frame rotates. Otherwise `None`.
        other_minima: The other local minima that `ground_state` found, each a `Minimum`.
        distance: The relative L² distance from the initial data, at equal mass and the best global
            phase. It is `None` for `ground_state`.
    """

    u: ComplexArray
    coordinates: tuple[RealArray, ...]
    mass: float
    energy: float
    chemical_potential: float
    residual: float
    iterations: int
    warnings: list[warnings.RunWarning]
    file: Path | None
    _subdomain: Subdomain  # by which `initial=` can hand it out to strips
    _inputs: Inputs
    _given: UserFields
    _remarks: list[str]
    angular_momentum: float | None = None
    other_minima: list[Minimum] = dataclasses.field(default_factory=list)
    distance: float | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.u, dtype, copy=copy)

    def __fspath__(self) -> str:
        if self.file is None:
            raise InputError("The state has no file. Give `out=` to the function that finds it.")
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
            *warning_lines(self.warnings),
            *([f"The state is saved in {self.file}; use it as initial.file."] if self.file else []),
        ]
        return "\n".join(lines)


def warning_lines(found: list[warnings.RunWarning]) -> list[str]:
    return [f"Warning ({one['kind']}): {one['message']}" for one in found]


def positive_argument(name: str, value: Any) -> float:
    if not 1e-100 < (number := number_argument(name, value)) < 1e100:
        raise InputError(f"{option(name)} must be a positive, finite number, not {number:g}.")
    return number


def goal_argument(tolerance: Any, max_iterations: Any) -> Goal:
    limit = whole_argument("max_iterations", max_iterations)
    return Goal(positive_argument("tolerance", tolerance), limit)


@contextlib.contextmanager
def progress_bar(comm: MPI.Intracomm, quiet: bool) -> Iterator[Report]:
    display = Display(is_shown=comm.rank == 0 and not quiet)

    def report(share: float, text: str) -> None:
        if display.is_due():
            display.update(share, text)

    try:
        yield report
    finally:
        display.close(1.0, "")


@dataclasses.dataclass(frozen=True)
class Destination:
    """Where a result goes. Without a folder, it is a new one that is named after the file."""

    folder: Path | None
    name: str
    overwrite: bool

    def check(self, comm: MPI.Intracomm) -> None:
        folder, path = self.folder, (self.folder or RUNS) / self.name
        on_root(comm, lambda: check_folder(folder))
        if folder and not self.overwrite and on_root(comm, lambda: faults.is_present(path)):
            raise InputError(
                f"{path} exists. Choose another {option('out')}, or give "
                f"{option('overwrite', True)}."
            )
        check_shared_folder(comm, folder or RUNS)

    def made(self, comm: MPI.Intracomm) -> Path:
        """The file's path, once its folder exists."""
        folder = self.folder or on_root(comm, lambda: make_fresh(Path(self.name).stem))
        with faults.writing(folder):
            on_root(comm, lambda: folder.mkdir(parents=True, exist_ok=True))
        return folder / self.name


class Workspace:
    """A problem with one field, which is judged and saved as the start of a run would be."""

    def __init__(self, problem: Problem) -> None:
        self.problem, space = problem, problem.space
        self.fields = Fields(space.new_field(), {SPECTRUM: space.new_spectrum()}, {})
        self.inputs = Inputs(problem.case, problem.readings)
        self.localised = ""  # the axes whose edges any of its fields stayed clear of

    @classmethod
    @contextlib.contextmanager
    def of(
        cls, case: Case, comm: MPI.Intracomm, given: UserFields, sampler: Sampler | None = None
    ) -> Iterator["Workspace"]:
        refuse_strips(case, "The search for a stationary state", "it needs an FFT of the whole box")
        with Problem.build(case, comm, given, footprint=FOOTPRINT, sampler=sampler) as problem:
            yield cls(problem)

    def start(self) -> StepState:
        """From the case's initial data."""
        self.inputs = read_initial_data(self.problem, self.fields.u)
        return self.hold(self.fields.u)

    def hold(self, u: Array) -> StepState:
        problem, fields = self.problem, self.fields
        fields.u[...] = u
        problem.discretization.transform(fields.u, fields.spectrum)
        state = first_state(
            problem, fields, fields.spectrum, Clock.starting(problem.case.time.step)
        )
        self.localised = "".join(
            sorted({*self.localised, *examine_edges(problem, state).localised})
        )
        return state

    def hamiltonian(self, mass: float, fixed_mu: float | None = None) -> Hamiltonian:
        return Hamiltonian.of(self.problem.discretization, mass, fixed_mu)

    def series(self, state: StepState) -> Series:
        return Series(self.problem, [state], self.localised)

    def warnings_of(self, state: StepState) -> list[warnings.RunWarning]:
        """Those about the terms, the grid and the box that a run would give."""
        series = self.series(state)
        found = [
            *inspection.of_the_potentials(self.problem, state),
            *inspection.of_the_powers(self.problem, state),
            *inspection.of_the_rotation(self.problem, state),
            *warnings.of_the_grid(self.problem, series),
            *warnings.of_a_states_images(self.problem, series, state.measured.modes.frequency),
        ]
        return warnings.merged([], found)

    def notes(self) -> list[str]:
        """On the parts of the equation that a stationary state leaves out."""
        notes = ["Note: equation.potential is taken at t = 0."] * is_driven(self.problem.case)
        if Conserved.MASS not in self.problem.equation.invariants:
            notes.append("Note: the state was computed without the equation's loss or gain.")
        return notes

    def save(
        self,
        path: Path,
        state: StepState,
        alarms: list[warnings.RunWarning],
        attributes: Mapping[str, float | str],
        datasets: Mapping[str, Field] | None = None,
    ) -> None:
        """The file keeps a potential that is an array, so that `stability` needs no other."""
        Saver(self.problem, self.inputs).save(
            path,
            state,
            checkpoint=bool(self.problem.case.equation.file_keys or datasets),
            localised=self.localised,
            warnings=alarms,
            notes=attributes,
            datasets=datasets,
        )

    def result(
        self,
        state: StepState,
        found: Stationary,
        mu: float,
        remarks: list[str],
        destination: Destination | None,
        own_warnings: list[warnings.RunWarning] | None = None,
        angular_momentum: float | None = None,
    ) -> StationaryState:
        """It is written, if it has a destination."""
        problem, file = self.problem, None
        if (turning := state.measured.angular_momentum) is not None:
            angular_momentum = turning / state.targets.mass
        alarms = [*self.warnings_of(state), *(own_warnings or [])]
        if destination:
            numbers = {"chemical_potential": mu, "residual": found.error}
            numbers |= {} if angular_momentum is None else {"angular_momentum": angular_momentum}
            self.save(file := destination.made(problem.comm), state, alarms, numbers)
        return StationaryState(
            u=state.u.copy(),
            coordinates=problem.grid.mesh(problem.decomposition.subdomain.box),
            mass=state.targets.mass,
            energy=state.targets.energy,
            chemical_potential=mu,
            residual=found.error,
            iterations=found.iterations,
            warnings=alarms,
            file=file,
            angular_momentum=angular_momentum,
            _subdomain=problem.decomposition.subdomain,
            _inputs=self.inputs,
            _given=UserFields(potential=problem.user_fields.potential),
            _remarks=[*self.notes(), *remarks],
        )
