"""The one loop over a pencil's lines: fetch a line, transform it, run a kernel, and put it back.

A line that lies contiguous is transformed from where it is. Other lines are copied into a block of
a few, and out again. Between its two transforms a line stays in the first-level cache.
"""

import ctypes
import functools
import math
from collections.abc import Hashable
from typing import Any

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import (
    COMPLEX_BYTES,
    LANES,
    Function,
    Integer,
    integer_fields,
)
from pdrlogse.backends.compiled.copies import SQUARE, CopyArguments, Direction, Segment, copier
from pdrlogse.backends.compiled.kernel import Kernel, LineArguments
from pdrlogse.backends.compiled.launch import NativeCall
from pdrlogse.backends.compiled.layout import LineLayout
from pdrlogse.backends.compiled.line_fft import BACKWARD, FORWARD, LineFft
from pdrlogse.backends.compiled.wall_fft import Transform, WallFft
from pdrlogse.runtime.arrays import aligned_zeros
from pdrlogse.spectral.basis import Basis, Walls

BLOCK_LINES = LANES  # so that a line's kernel prefetches its share of the next block of columns
SHORT_LINE = 32  # points
CACHE_BYTES = 600_000  # what we count on of the second-level cache


class _Blocking:
    """How the lines of a side are taken through the scratch space."""

    def __init__(self, side: LineLayout) -> None:
        # Points from one line to the next there: an odd number of cache lines.
        self.pitch = SQUARE * (math.ceil(side.pencil.length / SQUARE) | 1)
        is_short = side.pencil.length <= SHORT_LINE and len(side.pencil.shape) > 1
        # FFTW is slow on one short line, so it gets a whole block. Of a block that is not full,
        # the other lines hold old data and are ignored.
        self.group_lines = BLOCK_LINES if is_short else 1
        self.is_copied = is_short or not side.is_contiguous
        self.block_lines = BLOCK_LINES
        if not (is_short or side.is_transposed):
            self.block_lines = min(BLOCK_LINES, len(side.segments))


class Scratch:
    """Room for a group and a block of each field on any of these sides, and FFTs that fit it."""

    def __init__(
        self, sides: list[LineLayout], fields: int, bases: tuple[Basis, ...], prepares: bool
    ) -> None:
        blockings = [_Blocking(side) for side in sides if side.pencil.lines]
        groups = (one.pitch * one.group_lines for one in blockings)
        blocks = (one.pitch * one.block_lines for one in blockings if one.is_copied or prepares)
        self.work = aligned_zeros(fields * max(groups, default=0))
        self.block = aligned_zeros(fields * max(blocks, default=0))
        self._bases = bases
        self._ffts: dict[Hashable, LineFft | WallFft] = {}

    def fft(self, side: LineLayout, transform: Transform) -> LineFft | WallFft:
        basis, blocking = self._bases[side.pencil.axis], _Blocking(side)
        if (key := (type(basis), basis.points, transform)) not in self._ffts:
            lines, pitch = blocking.group_lines, blocking.pitch
            if isinstance(basis, Walls):
                self._ffts[key] = WallFft(basis.points, basis.parity, transform, lines, pitch)
            else:
                sign = FORWARD if transform is Transform.TO_MODES else BACKWARD
                self._ffts[key] = LineFft(basis.points, sign, lines, pitch)
        return self._ffts[key]


class _Record(ctypes.Structure):
    """A `PencilLoop` for compiled code. A function's address is 0 if there is no such work."""

    _fields_ = integer_fields(
        "kernel frame first_slab stop_slab first_line stop_line lines_in_slab length "
        "arriving leaving work block pitch block_lines group_lines "
        "replace load sources source_count store targets target_count is_transposed looks_ahead "
        "prepare prepare_frame fft_before fft_before_plan fft_after fft_after_plan"
    )


