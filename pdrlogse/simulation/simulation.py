"""`Simulation`: the solver as users drive it from Python, and the one loop of every run."""

import contextlib
import functools
import math
import os
import warnings
from collections.abc import Iterable, Sequence
from types import TracebackType
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pdrlogse.case.loading import Overrides, Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.inputs.given import ArrayOrFunction, Given, check_form
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.runtime.parallel import check_agreement, on_root, together, world
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.observers import Observer, Observers, Task, observers_argument, schedule_of
from pdrlogse.simulation.progress import Progress
from pdrlogse.simulation.reopening import reopen
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.simulation.warnings import RunWarning
from pdrlogse.storage.folder import RunFolder, path_argument


class Simulation:
    """A case in memory, stepped on request. It writes no files.

    `case` is anything that `load_case` takes, and `comm` is all ranks by default. `initial` and
    `potential` replace the case's own. Each is the whole array, this rank's part of it, or a
    function of the coordinates such as `lambda x, y: np.exp(-x**2 - y**2)`.

    All ranks must construct it and call its methods together. Reading an attribute is local.
    """

    def __init__(
        self,
        case: Source,
        *,
        comm: MPI.Intracomm | None = None,
        initial: ArrayOrFunction | None = None,
        potential: ArrayOrFunction | None = None,
    ) -> None:
        comm, given = world(comm), Given(initial, potential)
        check_agreement(comm, case=case, **given.forms)
        case = Given(potential=potential).named_in(load_case(case))
        check_form("initial", initial, case)
        stepper = Stepper.started(case, comm, given)
        self._adopt(stepper, Diagnostics.starting(stepper))
        self._measure_observables()
        warn_of(notes_of(case), stepper.comm)

    @classmethod
    def open(
        cls,
        run: str | os.PathLike[str],
        overrides: Overrides | None = None,
        *,
        comm: MPI.Intracomm | None = None,
    ) -> Self:
        """A run at its newest sound checkpoint, or a checkpoint or snapshot at its own time.

        `overrides` may change what a restart may. The run's folder stays as it is.
        """
        comm, path = world(comm), path_argument(run, "run")
        check_agreement(comm, run=path, overrides=overrides)
        home = on_root(comm, lambda: RunFolder.home_of(path))
        found = reopen(comm, path, home, overrides or {}, may_regrid=True)
        with found.stepper.closed_on_refusal():
            found.stepper.limit.check()
        simulation = cls.__new__(cls)
        simulation._adopt(found.stepper, found.diagnostics())
        simulation._measure_observables()
        warn_of([*found.remarks, *notes_of(simulation.case)], comm)
        return simulation

    def _adopt(self, stepper: Stepper, diagnostics: Diagnostics) -> None:
        self._stepper, self._diagnostics = stepper, diagnostics
        self._closed = self._is_observed = False
        self._seen_at_the_start: list[Observer] = []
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
    def cell_sizes(self) -> tuple[float, ...]:
        """The distance between the points along each axis."""
        return tuple(basis.spacing for basis in self._stepper.grid.bases)

    @property
    def wavenumbers(self) -> tuple[RealArray, ...]:
        """(k_x, k_y, k_z) of the whole field, shaped to broadcast against its transform.

        They are in the order of `numpy.fft.fft`, and between walls of `scipy.fft.dct` or `dst`.
        """
        axes = (basis.standard_wavenumbers() for basis in self._stepper.grid.bases)
        return tuple(np.meshgrid(*axes, indexing="ij", sparse=True))

    @property
    def observables(self) -> dict[str, float]:
        """The present values of the case's `output.observables`."""
        return self._measure_observables()

    @property
    def warnings(self) -> list[RunWarning]:
        """Why the run so far may be wrong although it conserves, as in the result of `run`."""
        return self._diagnostics.warnings()

    def step(self) -> None:
        """Take one step. Raises RunError, and keeps the state, if the step fails."""
        self._loop(math.inf, (), stop_at_step=self.steps + 1)
        self._measure_observables()

    def advance(
        self, time: float | None = None, *, observers: Observers = (), progress: bool = False
    ) -> None:
        """Step to `time`, by default the case's end. The last step is shortened to land there.

        After any exception, such as Ctrl-C, the simulation is at a whole step, and calling this
        again gives the field of an unbroken run.
        """
        stepper, observers = self._free_stepper(), observers_argument(observers)
        clock = stepper.now.clock
        try:
            until = self.case.time.end if time is None else float(time)
        except (TypeError, ValueError):
            raise InputError(f"advance needs one time, not {repr(time)[:40]}.") from None
        check_agreement(stepper.comm, time=until, observers=[one.every for one in observers])
        if not clock.time - clock.slack(clock.time) <= until < math.inf:
            raise InputError(
                f"advance needs a finite time from t = {self.time:g} on, not {until:g}."
            )
        with contextlib.ExitStack() as stack:
            tasks = [
                Task(functools.partial(self._show_to, one), schedule_of(one)) for one in observers
            ]
            if progress and stepper.comm.rank == 0:
                shown = stack.enter_context(contextlib.closing(Progress(stepper, until)))
                tasks.append(Task(shown.update))
            for observer in observers if not clock.step else ():
                if observer not in self._seen_at_the_start:
                    self._show_to(observer)
                    self._seen_at_the_start.append(observer)
            self._loop(until, tasks)
        self._measure_observables()

    def _loop(self, until: float, tasks: Sequence[Task], stop_at_step: float = math.inf) -> None:
        """The one loop. After each step come its diagnostics, then each task that is due."""
        stepper = self._free_stepper()
        clock = stepper.now.clock
        if self._diagnostics.last_row < clock.step:
            self._diagnostics.note()  # an interrupt may have come between the step and its note
        for task in tasks:
            task.schedule.begin(clock)
        while clock.step < stop_at_step and not clock.reached(until):
            if stepper.step_control:
                stepper.step(min([until, *(task.schedule.next_exact_time for task in tasks)]))
            else:
                stepper.step(until)
            clock = stepper.now.clock
            self._diagnostics.note()
            for task in tasks:
                if task.schedule.is_due(clock):
                    task.action()

    def _show_to(self, observer: Observer) -> None:
        self._measure_observables()
        try:
            self._is_observed = True
            observer.action(self)
        finally:
            self._is_observed = False

    def _measure_observables(self) -> dict[str, float]:
        """Done before a user's code runs, so that one rank alone may read them."""
        if not (names := self.case.output.observables):
            return {}
        now, observables = self._stepper.now, self._stepper.observables
        if not observables.has_measured(now.clock):  # only after an interrupt can it be closed
            self._open_stepper()
        columns = observables.measure(now.state.fields, now.clock)
        return {name: columns[name] for name in names}

    def integrate(self, values: ArrayLike) -> Any:
        """The integral over the box, of values at the points of `u`. The same on all ranks."""
        stepper, shape = self._open_stepper(), self.u.shape
        with together(stepper.comm):
            try:
                part = np.broadcast_to(values, shape).sum().item()
            except (TypeError, ValueError, AttributeError):
                raise InputError(
                    f"integrate needs values at the points of `u`, whose shape is {shape} on this "
                    f"rank, not {np.shape(values)}."
                ) from None
        return stepper.grid.cell_volume * sum(stepper.comm.allgather(part))

    def gather(self, root: int = 0) -> ComplexArray | None:
        """A copy of the whole field on rank `root`; None on the others."""
        stepper = self._open_stepper()
        if root not in range(stepper.comm.size):
            raise InputError(f"`root=` must be a rank below {stepper.comm.size}, not {root!r}.")
        return stepper.decomposition.gather(self.u, root)

    def close(self) -> None:
        """Free the MPI resources. The attributes stay readable."""
        self._check_unobserved()
        self._closed = True
        self._stepper.close()

    def __repr__(self) -> str:
        points = " × ".join(map(str, self.case.grid.points))
        return f"<Simulation: {self.case.scheme.name} on {points} points at t = {self.time:g}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._closed = True
        self._stepper.__exit__(kind, error, trace)

    def _open_stepper(self) -> Stepper:
        if self._closed or self._stepper.is_closed:
            raise InputError("The simulation is closed. Use it inside its `with` block.")
        return self._stepper

    def _free_stepper(self) -> Stepper:
        self._check_unobserved()
        return self._open_stepper()

    def _check_unobserved(self) -> None:
        if self._is_observed:
            raise InputError("An observer may look at the simulation, but not step or close it.")


def warn_of(notes: Iterable[str], comm: MPI.Intracomm) -> None:
    """Once, and at the line that called the caller."""
    for note in notes if comm.rank == 0 else ():
        warnings.warn(note, stacklevel=3)


class Loop:
    """The loop of a `Simulation`, for a stepper that has its field and that its owner closes."""

    def __init__(self, stepper: Stepper, diagnostics: Diagnostics) -> None:
        self._simulation = Simulation.__new__(Simulation)
        self._simulation._adopt(stepper, diagnostics)

    def advance(self, until: float, tasks: Sequence[Task] = ()) -> None:
        self._simulation._loop(until, tasks)

    def show_to(self, observer: Observer) -> None:
        self._simulation._show_to(observer)
