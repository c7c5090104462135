"""Fields on the decomposed grid, and the interface by which a back end runs formulas on them.

A scheme alternates between launches on the points and on the modes, as described in
docs/development/architecture.md.

What one launch sends is transformed, and arrives at the next under the same name. The other
arguments are numbers, arrays from `new_field` or `new_spectrum`, or lists of those. A formula is
traced at its first launch, so all that may change is the value of an argument, not its type.

A back end is a subclass of `Space` with its own subclass of `Launch`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from mpi4py import MPI

from pdrlogse.formulas.values import Complex
from pdrlogse.runtime.arrays import Array, ComplexArray
from pdrlogse.runtime.parallel import Stopwatch
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.recurrence import Recurrence
from pdrlogse.spectral.sites import AxisMode, Mode, Output, Point, Site
from pdrlogse.spectral.trace import Formula, Sent, Trace

Other = TypeVar("Other")


class Launch(ABC, Generic[Record]):
    """A formula that is ready to run on all of a rank's sites. It also stands for what it sent."""

    # This rank's share of the integrals, in a form that Allreduce adds without rounding.
    partial_sums: Array

    def __init__(self, trace: Trace[Record]) -> None:
        self.sent, self.make_record = trace.sent, trace.make_record
        self.cache_key = repr(trace.sent)  # a string, because it remembers its hash

    @abstractmethod
    def run(self, arguments: Mapping[str, Any]) -> None:
        """Evaluate the formula, with the transforms of what it receives and sends. Collective."""

    @abstractmethod
    def results(self, sums: Array | None = None, /) -> list[float]:
        """The integrals from `sums`, by default this rank's own, and then this rank's maxima."""


class Space(ABC):
    """It has room to transform `buffers` fields at once. All its methods are collective.

    Nothing passes from one launch to the next but the fields in those buffers. So a chain of
    launches that an exception broke can start again from its beginning.
    """

    backend: ClassVar[str]  # its name, as in PDRLOGSE_BACKEND

    def __init__(self, decomposition: Decomposition, buffers: int) -> None:
        self.decomposition, self.grid = decomposition, decomposition.grid
        self.transposing = Stopwatch()  # for the time that MPI takes over the transposes
        self._buffers = buffers
        self._comm = decomposition.comm if decomposition.comm.size > 1 else None
        self._on_points: dict[Hashable, Launch[Any]] = {}
        self._on_modes: dict[Hashable, Launch[Any]] = {}

    @staticmethod
    @abstractmethod
    def bytes_per_point(buffers: int, process_grid: tuple[int, ...], is_of_strip: bool) -> float:
        """The memory that a space takes beside the arrays that it gives out."""

    @abstractmethod
    def _launch_for(self, trace: Trace[Record]) -> Launch[Record]: ...

    def new_field(self, dtype: type = np.complex128) -> Array:
        """Zeros on this rank's points."""
        return self.decomposition.points.zeros(dtype)

    def new_spectrum(self) -> ComplexArray:
        """Zeros on this rank's modes."""
        return self.decomposition.modes.zeros()

    def over_points(
        self, formula: Formula[Record], sender: Launch[Any] | None = None, /, **arguments: Any
    ) -> Launch[Record]:
        """Run `formula(point, **fields from the sender, **arguments)` at every point."""
        key = (formula, sender and sender.cache_key, *arguments)
        launch = self._on_points.get(key)
        if launch is None:
            point = Point(self.grid, self.decomposition.points, self.decomposition.strip)
            launch = self._on_points[key] = self._traced(point, formula, sender, arguments)
        launch.run(arguments)
        return launch

    def over_modes(
        self, formula: Formula[Record], sender: Launch[Any] | None = None, /, **arguments: Any
    ) -> Launch[Record]:
        """Run `formula(mode, **fields from the sender, **arguments)` at every mode."""
        # Spelled out twice, as a shared helper would slow a step on a small 1-D grid.
        key = (formula, sender and sender.cache_key, *arguments)
        launch = self._on_modes.get(key)
        if launch is None:
            local = self.decomposition.of_transforms
            mode = Mode(local.grid, local.modes, is_of_strip=bool(self.decomposition.strip))
            launch = self._on_modes[key] = self._traced(mode, formula, sender, arguments)
        launch.run(arguments)
        return launch

    def along(
        self, axis: int, formula: Formula[Record], sender: Launch[Any], /, **numbers: float
    ) -> Launch[Record]:
        """Run a formula on fields that are kept on the points, transformed along just one axis.

        The fields that it keeps take their place on the points. If it keeps none, they stay.
        """
        key = (axis, formula, sender.cache_key, *numbers)
        launch = self._on_modes.get(key)
        if launch is None:
            assert sender.sent.is_kept and len(self.grid.points) > 1
            assert not self.decomposition.strip
            mode = AxisMode(self.grid, self.decomposition.pencils[axis])
            launch = self._on_modes[key] = self._traced(mode, formula, sender, numbers)
        launch.run(numbers)
        return launch

    def replayed(self, key: Hashable, chain: Callable[..., Other], *arguments: Any) -> Other:
        """`chain(*arguments)`, which must only make launches, and the same ones for the same key.

        A back end may record those launches, and later repeat them without calling `chain`.
        """
        return chain(*arguments)

    def recurrence(self) -> Recurrence | None:
        """A new one, if the back end has them for these ranks."""
        return None

    @abstractmethod
    def cut_mismatch(self, launch: Launch[Any]) -> float:
        """Of a launch that has sent or kept joined fields: the first one's ∫|difference|² between
        the strips near their cuts, before it was joined.
        """

    def reduce(self, launch: Launch[Record]) -> Record:
        """The record that the formula returned, with the values from its last launch."""
        if self._comm is None:
            return launch.make_record(launch.results())
        sums = np.empty_like(launch.partial_sums)
        self._comm.Allreduce(launch.partial_sums, sums)
        return launch.make_record(launch.results(sums))

    def reduce_both(self, first: Launch[Record], second: Launch[Other]) -> tuple[Record, Other]:
        """Like `reduce` for each, but with one Allreduce."""
        if self._comm is None:
            return first.make_record(first.results()), second.make_record(second.results())
        sums = np.concatenate([first.partial_sums, second.partial_sums])
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        count = len(first.partial_sums)
        return (
            first.make_record(first.results(sums[:count])),
            second.make_record(second.results(sums[count:])),
        )

    def forget_formulas(self) -> None:
        """Their owners point back here, so the memory would wait for the collector. Local."""
        self._on_points.clear()
        self._on_modes.clear()

    def close(self) -> None:
        """Free what the back end holds of MPI."""
        self.forget_formulas()

    def _traced(
        self,
        site: Site,
        formula: Formula[Record],
        sender: Launch[Any] | None,
        arguments: Mapping[str, Any],
    ) -> Launch[Record]:
        trace = Trace(site, formula, sender.sent if sender else Sent(), arguments)
        if trace.sent.buffers > self._buffers:
            raise ValueError(f"There are only {self._buffers} transform buffers.")
        return self._launch_for(trace)


def send_field(point: Point, u: Complex) -> None:
    """The formula that only transforms."""
    point.send(u=u)


def store_field(_site: Site, u: Complex, result: Output) -> None:
    """The formula that only stores what it receives."""
    result.set(u)
