"""A launch evaluates its formula with NumPy, and then transforms each field that it sends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdrlogse.backends.mpi4py_fft.program import Program
from pdrlogse.backends.mpi4py_fft.transforms import ParallelTransform
from pdrlogse.formulas.values import Parameter
from pdrlogse.runtime.arrays import Array, Box, Chunk, ComplexArray, Subdomain
from pdrlogse.runtime.parallel import Stopwatch
from pdrlogse.spectral import sums
from pdrlogse.spectral.decomposition import Decomposition, Pencil
from pdrlogse.spectral.exchange import Batch, HaloExchange
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.sites import AxisMode, Element, Extent, Mode, Place, TransformBuffer
from pdrlogse.spectral.space import Launch, Space
from pdrlogse.spectral.trace import Trace, flattened

PIECE_SITES = 2**13  # that are evaluated at a time, so that NumPy's temporary arrays stay in cache


class NumpySpace(Space):
    backend = "mpi4py-fft"

    def __init__(self, decomposition: Decomposition, buffers: int) -> None:
        super().__init__(decomposition, buffers)
        self._transforms = _Buffers(decomposition, buffers, self.transposing)

    @staticmethod
    def bytes_per_point(buffers: int, process_grid: tuple[int, ...], is_of_strip: bool) -> float:
        # PFFT has two arrays for each axis. In 1-D, the tables are as long as the grid.
        buffers *= 1 + is_of_strip
        return 16 * (buffers + 2 * (len(process_grid) + 1)) + (0 if process_grid else 80)

    def _launch_for(self, trace: Trace[Record]) -> Launch[Record]:
        kind = _AxisLaunch if isinstance(trace.site, AxisMode) else _NumpyLaunch
        return kind(trace, self._transforms)

    def cut_mismatch(self, launch: Launch[Any]) -> float:
        return self.grid.cell_volume * self._transforms.exchanges[launch.sent.buffers].mismatch()

    def close(self) -> None:
        super().close()
        self._transforms.fft.close()


class _Buffers:
    """The fields that pass between launches. Each buffer holds either points or modes."""

    def __init__(self, decomposition: Decomposition, count: int, transposing: Stopwatch) -> None:
        self._decomposition, self.count = decomposition, count
        self.fft = ParallelTransform(decomposition.of_transforms, transposing)
        self.exchanges: dict[int, HaloExchange] = {}  # by the number of their fields
        self._points, self._modes = decomposition.points, decomposition.modes
        size = max(self._points.subdomain.size, self._modes.subdomain.size)
        self._memory = np.zeros((2 * count if decomposition.strip else count, size), np.complex128)

    def on(self, pencil: Pencil, index: int) -> ComplexArray:
        return self._memory[index, : pencil.subdomain.size].reshape(pencil.shape)

    def on_points(self, index: int) -> ComplexArray:
        return self.on(self._points, index)

    def to_modes(self, index: int) -> None:
        spectrum = self._modes.in_grid_order(self.on(self._modes, index))
        self.fft.forward(self.on_points(index), spectrum)

    def to_points(self, index: int, derived_axis: int | None) -> None:
        spectrum = self._modes.in_grid_order(self.on(self._modes, index))
        self.fft.backward(spectrum, self.on_points(index), derived_axis)

    def join(self, fields: int) -> None:
        """Fill the halos, and leave the spectrum of χ times each field `count` buffers further."""
        comm, strip, held = (
            self._decomposition.comm,
            self._decomposition.strip,
            self._points.subdomain,
        )
        assert strip
        values = self._memory[:fields, : held.size].reshape(fields, *held.shape)
        if fields not in self.exchanges:
            batches = [Batch(held, [Chunk(held, values)])]
            self.exchanges[fields] = HaloExchange(comm, strip, batches, fields)
        self.exchanges[fields].fill()
        partition = strip.partition()[held.box[0]].reshape(-1, *[1] * (len(held.shape) - 1))
        for index, field in enumerate(values, start=self.count):
            np.multiply(field, partition, out=self.on_points(index))
            self.to_modes(index)


class _NumpyLaunch(Launch[Record]):
    def __init__(self, trace: Trace[Record], buffers: _Buffers) -> None:
        super().__init__(trace)
        self._trace, self._buffers, self._pencil = trace, buffers, trace.site.pencil
        self._program = Program(trace.results)
        by_line = Subdomain.all_of((self._pencil.lines, self._pencil.length))
        self._pieces = [box for _, box in by_line.pieces(PIECE_SITES)]
        self.partial_sums = np.zeros((len(trace.integrands), sums.BINS), np.int64)
        self._maxima = np.zeros(len(trace.maximised))

    def run(self, arguments: Mapping[str, Any]) -> None:
        given = dict(zip(self._trace.inputs, flattened(arguments.values()), strict=True))
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                given[name] = self._pencil.with_halos(value)
        self.partial_sums[...] = self._maxima[...] = 0
        with np.errstate(all="ignore"):  # the solver itself looks for NaN
            for box in self._pieces:
                self._evaluate(box, given)
            for index in range(0 if self.sent.is_kept else self.sent.buffers):
                if isinstance(self._trace.site, Mode):
                    self._buffers.to_points(index, self.sent.derived_axis)
                else:
                    self._buffers.to_modes(index)
            if self.sent.is_joined:
                self._buffers.join(self.sent.buffers)

    def results(self, sums_of_all: Array | None = None, /) -> list[float]:
        totals = sums.rounded(self.partial_sums if sums_of_all is None else sums_of_all)
        return [*(self._trace.weight * total for total in totals), *self._maxima.tolist()]

    def _evaluate(self, box: Box, given: Mapping[Any, Any]) -> None:
        def read(leaf: Parameter | Element) -> Any:
            if isinstance(leaf, Parameter):
                return np.float64(given.get(leaf, leaf.value))
            values = self._view(leaf.place, box, given)
            # A copy, as the formula may write to the same array.
            return (values.imag if leaf.imaginary else values.real).copy()

        values, trace = iter(self._program(read)), self._trace
        for place in trace.writes:
            target = self._view(place, box, given)
            target.real = next(values)
            if place.is_complex:
                target.imag = next(values)
        if trace.integrands:
            shape = Subdomain.of_box((), box).shape
            terms = [sums.line_sums(np.broadcast_to(next(values), shape)) for _ in trace.integrands]
            self.partial_sums += sums.binned(np.array(terms))
        np.maximum(self._maxima, [np.max(value) for value in values], out=self._maxima)

    def _view(self, place: Place, box: Box, given: Mapping[Any, Any]) -> Array:
        """Shaped to broadcast against the box, which has the axes (line, place in the line)."""
        lines, along = box
        if isinstance(place, TransformBuffer):
            is_partitioned = self._trace.received.is_joined and isinstance(self._trace.site, Mode)
            index = place.index + is_partitioned * self._buffers.count
            return self._buffer(index).reshape(-1, self._pencil.length)[box]
        array: Array = given.get(place, place.array)
        if place.extent is Extent.LINE:
            return array[lines, None]
        if place.extent is Extent.PLACE_IN_LINE:
            return array[None, along]
        return array.reshape(-1, self._pencil.length)[box]

    def _buffer(self, index: int) -> ComplexArray:
        return self._buffers.on(self._pencil, index)


class _AxisLaunch(_NumpyLaunch[Record]):
    """It works on transformed copies of the kept fields."""

    def run(self, arguments: Mapping[str, Any]) -> None:
        pencil, buffers = self._pencil, self._buffers
        count = max(self._trace.received.buffers, self.sent.buffers)
        self._lines = np.empty((count, *pencil.shape), np.complex128)
        for index in range(self._trace.received.buffers):
            lines = buffers.fft.forward_along(pencil.axis, buffers.on_points(index))
            pencil.in_grid_order(self._lines[index])[...] = lines
        super().run(arguments)
        for index in range(self.sent.buffers):
            lines = pencil.in_grid_order(self._lines[index])
            buffers.fft.backward_along(pencil.axis, lines, buffers.on_points(index))
        del self._lines

    def _buffer(self, index: int) -> ComplexArray:
        return np.asarray(self._lines[index])
