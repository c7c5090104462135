"""mpi4py-fft's parallel FFT on our pencils, with cosine and sine transforms between walls."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw
from mpi4py_fft.pencil import Subcomm

from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.runtime.libraries import check_fftw
from pdrlogse.runtime.parallel import Stopwatch
from pdrlogse.spectral.basis import Walls
from pdrlogse.spectral.decomposition import Decomposition


class ParallelTransform:
    """Between a rank's points and its modes, both with the grid's axes. Collective.

    Neither direction is normalised: one after the other multiply a field by the number of points.
    """

    def __init__(self, decomposition: Decomposition, transposing: Stopwatch) -> None:
        check_fftw()
        self._fft: Any = None
        if not decomposition.subdomain.size:
            return
        grid, subcomms = decomposition.grid, decomposition.subcomms
        # PFFT needs two axes, so a 1-D grid is its only row.
        shape, first = (grid.points, 0) if subcomms else ((1, *grid.points), 1)
        # PFFT would otherwise make communicators of its own, in which ranks may be reordered.
        subcomm = tuple.__new__(Subcomm, (*(subcomms or [MPI.COMM_SELF]), MPI.COMM_SELF))
        walls = {
            (first + axis,): [
                functools.partial(direction, axis, basis.parity) for direction in _WALL_PLANS
            ]
            for axis, basis in enumerate(grid.bases)
            if isinstance(basis, Walls)
        }
        # Bit-identical restarts need the same plans in every run, whatever FFTW has been told.
        fftw.forget_wisdom()
        self._fft = PFFT(
            subcomm,
            shape,
            axes=range(first, len(shape)),
            dtype=np.complex128,
            transforms=walls,
            planner_effort="FFTW_ESTIMATE",
        )
        for transfer in self._fft.transfer:
            transfer.comm = _TimedComm(transfer.comm, transposing)

    def forward(self, field: ComplexArray, spectrum: ComplexArray) -> None:
        if self._fft:
            self._fft.forward(field, spectrum, normalize=False)

    def backward(
        self, spectrum: ComplexArray, field: ComplexArray, derived_axis: int | None
    ) -> None:
        """Along a `derived_axis` between walls, cosines are taken for sines, and the reverse."""
        if self._fft:
            self._fft.backward(spectrum, field, derived_axis=derived_axis)

    def forward_along(self, axis: int, field: ComplexArray) -> ComplexArray:
        """Along one axis alone. Returns this rank's lines along it, in an array of PFFT's."""
        stages, transfers = self._way_to(axis)
        stages[0].forward.input_array[...] = field
        for transfer, (one, later) in zip(transfers, itertools.pairwise(stages), strict=True):
            transfer.forward(one.forward.input_array, later.forward.input_array)
        lines: ComplexArray = stages[-1].forward(normalize=False)
        return lines

    def backward_along(self, axis: int, lines: ComplexArray, field: ComplexArray) -> None:
        stages, transfers = self._way_to(axis)
        stages[-1].backward(lines, derived_axis=None)
        pairs = zip(transfers, itertools.pairwise(stages), strict=True)
        for transfer, (one, later) in reversed(list(pairs)):
            transfer.backward(later.forward.input_array, one.forward.input_array)
        field[...] = stages[0].forward.input_array

    def _way_to(self, axis: int) -> tuple[list[Any], list[Any]]:
        """PFFT's transforms along the axes from the last to this one, and its transposes."""
        count = len(self._fft.xfftn) - axis
        return self._fft.xfftn[:count], self._fft.transfer[: count - 1]

    def close(self) -> None:
        for transfer in self._fft.transfer if self._fft else ():
            transfer.destroy()


class _TimedComm(NamedTuple):
    """What PFFT's transposes need of a communicator."""

    comm: MPI.Intracomm
    stopwatch: Stopwatch

    def Alltoallw(self, source: Any, target: Any) -> None:
        with self.stopwatch:
            self.comm.Alltoallw(source, target)


class _WallPlan(ABC):
    """What PFFT takes for a plan along an axis with walls. `parity` is 1 for cosines, −1 for sines.

    FFTW transforms the real and imaginary parts apart. Its modes are then scaled to the mean square
    1, and sines are put with the shortest first, as `spectral/basis.py` has them.
    """

    def __init__(
        self,
        grid_axis: int,
        parity: int,
        input_array: ComplexArray,
        axes: tuple[int],
        flags: tuple[int, ...],
        output_array: ComplexArray | None = None,
        **_options: Any,
    ) -> None:
        self.input_array = input_array
        self.output_array = fftw.aligned_like(input_array) if output_array is None else output_array
        self._grid_axis, self._parity, self._flags, (self._axis,) = grid_axis, parity, flags, axes
        self._plan()

    def get_normalization(self) -> float:
        return 1 / int(self.input_array.shape[self._axis])

    @abstractmethod
    def _plan(self) -> None: ...

    def _fftw_plan(self, planner: Any) -> Any:
        source, target = map(_as_pairs, (self.input_array, self.output_array))
        return planner(source, axes=(self._axis,), type=2, flags=self._flags, output_array=target)


class _ForwardWallPlan(_WallPlan):
    def _plan(self) -> None:
        self._transform = self._fftw_plan(fftw.dctn if self._parity > 0 else fftw.dstn)

    def __call__(self, *_arrays: None) -> None:
        self._transform()
        modes = np.moveaxis(self.output_array, self._axis, 0)
        modes[...] = modes[:: self._parity] / math.sqrt(2)
        modes[0] /= math.sqrt(2)


class _BackwardWallPlan(_WallPlan):
    def _plan(self) -> None:
        self._by_parity = {1: self._fftw_plan(fftw.idctn), -1: self._fftw_plan(fftw.idstn)}

    def __call__(self, *_arrays: None, derived_axis: int | None) -> None:
        modes, parity = np.moveaxis(self.input_array, self._axis, 0), self._parity
        if derived_axis == self._grid_axis:
            # The other basis has its modes in reverse order. The first mode has no slope at the
            # points, as it is either the constant or the shortest sine.
            modes[1:], modes[0], parity = modes[:0:-1], 0, -parity
        modes[1:] /= math.sqrt(2)
        modes[...] = modes[::parity]
        self._by_parity[parity]()


_WALL_PLANS = (_ForwardWallPlan, _BackwardWallPlan)


def _as_pairs(array: ComplexArray) -> RealArray:
    return array.view(np.float64).reshape(*array.shape, 2)
