"""The one loop over a rank's lines: fetch a line, transform it, run a kernel, and put it back.

A line that lies contiguous is transformed from where it is. Other lines are copied into a block of
a few, and out again. Between its two transforms a line stays in the first-level cache.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, cast

from pdrlogse.runtime import compiler
from pdrlogse.runtime.arrays import aligned_zeros
from pdrlogse.runtime.assembly import (
    COMPLEX_BYTES,
    LANES,
    Function,
    Integer,
    integer_fields,
)
from pdrlogse.spectral.copies import SQUARE, CopyArguments, Direction, Segment, copier
from pdrlogse.spectral.exchange import Side
from pdrlogse.spectral.kernel import Kernel, LineArguments
from pdrlogse.spectral.line_fft import LineFft

BLOCK_LINES = LANES  # so that a line's kernel prefetches its share of the next block of columns
CACHE_BYTES = 600_000  # what we count on of the second-level cache


class Scratch:
    """Room for one line of each field, and for a block of each, on any of these sides."""

    def __init__(self, sides: list[Side], fields: int) -> None:
        lines = (_pitch(side) * min(side.lines.count, 1) for side in sides)
        blocks = (_pitch(side) * _block_lines(side) for side in sides if not side.is_contiguous)
        self.work = aligned_zeros(fields * max(lines))
        self.block = aligned_zeros(fields * max(blocks, default=0))


def _pitch(side: Side) -> int:
    """Points from one line of the scratch space to the next: an odd number of cache lines."""
    return SQUARE * (math.ceil(side.lines.length / SQUARE) | 1)


def _block_lines(side: Side) -> int:
    return BLOCK_LINES if side.is_transposed else min(BLOCK_LINES, len(side.segments))


def _next_block_fits(side: Side, fields: int) -> bool:
    """Beside the block and the place that it goes back to. If not, prefetching would evict them."""
    return (
        not side.is_transposed
        or 3 * fields * BLOCK_LINES * _pitch(side) * COMPLEX_BYTES <= CACHE_BYTES
    )


class _Record(ctypes.Structure):
    """A `Traversal` for compiled code. A function's address is 0 if there is no such work."""

    _fields_ = integer_fields(
        "first_matrix stop_matrix "
        "kernel frame length lines_in_matrix block_lines arriving leaving work block pitch "
        "replace load sources source_count store targets target_count is_transposed looks_ahead "
        "inward inward_plan outward outward_plan"
    )


class Traversal:
    """Takes `arriving` fields from one side, and leaves `leaving` on another with the same lines.

    `inward` transforms a line before the kernel, and `outward` after it.
    """

    def __init__(
        self,
        kernel: Kernel,
        scratch: Scratch,
        *,
        source: Side,
        arriving: int,
        inward: LineFft | None,
        target: Side,
        leaving: int,
        outward: LineFft | None,
    ) -> None:
        self._kept = kernel, scratch, source, target, inward, outward  # the record points at them
        self._record = record = _Record(
            kernel=kernel.address,
            frame=kernel.frame.ctypes.data,
            length=source.lines.length,
            lines_in_matrix=source.lines_in_matrix,
            block_lines=_block_lines(source),
            arriving=arriving,
            leaving=leaving,
            work=scratch.work.ctypes.data,
            block=scratch.block.ctypes.data,
            pitch=_pitch(source) * COMPLEX_BYTES,
            sources=ctypes.addressof(source.segments),
            source_count=len(source.segments),
            targets=ctypes.addressof(target.segments),
            target_count=len(target.segments),
            is_transposed=source.is_transposed,
            looks_ahead=_next_block_fits(source, max(arriving, leaving)),
        )
        if not source.is_contiguous:
            record.load = copier(source.is_transposed, Direction.LOAD)
            record.store = copier(target.is_transposed, Direction.STORE)
        if source.is_transposed and source is target:
            record.replace = copier(source.is_transposed, Direction.REPLACE)
        if inward:
            record.inward, record.inward_plan = inward.function, inward.plan
        if outward:
            record.outward, record.outward_plan = outward.function, outward.plan
        self._matrices = range(source.matrices)

    def action(self, matrices: range | None = None) -> Callable[[], None]:
        """The call that goes through these matrices, by default all."""
        matrices = self._matrices if matrices is None else matrices
        record: Any = _Record.from_buffer_copy(self._record)
        record.first_matrix, record.stop_matrix = matrices.start, matrices.stop
        record.kept = self._kept
        return functools.partial(_compiled(), ctypes.byref(record))


