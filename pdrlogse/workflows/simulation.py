"""`Simulation` and its `Observer`: the solver as users drive it from Python."""

import contextlib
import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pdrlogse.case.loading import Overrides, Source, load_case
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import number_argument
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.errors import InputError
from pdrlogse.inputs.user_fields import ArrayOrFunction, UserFields, check_form
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.runtime.parallel import check_agreement, on_root, together, world
from pdrlogse.runtime.redistribution import gathered
from pdrlogse.solver import loop
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.copying import copy_of
from pdrlogse.solver.loop import BetweenBatches, EveryInterval, Schedule, Task
from pdrlogse.solver.reopening import reopen
from pdrlogse.solver.starting import started
from pdrlogse.solver.stepper import Stepper
from pdrlogse.spectral.sums import grid_sum
from pdrlogse.storage.folder import RunFolder, path_argument
from pdrlogse.workflows.progress import Progress


@dataclasses.dataclass(frozen=True)
class Observer:
    """A function of yours that is called during a run, and how often to call it.

    `action(simulation)` is called at t = 0, and then at the first step at or after each multiple of
    `every`. A restart does not call it again for the time at which it resumes, unless that is 0.
    Observers change neither the time steps nor the field. If one raises an exception, `run` writes
    a checkpoint and passes the exception on.

    All ranks call an observer together, so it may use `Simulation.gather` and
    `Simulation.integrate`. To print only once, test the rank inside it.

    Args:
        action: A function that takes the `Simulation`. It may read it, but not step or close it.
        every: The simulated time between calls. By default, `action` is called after every step.

    Raises:
        InputError: If `action` is not callable, or `every` is not positive.
    """

    action: Callable[["Simulation"], object]
    every: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.action):
            raise InputError(
                f"An observer needs a function of the simulation, not {repr(self.action)[:40]}."
            )
        if self.every is not None:
            if not (every := number_argument("every", self.every)) > 0:
                raise InputError(f"`every=` must be a positive time, not {every:g}.")
            object.__setattr__(self, "every", every)


_OneObserver = Observer | Callable[["Simulation"], object]
Observers = _OneObserver | Iterable[_OneObserver] | None


def observers_argument(given: Observers) -> list[Observer]:
    """A bare function is called after every step."""
    listed = given if isinstance(given, Iterable) else [] if given is None else [given]
    return [one if isinstance(one, Observer) else Observer(one) for one in listed]


def schedule_of(observer: Observer) -> Schedule:
    return EveryInterval(observer.every) if observer.every else Schedule()


class _Shown(NamedTuple):
    """The copy of the field that was made for the user, so that reading it again costs nothing."""

    clock: Clock
    u: ComplexArray