class PencilLoop:
    """Takes `arriving` fields from one side, and leaves `leaving` on another with the same lines.

    `fft_before` is the transform before the kernel, and `fft_after` that after it. The kernel
    `prepare` comes before all three, and leaves the source as it is.
    """

    def __init__(
        self,
        kernel: Kernel,
        scratch: Scratch,
        *,
        source: LineLayout,
        arriving: int,
        fft_before: Transform | None,
        target: LineLayout,
        leaving: int,
        fft_after: Transform | None,
        prepare: Kernel | None = None,
    ) -> None:
        self._kept = kernel, prepare, scratch, source, target  # the record points at them
        blocking, length = _Blocking(source), source.pencil.length
        # Prefetching a block of columns must not evict this one, nor the place it goes back to.
        block_bytes = max(arriving, leaving) * BLOCK_LINES * blocking.pitch * COMPLEX_BYTES
        looks_ahead = not source.is_transposed or 3 * block_bytes <= CACHE_BYTES
        self._record = record = _Record(
            kernel=kernel.code.address,
            frame=kernel.frame.ctypes.data,
            length=length,
            first_line=source.in_slab.start,
            stop_line=source.in_slab.stop,
            lines_in_slab=source.lines_in_slab,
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
            record.load = copier(source.is_transposed, Direction.LOAD).address
            record.store = copier(target.is_transposed, Direction.STORE).address
        if source.is_transposed and source is target:
            record.replace = copier(source.is_transposed, Direction.REPLACE).address
        if prepare:
            record.prepare, record.prepare_frame = prepare.code.address, prepare.frame.ctypes.data
        if fft_before:
            fft = scratch.fft(source, fft_before)
            record.fft_before, record.fft_before_plan = fft.function, fft.plan
        if fft_after:
            fft = scratch.fft(source, fft_after)
            record.fft_after, record.fft_after_plan = fft.function, fft.plan
        self.slabs = source.slabs

    def action(self, slabs: range | None = None) -> NativeCall:
        """The call that goes through these slabs, by default all."""
        slabs = self.slabs if slabs is None else slabs
        record: Any = _Record.from_buffer_copy(self._record)
        record.first_slab, record.stop_slab = slabs.start, slabs.stop
        record.kept = self._kept
        call = NativeCall(_compiled().for_python(), ctypes.byref(record))
        call.function, call.argument = _compiled().address, ctypes.addressof(record)
        return call


@functools.cache
def _compiled() -> compiler.MachineCode:
    code = Function()
    task = code.record_at(code.parameter(), _Record)
    loaded = code.variable("i64")  # how many fields of the next block are there already
    code.store("i64", loaded, 0)
    code.fence()  # other ranks have written these lines, and will read them
    with (
        code.loop(task.first_slab, task.stop_slab) as slab,
        code.loop(task.first_line, task.stop_line, task.block_lines) as first,
    ):
        block = _Block(code, task, slab, first)
        block.copy(
            task.load, task.sources, task.source_count, code.integer_at(loaded), task.arriving
        )
        with code.loop(0, block.lines, task.group_lines) as line:
            block.work_on_group(line)
        next_is_whole = (first + 2 * task.block_lines).below(task.stop_line + 1)
        passing = code.choose(task.replace.is_set(), code.least(task.arriving, task.leaving), 0)
        replaced = code.choose(next_is_whole, passing, 0)
        block.copy(task.replace, task.targets, task.target_count, 0, replaced)
        block.copy(task.store, task.targets, task.target_count, replaced, task.leaving)
        code.store("i64", loaded, replaced)
    code.fence()
    return compiler.load(code.source())


class _Block:
    """Writes the code for the lines of a slab from `first` on."""

    def __init__(self, code: Function, task: Any, slab: Integer, first: Integer) -> None:
        self._code, self._task, self._slab, self._first = code, task, slab, first
        self.lines = code.least(task.block_lines, task.stop_line - first)
        self._field_stride = task.block_lines * task.pitch

    def copy(
        self,
        function: Integer,
        segments: Integer,
        count: Integer,
        first_field: Integer | int,
        stop_field: Integer,
    ) -> None:
        code, task = self._code, self._task
        with (
            code.when(function.is_set()),
            code.loop(first_field, stop_field) as field,
            code.loop(0, count) as index,
        ):
            arguments = CopyArguments(
                segment=segments + index * ctypes.sizeof(Segment),
                field=field,
                slab=self._slab,
                first_line=self._first,
                lines=self.lines,
                block=task.block + field * self._field_stride,
                pitch=task.pitch,
            )
            code.call(function, *arguments)

    def work_on_group(self, first: Integer) -> None:
        code, task = self._code, self._task
        # Where the group is before its first transform, and after its second.
        only, is_copied = code.record_at(task.sources, Segment), task.load.is_set()
        in_place = _line_in(only, self._slab, self._first + first)
        stored = code.choose(is_copied, task.block + first * task.pitch, in_place)
        stored_stride = code.choose(is_copied, self._field_stride, only.field_stride)
        work_stride = task.group_lines * task.pitch
        fft_before, fft_after = task.fft_before.is_set(), task.fft_after.is_set()

        lines = functools.partial(
            code.loop, first, code.least(first + task.group_lines, self.lines)
        )
        is_prepared = task.prepare.is_set()
        ready = code.choose(is_prepared, task.block + first * task.pitch, stored)
        ready_stride = code.choose(is_prepared, self._field_stride, stored_stride)
        with code.when(is_prepared), lines() as line:
            offset = (line - first) * task.pitch
            places = stored + offset, stored_stride, ready + offset, ready_stride
            code.call(task.prepare, *self._arguments(task.prepare_frame, line, *places))
        with code.when(fft_before), code.loop(0, task.arriving) as field:
            source, target = ready + field * ready_stride, task.work + field * work_stride
            code.call(task.fft_before, task.fft_before_plan, source, target)
        with lines() as line:
            offset = (line - first) * task.pitch
            arguments = self._arguments(
                task.frame,
                line,
                code.choose(fft_before, task.work, stored) + offset,
                code.choose(fft_before, work_stride, stored_stride),
                code.choose(fft_after, task.work, stored) + offset,
                code.choose(fft_after, work_stride, stored_stride),
            )
            code.call(task.kernel, *arguments)
        with code.when(fft_after), code.loop(0, task.leaving) as field:
            source, target = task.work + field * work_stride, stored + field * stored_stride
            code.call(task.fft_after, task.fft_after_plan, source, target)

    def _arguments(self, frame: Integer, line: Integer, *places: Integer) -> LineArguments:
        number = self._slab * self._task.lines_in_slab + self._first + line
        return LineArguments(frame, number, *places, **self._share_of_next_block(line))

    def _share_of_next_block(self, line: Integer) -> dict[str, Integer]:
        """The n-th line prefetches the n-th stretch of points, on all lines of the next block."""
        code, task = self._code, self._task
        first = self._first + task.block_lines
        same_slab = first.below(task.lines_in_slab)
        slab = code.choose(same_slab, self._slab, self._slab + 1)
        point = line * task.length // task.block_lines
        segment = self._segment_with(point)
        points = point - segment.start
        is_transposed = task.is_transposed.is_set()
        # The rows of a segment follow each other, so there any stretch of the right size will do.
        spacing = code.choose(is_transposed, segment.point_stride, task.block_lines * COMPLEX_BYTES)
        start = _line_in(segment, slab, code.choose(same_slab, first, 0))
        step = code.choose(is_transposed, segment.point_stride, LANES * COMPLEX_BYTES)
        return {
            "ahead": start + points * spacing,
            "ahead_stride": segment.field_stride,
            "ahead_step": step * task.looks_ahead,
        }

    def _segment_with(self, point: Integer) -> Any:
        code, task, size = self._code, self._task, ctypes.sizeof(Segment)
        found = code.variable("i64")
        code.store("i64", found, task.sources)
        with (
            code.loop(task.sources + size, task.sources + task.source_count * size, size) as one,
            code.when(code.record_at(one, Segment).start.below(point + 1)),
        ):
            code.store("i64", found, one)
        return code.record_at(code.integer_at(found), Segment)


def _line_in(segment: Any, slab: Integer, line: Integer) -> Integer:
    address: Integer = segment.address + slab * segment.slab_stride + line * segment.line_stride
    return address