@functools.cache
def _compiled() -> Callable[..., None]:
    code = Function()
    job = code.record_at(code.parameter(), _Record)
    loaded = code.variable("i64")  # how many fields of the next block are there already
    code.store("i64", loaded, 0)
    with (
        code.loop(job.first_matrix, job.stop_matrix) as matrix,
        code.loop(0, job.lines_in_matrix, job.block_lines) as first,
    ):
        block = _Block(code, job, matrix, first)
        block.copy(job.load, job.sources, job.source_count, code.integer_at(loaded), job.arriving)
        with code.loop(0, block.lines) as line:
            block.work_on(line)
        next_is_whole = (first + 2 * job.block_lines).below(job.lines_in_matrix + 1)
        passing = code.choose(job.replace.is_set(), code.least(job.arriving, job.leaving), 0)
        replaced = code.choose(next_is_whole, passing, 0)
        block.copy(job.replace, job.targets, job.target_count, 0, replaced)
        block.copy(job.store, job.targets, job.target_count, replaced, job.leaving)
        code.store("i64", loaded, replaced)
    function: Any = ctypes.CFUNCTYPE(None)(compiler.address_of(code.source()))
    function.argtypes = None  # the one pointer needs no converting
    return cast(Callable[..., None], function)


class _Block:
    """Writes the code for the lines of a matrix from `first` on."""

    def __init__(self, code: Function, job: Any, matrix: Integer, first: Integer) -> None:
        self._code, self._job, self._matrix, self._first = code, job, matrix, first
        self.lines = code.least(job.block_lines, job.lines_in_matrix - first)
        self._field_stride = job.block_lines * job.pitch

    def copy(
        self,
        function: Integer,
        segments: Integer,
        count: Integer,
        first_field: Integer | int,
        stop_field: Integer,
    ) -> None:
        code, job = self._code, self._job
        with (
            code.when(function.is_set()),
            code.loop(first_field, stop_field) as field,
            code.loop(0, count) as index,
        ):
            arguments = CopyArguments(
                segment=segments + index * ctypes.sizeof(Segment),
                field=field,
                matrix=self._matrix,
                first_line=self._first,
                lines=self.lines,
                block=job.block + field * self._field_stride,
                pitch=job.pitch,
            )
            code.call(function, *arguments)

    def work_on(self, line: Integer) -> None:
        code, job = self._code, self._job
        # The line's home is where it is before its first transform, and after its second.
        only, is_copied = code.record_at(job.sources, Segment), job.load.is_set()
        in_place = _line_in(only, self._matrix, self._first + line)
        home = code.choose(is_copied, job.block + line * job.pitch, in_place)
        home_stride = code.choose(is_copied, self._field_stride, only.field_stride)
        inward, outward = job.inward.is_set(), job.outward.is_set()

        with code.when(inward), code.loop(0, job.arriving) as field:
            source, target = home + field * home_stride, job.work + field * job.pitch
            code.call(job.inward, job.inward_plan, source, target)
        arguments = LineArguments(
            frame=job.frame,
            line=self._matrix * job.lines_in_matrix + self._first + line,
            arrived=code.choose(inward, job.work, home),
            arrived_stride=code.choose(inward, job.pitch, home_stride),
            leaving=code.choose(outward, job.work, home),
            leaving_stride=code.choose(outward, job.pitch, home_stride),
            **self._share_of_next_block(line),
        )
        code.call(job.kernel, *arguments)
        with code.when(outward), code.loop(0, job.leaving) as field:
            source, target = job.work + field * job.pitch, home + field * home_stride
            code.call(job.outward, job.outward_plan, source, target)

    def _share_of_next_block(self, line: Integer) -> dict[str, Integer]:
        """The n-th line prefetches the n-th stretch of points, on all lines of the next block."""
        code, job = self._code, self._job
        first = self._first + job.block_lines
        same_matrix = first.below(job.lines_in_matrix)
        matrix = code.choose(same_matrix, self._matrix, self._matrix + 1)
        index = line * job.source_count // job.block_lines
        segment = code.record_at(job.sources + index * ctypes.sizeof(Segment), Segment)
        points = line * job.length // job.block_lines - segment.start
        is_transposed = job.is_transposed.is_set()
        # The rows of a segment follow each other, so there any stretch of the right size will do.
        spacing = code.choose(is_transposed, segment.point_stride, job.block_lines * COMPLEX_BYTES)
        start = _line_in(segment, matrix, code.choose(same_matrix, first, 0))
        step = code.choose(is_transposed, segment.point_stride, LANES * COMPLEX_BYTES)
        return {
            "ahead": start + points * spacing,
            "ahead_stride": segment.field_stride,
            "ahead_step": step * job.looks_ahead,
        }


def _line_in(segment: Any, matrix: Integer, line: Integer) -> Integer:
    address: Integer = segment.address + matrix * segment.matrix_stride + line * segment.line_stride
    return address
