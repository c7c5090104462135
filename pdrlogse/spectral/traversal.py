"""The one loop over a rank's lines: fetch a line, transform it, run a kernel, and put it back.

A line that lies contiguous is transformed from where it is. Other lines are copied into a block of
a few, and out again. Between its two transforms a line stays in the first-level cache.
"""

import ctypes
import functools
import itertools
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
from pdrlogse.spectral.line_fft import BACKWARD, FORWARD, LineFft

BLOCK_LINES = LANES  # so that a line's kernel prefetches its share of the next block of columns
SHORT_LINE = 32  # points
CACHE_BYTES = 600_000  # what we count on of the second-level cache


class _Blocking:
    """How the lines of a side are taken through the scratch space."""

    def __init__(self, side: Side) -> None:
        # Points from one line to the next there: an odd number of cache lines.
        self.pitch = SQUARE * (math.ceil(side.lines.length / SQUARE) | 1)
        is_short = side.lines.length <= SHORT_LINE and len(side.lines.shape) > 1
        # FFTW is slow on one short line, so it gets a whole block of them, even if some are stale.
        self.group_lines = BLOCK_LINES if is_short else 1
        self.is_copied = is_short or not side.is_contiguous
        self.block_lines = BLOCK_LINES
        if not (is_short or side.is_transposed):
            self.block_lines = min(BLOCK_LINES, len(side.segments))


class Scratch:
    """Room for a group and a block of each field on any of these sides, and FFTs that fit it."""

    def __init__(self, sides: list[Side], fields: int) -> None:
        blockings = [_Blocking(side) for side in sides if side.lines.count]
        groups = (one.pitch * one.group_lines for one in blockings)
        blocks = (one.pitch * one.block_lines for one in blockings if one.is_copied)
        self.work = aligned_zeros(fields * max(groups, default=0))
        self.block = aligned_zeros(fields * max(blocks, default=0))
        self.ffts: dict[tuple[int, int], LineFft] = {}  # by length and sign
        for side, sign in itertools.product(sides, (FORWARD, BACKWARD)):
            length, blocking = side.lines.length, _Blocking(side)
            if (length, sign) not in self.ffts:
                self.ffts[length, sign] = LineFft(
                    length, sign, blocking.group_lines, blocking.pitch
                )


class _Record(ctypes.Structure):
    """A `Traversal` for compiled code. A function's address is 0 if there is no such work."""

    _fields_ = integer_fields(
        "kernel frame first_matrix stop_matrix lines_in_matrix length arriving leaving "
        "work block pitch block_lines group_lines "
        "replace load sources source_count store targets target_count is_transposed looks_ahead "
        "inward inward_plan outward outward_plan"
    )


class Traversal:
    """Takes `arriving` fields from one side, and leaves `leaving` on another with the same lines.

    `inward` is the sign of the transform before the kernel, and `outward` of that after it.
    """

    def __init__(
        self,
        kernel: Kernel,
        scratch: Scratch,
        *,
        source: Side,
        arriving: int,
        inward: int | None,
        target: Side,
        leaving: int,
        outward: int | None,
    ) -> None:
        self._kept = kernel, scratch, source, target  # the record points at them
        blocking, length = _Blocking(source), source.lines.length
        # Prefetching a block of columns must not evict this one, nor the place it goes back to.
        block_bytes = max(arriving, leaving) * BLOCK_LINES * blocking.pitch * COMPLEX_BYTES
        looks_ahead = not source.is_transposed or 3 * block_bytes <= CACHE_BYTES
        self._record = record = _Record(
            kernel=kernel.address,
            frame=kernel.frame.ctypes.data,
            length=length,
            lines_in_matrix=source.lines_in_matrix,
            block_lines=blocking.block_lines,
            group_lines=blocking.group_lines,
            arriving=arriving,
            leaving=leaving,
            work=scratch.work.ctypes.data,
            block=scratch.block.ctypes.data,
            pitch=blocking.pitch * COMPLEX_BYTES,
            sources=ctypes.addressof(source.segments),
            source_count=len(source.segments),
            targets=ctypes.addressof(target.segments),
            target_count=len(target.segments),
            is_transposed=source.is_transposed,
            looks_ahead=looks_ahead,
        )
        if blocking.is_copied:
            record.load = copier(source.is_transposed, Direction.LOAD)
            record.store = copier(target.is_transposed, Direction.STORE)
        if source.is_transposed and source is target:
            record.replace = copier(source.is_transposed, Direction.REPLACE)
        if inward:
            fft = scratch.ffts[length, inward]
            record.inward, record.inward_plan = fft.function, fft.plan
        if outward:
            fft = scratch.ffts[length, outward]
            record.outward, record.outward_plan = fft.function, fft.plan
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
        with code.loop(0, block.lines, job.group_lines) as line:
            block.work_on_group(line)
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

    def work_on_group(self, first: Integer) -> None:
        code, job = self._code, self._job
        # The group's home is where it is before its first transform, and after its second.
        only, is_copied = code.record_at(job.sources, Segment), job.load.is_set()
        in_place = _line_in(only, self._matrix, self._first + first)
        home = code.choose(is_copied, job.block + first * job.pitch, in_place)
        home_stride = code.choose(is_copied, self._field_stride, only.field_stride)
        work_stride = job.group_lines * job.pitch
        inward, outward = job.inward.is_set(), job.outward.is_set()

        with code.when(inward), code.loop(0, job.arriving) as field:
            source, target = home + field * home_stride, job.work + field * work_stride
            code.call(job.inward, job.inward_plan, source, target)
        with code.loop(first, code.least(first + job.group_lines, self.lines)) as line:
            offset = (line - first) * job.pitch
            arguments = LineArguments(
                frame=job.frame,
                line=self._matrix * job.lines_in_matrix + self._first + line,
                arrived=code.choose(inward, job.work, home) + offset,
                arrived_stride=code.choose(inward, work_stride, home_stride),
                leaving=code.choose(outward, job.work, home) + offset,
                leaving_stride=code.choose(outward, work_stride, home_stride),
                **self._share_of_next_block(line),
            )
            code.call(job.kernel, *arguments)
        with code.when(outward), code.loop(0, job.leaving) as field:
            source, target = job.work + field * work_stride, home + field * home_stride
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
