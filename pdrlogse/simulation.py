"""The solver as users drive it from Python."""

import math
from types import TracebackType
from typing import Self

from mpi4py import MPI

from pdrlogse.arrays import Complex, Real
from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import Initial
from pdrlogse.parallel import world
from pdrlogse.solver.solver import Solver


class Simulation:
    """A case in memory, stepped on request. It writes no files.

    `case` is anything that `load_case` takes, and `comm` is all ranks by default. `initial`
    replaces the case's initial data: the whole array, this rank's part of it, or a function of
    the coordinates such as `lambda x, y: np.exp(-x**2 - y**2)`.

    All ranks must construct it and call its methods together. Reading an attribute is local.
    """

    def __init__(
        self, case: Source, *, comm: MPI.Intracomm | None = None, initial: Initial | None = None
    ) -> None:
        self._solver = Solver(load_case(case), world(comm))
        self._closed = False
        with self._solver.closed_on_refusal():
            self._solver.stiffness.check()
            self._solver.start(initial)

    @property
    def case(self) -> Case:
        return self._solver.case

    @property
    def time(self) -> float:
        return self._solver.clock.time

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._solver.clock.step

    @property
    def mass(self) -> float:
        return self._solver.state.invariants.mass

    @property
    def energy(self) -> float:
        return self._solver.state.invariants.energy

    @property
    def u(self) -> Complex:
        """This rank's part of the field: a read-only view that later steps write over."""
        view = self._solver.state.u.reshape(self._solver.decomposition.physical.shape)
        view.flags.writeable = False
        return view

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where `u` lies in the whole field."""
        return self._solver.decomposition.physical.box

    @property
    def coordinates(self) -> tuple[Real, ...]:
        """(x, y, z) at the points of `u`, shaped to broadcast against it."""
        return self._solver.grid.mesh(self.slices)

    def step(self) -> None:
        """Take one step. Raises RunError, and keeps the state, if the step fails."""
        self._open_solver().step()

    def advance(self, time: float | None = None) -> None:
        """Step to `time`, by default the case's end. The last step is shortened to land there."""
        solver = self._open_solver()
        until = self.case.time.end if time is None else float(time)
        if not self.time - solver.clock.slack(self.time) <= until < math.inf:
            raise InputError(
                f"advance needs a finite time from t = {self.time:g} on, not {until:g}."
            )
        solver.advance(until)

    def gather(self, root: int = 0) -> Complex | None:
        """A copy of the whole field on rank `root`; None on the others."""
        return self._open_solver().decomposition.gather(self.u, root)

    def close(self) -> None:
        """Free the MPI resources. The attributes stay readable."""
        self._closed = True
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._closed = True
        self._solver.__exit__(kind, error, trace)

    def _open_solver(self) -> Solver:
        if self._closed:
            raise InputError("The simulation is closed. Use it inside its `with` block.")
        return self._solver
