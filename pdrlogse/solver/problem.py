"""A case made into a decomposed grid and an equation on it."""

import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Self

from mpi4py import MPI

from pdrlogse.backends import choose_backend
from pdrlogse.case.schema import Case
from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.drive import Drive
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.term import Confinement, Setting, Stiffness
from pdrlogse.errors import InputError, RunError
from pdrlogse.inputs.fields import real_if_it_is, sample_key
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, UserFields
from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import together
from pdrlogse.solver.collapse import Collapse, collapse_of
from pdrlogse.solver.cutting import decompose
from pdrlogse.solver.memory import Footprint, check_memory, stepping_footprint
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.space import Space

# Gives the values of a key of [equation] on this rank's points.
Sampler = Callable[[Case, str, Decomposition], Array]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """All that stays the same while a case is solved. It owns communicators, so close it."""

    case: Case
    user_fields: UserFields
    comm: MPI.Intracomm  # its own, so that our messages do not meet the caller's
    grid: Grid
    decomposition: Decomposition
    space: Space
    equation: Equation
    drive: Drive | None  # if the equation depends on t
    discretization: Discretization
    stiffness: Stiffness  # of the whole grid
    collapse: Collapse | None
    readings: tuple[str, ...]  # what was read from which file

    @classmethod
    def build(
        cls,
        case: Case,
        comm: MPI.Intracomm,
        user_fields: UserFields = NO_USER_FIELDS,
        *,
        footprint: Footprint | None = None,
        sampler: Sampler | None = None,
        confinement: Confinement | None = None,
    ) -> Self:
        """By default with room for the steps of the case's scheme. Collective.

        A `sampler` takes the place of the formulas and files of [equation].
        """
        footprint, backend = footprint or stepping_footprint(case), choose_backend(comm).space
        check_memory(case, footprint, backend, comm)
        # Dup would keep a topology that mpi4py-fft's Subcomm refuses.
        comm, grid = MPI.Intracomm(comm.Split(0, comm.rank)), Grid.of(case)
        decomposition = decompose(case, comm)
        readings: list[str] = []

        def sample(key: str) -> Array:
            if sampler:
                found = sampler(case, key, decomposition)
            else:
                given = getattr(user_fields, key, None)
                found = sample_key(case, key, decomposition, readings.append, given=given)
            found = real_if_it_is(comm, found)
            values = decomposition.points.zeros(found.dtype.type)
            values[...] = found
            decomposition.fill_halos(values)
            return values

        try:
            drive, end = Drive.of(case, comm), case.time.end
            setting = Setting(grid, decomposition.subdomain, end, sample, confinement, drive)
            equation = Equation(case, setting)
            with together(comm):
                own_stiffness = equation.stiffness()
            space = backend(decomposition, footprint.transform_buffers)
        except InputError:
            decomposition.close()
            comm.Free()
            raise
        problem = cls(
            case=case,
            user_fields=user_fields,
            comm=comm,
            grid=grid,
            decomposition=decomposition,
            space=space,
            equation=equation,
            drive=drive,
            discretization=Discretization(space, equation),
            stiffness=Stiffness.widest(comm.allgather(own_stiffness)),
            collapse=collapse_of(case),
            readings=tuple(readings),
        )
        weakref.finalize(problem, space.forget_formulas)  # in case it is never closed
        return problem

    @property
    def highest_mode(self) -> float:
        """The frequency of the grid's shortest wave."""
        return self.equation.dispersion.highest_frequency(self.grid)

    @property
    def is_closed(self) -> bool:
        return bool(self.comm == MPI.COMM_NULL)

    def close(self) -> None:
        """Free the communicators, of which MPI has a limited number. Collective."""
        if not self.is_closed:
            self.space.close()
            self.decomposition.close()
            self.comm.Free()

    @contextlib.contextmanager
    def closed_on_refusal(self) -> Iterator[None]:
        """For set-up, whose caller has no problem yet that it could close."""
        try:
            yield
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        # Freeing is collective, and only our own errors are sure to be on every rank.
        if kind is None or issubclass(kind, InputError | RunError):
            self.close()
