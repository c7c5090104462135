"""`Simulation`: the solver as users drive it from Python, and the one loop of every run."""

import math
import warnings
from collections.abc import Sequence
from types import TracebackType
from typing import Self

from mpi4py import MPI

from pdrlogse.case.loading import Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import Initial
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.runtime.parallel import world
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.observers import Observer
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.simulation.warnings import RunWarning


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
        stepper = Stepper.started(load_case(case), world(comm), initial)
        self._adopt(stepper, Diagnostics.starting(stepper))
        for note in notes_of(stepper.case) if stepper.comm.rank == 0 else ():
            warnings.warn(note, stacklevel=2)

    def _adopt(self, stepper: Stepper, diagnostics: Diagnostics) -> None:
        self._stepper, self._diagnostics = stepper, diagnostics
        self._closed = False
        diagnostics.note(needs_row=True)

    @property
    def case(self) -> Case:
        return self._stepper.case

    @property
    def time(self) -> float:
        return self._stepper.now.clock.time

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._stepper.now.clock.step

    @property
    def mass(self) -> float:
        return self._stepper.now.state.measured.invariants.mass

    @property
    def energy(self) -> float:
        return self._stepper.now.state.measured.invariants.energy

    @property
    def time_error(self) -> float:
        """An estimate of the relative L² error that the time steps have made so far."""
        return self._stepper.now.time_error.size_at(self.time)

    @property
    def u(self) -> ComplexArray:
        """This rank's part of the field: a read-only view that later steps write over."""
        view = self._stepper.now.state.fields.u.view()
        view.flags.writeable = False
        return view

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where `u` lies in the whole field."""
        return self._stepper.decomposition.point_part.box

    @property
    def coordinates(self) -> tuple[RealArray, ...]:
        """(x, y, z) at the points of `u`, shaped to broadcast against it."""
        return self._stepper.grid.mesh(self.slices)

    @property
    def warnings(self) -> list[RunWarning]:
        """Why the run so far may be wrong although it conserves, as in the result of `run`."""
        return self._diagnostics.warnings()

    def step(self) -> None:
        """Take one step. Raises RunError, and keeps the state, if the step fails."""
        self._loop(math.inf, (), stop_at_step=self.steps + 1)

    def advance(self, time: float | None = None, *, observers: Sequence[Observer] = ()) -> None:
        """Step to `time`, by default the case's end. The last step is shortened to land there.

        After any exception, such as Ctrl-C, the simulation is at a whole step, and calling this
        again gives the field of an unbroken run. `observers` is internal.
        """
        clock = self._open_stepper().now.clock
        until = self.case.time.end if time is None else float(time)
        if not clock.time - clock.slack(clock.time) <= until < math.inf:
            raise InputError(
                f"advance needs a finite time from t = {self.time:g} on, not {until:g}."
            )
        self._loop(until, observers, stop_at_step=math.inf)

    def _loop(self, until: float, observers: Sequence[Observer], stop_at_step: float) -> None:
        """The one loop. After each step come its diagnostics, then each due observer."""
        stepper = self._open_stepper()
        clock = stepper.now.clock
        if self._diagnostics.last_row < clock.step:
            self._diagnostics.note()  # an interrupt may have come between the step and its note
        for observer in observers:
            observer.schedule.begin(clock)
        while clock.step < stop_at_step and not clock.reached(until):
            if stepper.step_control:
                stepper.step(min([until, *(one.schedule.next_exact_time for one in observers)]))
            else:
                stepper.step(until)
            clock = stepper.now.clock
            self._diagnostics.note()
            for observer in observers:
                if observer.schedule.is_due(clock):
                    observer.action(self)

    def gather(self, root: int = 0) -> ComplexArray | None:
        """A copy of the whole field on rank `root`; None on the others."""
        return self._open_stepper().decomposition.gather(self.u, root)

    def close(self) -> None:
        """Free the MPI resources. The attributes stay readable."""
        self._closed = True
        self._stepper.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._closed = True
        self._stepper.__exit__(kind, error, trace)

    def _open_stepper(self) -> Stepper:
        if self._closed:
            raise InputError("The simulation is closed. Use it inside its `with` block.")
        return self._stepper


def simulation_of(stepper: Stepper, diagnostics: Diagnostics | None = None) -> Simulation:
    """Around a stepper that has its field. Its owner still has to close it."""
    simulation = Simulation.__new__(Simulation)
    simulation._adopt(stepper, diagnostics or Diagnostics.starting(stepper))
    return simulation