class Simulation:
    """A case in memory that you advance step by step, without writing files.

    `initial` and `potential` are each the whole array, this rank's part of it, or a function of the
    coordinates such as `lambda x, y: np.exp(-x**2 - y**2)`. A whole `xarray.DataArray` may also be
    given on the nodes between walls. A function is called for one part of the grid at a time, and
    also between and beyond the grid points, so it must not sum or average over its arguments. A
    function that draws noise from the same seed on several ranks is refused: give a whole array, or
    use `noise` in `initial.expression`.

    All ranks must construct a simulation and call its methods together, but one rank alone may read
    its properties. Use it in a `with` block, or call `close` when you are done.

    `copy.copy` and `copy.deepcopy` give an independent simulation that continues as the original
    would. All ranks must copy together, and the copy must be closed too. A simulation cannot be
    pickled.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        comm: The MPI communicator to work on, by default all ranks.
        initial: An array or a function that replaces the case's initial data. The case's
            `initial.perturbation` is still added.
        potential: An array or a function that replaces `equation.potential`. It cannot depend on t;
            write a time-dependent potential as a formula in the case.

    Raises:
        InputError: If the case, the initial data or the potential is invalid.
    """

    def __init__(
        self,
        case: Source,
        *,
        comm: MPI.Intracomm | None = None,
        initial: ArrayOrFunction | None = None,
        potential: ArrayOrFunction | None = None,
    ) -> None:
        comm, given = world(comm), UserFields(initial, potential)
        check_agreement(comm, case=case, **given.forms)
        case = UserFields(potential=potential).named_in(load_case(case))
        check_form("initial", initial, case)
        stepper, inputs = started(case, comm, given)
        self._attach(stepper, Diagnostics.starting(stepper, inputs), case)
        self._measure_observables()
        warn_of([*inputs.notes, *notes_of(case)], comm)

    @classmethod
    def open(
        cls,
        run: str | os.PathLike[str],
        overrides: Overrides | None = None,
        *,
        comm: MPI.Intracomm | None = None,
    ) -> Self:
        """Load a saved run into memory, without changing its folder.

        Args:
            run: A run folder or the result of `run`, which is opened at its newest intact
                checkpoint. A checkpoint or snapshot file is opened at its own time.
            overrides: New values by dotted key. The same keys may change as for `restart`,
                including `grid.points`.
            comm: The MPI communicator to work on, by default all ranks.

        Returns:
            A `Simulation` at the saved time.

        Raises:
            InputError: If the run cannot be read, or an override is not allowed.
        """
        comm, path = world(comm), path_argument(run, "run")
        check_agreement(comm, run=path, overrides=overrides)
        home = on_root(comm, lambda: RunFolder.home_of(path))
        found = reopen(comm, path, home, overrides or {}, may_regrid=True)
        with found.stepper.problem.closed_on_refusal():
            found.stepper.limit.check()
        simulation = cls._around(found.stepper, Diagnostics.resuming(found), found.inputs.case)
        simulation._measure_observables()
        warn_of([*found.remarks, *found.inputs.notes, *notes_of(simulation.case)], comm)
        return simulation

    @classmethod
    def _around(cls, stepper: Stepper, diagnostics: Diagnostics, case: Case) -> Self:
        simulation = cls.__new__(cls)
        simulation._attach(stepper, diagnostics, case)
        return simulation

    def _attach(self, stepper: Stepper, diagnostics: Diagnostics, case: Case) -> None:
        self._stepper, self._problem = stepper, stepper.problem
        self._diagnostics, self._case = diagnostics, case
        self._closed = self._is_observed = False
        self._seen_at_the_start: list[Observer] = []
        self._shown: _Shown | None = None
        diagnostics.note(needs_row=True)

    @property
    def case(self) -> Case:
        """The `Case` that is being solved."""
        return self._case

    @property
    def time(self) -> float:
        """The current time t, the same on all ranks."""
        return self._stepper.now.clock.time

    @property
    def steps(self) -> int:
        """The number of time steps taken since t = 0, the same on all ranks."""
        return self._stepper.now.clock.step

    @property
    def mass(self) -> float:
        """The current mass of the whole field, the same on all ranks."""
        return self._stepper.now.measured.invariants.mass

    @property
    def energy(self) -> float:
        """The current energy of the whole field, the same on all ranks."""
        return self._stepper.now.measured.invariants.energy

    @property
    def time_error(self) -> float:
        """The estimated relative L² time-stepping error so far."""
        return self._stepper.now.time_error.size_at(self.time)

    @property
    def cut_error(self) -> float:
        """The estimated relative L² error so far from the cuts between strips; 0 without strips."""
        return self._stepper.now.cut_error

    @property
    def u(self) -> ComplexArray:
        """This rank's part of the field, as a read-only complex array.

        It is a copy, made when it is first read after a step, so later steps do not change it.
        """
        now = self._stepper.now
        if self._shown is None or self._shown.clock is not now.clock:
            self._shown = _Shown(now.clock, now.u.copy())
            self._shown.u.flags.writeable = False
        return self._shown.u.view()

    @property
    def slices(self) -> tuple[slice, ...]:
        """The position of `u` in the whole field, as one slice for each axis."""
        return self._problem.decomposition.subdomain.box

    @property
    def coordinates(self) -> tuple[RealArray, ...]:
        """The coordinates of the points of `u`, one array per axis, shaped to broadcast with it."""
        return self._problem.grid.mesh(self.slices)

    @property
    def cell_sizes(self) -> tuple[float, ...]:
        """The grid spacing along each axis."""
        return tuple(basis.spacing for basis in self._problem.grid.bases)

    @property
    def wavenumbers(self) -> tuple[RealArray, ...]:
        """The wavenumbers of the whole grid, as one array for each axis.

        They are shaped to broadcast with the transform of the whole field. Their order is that of
        `numpy.fft.fft`, or between walls that of `scipy.fft.dct` or `scipy.fft.dst`.
        """
        axes = (basis.standard_wavenumbers() for basis in self._problem.grid.bases)
        return tuple(np.meshgrid(*axes, indexing="ij", sparse=True))

    @property
    def observables(self) -> dict[str, Any]:
        """The current values of `output.observables` by name, each a float or a complex number."""
        return self._measure_observables()

    @property
    def warnings(self) -> list[RunWarning]:
        """The accuracy warnings so far, as a list of dicts like `Status.warnings`."""
        return self._diagnostics.warnings()

    def step(self) -> None:
        """Take one time step.

        Raises:
            RunError: If the step fails. The simulation keeps the state that it had before.
        """
        self._check_free()
        self._shown = None
        loop.advance(self._stepper, math.inf, [self._diagnostics.task()], self.steps + 1)
        self._measure_observables()

    def advance(
        self, time: float | None = None, *, observers: Observers = (), progress: bool = False
    ) -> None:
        """Advance to a given time, shortening the last step to end exactly there.

        If Ctrl-C or a notebook's stop button interrupts this call, the simulation is left at a
        completed step. Calling it again gives the field of an uninterrupted run, bit for bit. On
        several ranks this holds only for an exception that all ranks raise at the same step; use
        `run` to stop a parallel run with a signal.

        Args:
            time: The time to reach, by default the case's `time.end`.
            observers: An `Observer`, a function of the simulation to call after every step, or a
                list of these.
            progress: If true, show a progress bar.

        Raises:
            InputError: If `time` is not finite, or is before the current time.
            RunError: If a step fails. The simulation stays at the last completed step.
        """
        self._check_free()
        self._shown = None
        stepper, comm, observers = self._stepper, self._problem.comm, observers_argument(observers)
        clock = stepper.now.clock
        try:
            until = self.case.time.end if time is None else float(time)
        except (TypeError, ValueError):
            raise InputError(f"advance needs one time, not {repr(time)[:40]}.") from None
        check_agreement(comm, time=until, observers=[one.every for one in observers])
        if not clock.time - clock.slack(clock.time) <= until < math.inf:
            raise InputError(
                f"advance needs a finite time at or after t = {self.time:g}, not {until:g}."
            )
        with contextlib.ExitStack() as stack:
            tasks = [
                Task(functools.partial(self._show_to, one), schedule_of(one)) for one in observers
            ]
            if progress and comm.rank == 0:
                shown = stack.enter_context(contextlib.closing(Progress(stepper, until)))
                tasks.append(Task(shown.update, BetweenBatches()))
            for observer in observers if not clock.step else ():
                if observer not in self._seen_at_the_start:
                    self._show_to(observer)
                    self._seen_at_the_start.append(observer)
            loop.advance(stepper, until, [self._diagnostics.task(), *tasks])
        self._measure_observables()

    def _show_to(self, observer: Observer) -> None:
        self._measure_observables()
        try:
            self._is_observed = True
            observer.action(self)
        finally:
            self._is_observed, self._shown = False, None

    def _measure_observables(self) -> dict[str, float | complex]:
        """Done before a user's code runs, so that one rank alone may read them."""
        if not self.case.output.observables:
            return {}
        now, observables = self._stepper.now, self._diagnostics.observables
        if not observables.has_measured(now):  # only after an interrupt can it be closed
            self._check_open()
        return observables.values(now)

    def integrate(self, values: ArrayLike) -> Any:
        """Integrate over the whole box.

        Args:
            values: The integrand at this rank's grid points, such as `abs(sim.u) ** 4`. It must
                broadcast to the shape of `u`.

        Returns:
            The integral, the same on all ranks. It is complex if `values` is, and otherwise real.

        Raises:
            InputError: If `values` is not an array of numbers that broadcasts to the shape of `u`.
        """
        self._check_open()
        comm, shape = self._problem.comm, self._stepper.now.u.shape
        with together(comm):
            try:
                numbers = np.broadcast_to(values, shape) + 0.0
                is_complex = numbers.dtype.kind == "c"
                numbers = np.asarray(numbers, complex if is_complex else float)
            except (TypeError, ValueError):
                raise InputError(
                    f"integrate needs values at the points of `u`, whose shape is {shape} on this "
                    f"rank, not {np.shape(values)}."
                ) from None
        total, volume = grid_sum(comm, numbers), self._problem.grid.cell_volume
        return volume * (total if comm.allreduce(is_complex, MPI.LOR) else total.real)

    def gather(self, root: int = 0) -> ComplexArray | None:
        """Collect the whole field on one rank.

        Args:
            root: The rank that receives the field.

        Returns:
            A copy of the whole field on rank `root`, and `None` on the other ranks.

        Raises:
            InputError: If `root` is not a rank of the simulation's communicator.
        """
        self._check_open()
        comm = self._problem.comm
        if root not in range(comm.size):
            raise InputError(f"`root=` must be a rank below {comm.size}, not {root!r}.")
        return gathered(comm, self._problem.decomposition.subdomain, self._stepper.now.u, root)

    def close(self) -> None:
        """Free the MPI communicators, as leaving a `with` block does.

        The properties can still be read afterwards.
        """
        self._check_unobserved()
        self._closed = True
        self._problem.close()

    def __copy__(self) -> Self:
        """An independent simulation that continues as this one would. Close it too. Collective."""
        self._check_open()
        stepper = copy_of(self._stepper)
        twin = self._around(stepper, self._diagnostics.copy_for(stepper), self._case)
        twin._seen_at_the_start = list(self._seen_at_the_start)
        twin._measure_observables()
        return twin

    def __deepcopy__(self, _memo: object) -> Self:
        return self.__copy__()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Simulation cannot be pickled, because it is distributed over MPI ranks. Pickle its "
            "case instead, or write a run with `run` and load it with `Simulation.open`."
        )

    def __repr__(self) -> str:
        points = " × ".join(map(str, self.case.grid.points))
        return f"<Simulation: {self.case.scheme.name} on {points} points at t = {self.time:g}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._closed = True
        self._problem.__exit__(kind, error, trace)

    def _check_open(self) -> None:
        if self._closed or self._problem.is_closed:
            raise InputError("The simulation is closed. Use it inside its `with` block.")

    def _check_free(self) -> None:
        if self._closed or self._is_observed or self._problem.is_closed:
            self._check_unobserved()
            self._check_open()

    def _check_unobserved(self) -> None:
        if self._is_observed:
            raise InputError("An observer may read the simulation, but not step or close it.")


def warn_of(notes: Iterable[str], comm: MPI.Intracomm) -> None:
    """Once, and at the line that called the caller."""
    for note in notes if comm.rank == 0 else ():
        warnings.warn(note, stacklevel=3)


def viewer(stepper: Stepper, diagnostics: Diagnostics, case: Case) -> Callable[[Observer], None]:
    """For a run that does its own stepping: a function that shows it to an observer."""
    return Simulation._around(stepper, diagnostics, case)._show_to
