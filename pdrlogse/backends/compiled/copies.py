"""Compiled copies between a block of contiguous lines and the pieces that they are stored in."""

import ctypes
import enum
import functools
from typing import NamedTuple

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import (
    COMPLEX_BYTES,
    DOUBLES,
    Function,
    Integer,
    integer_fields,
)

SQUARE = 4  # complex numbers in a vector, and so the side of the square that is transposed at once
LOOK_AHEAD = 16  # points
_ONE = "<2 x double>"


class Segment(ctypes.Structure):
    """Where the points from `start` to `start + count` of every line are. Strides count bytes."""

    _fields_ = integer_fields(
        "address start count field_stride slab_stride line_stride point_stride"
    )


class CopyArguments(NamedTuple):
    segment: Integer  # the address of a `Segment`
    field: Integer
    slab: Integer
    first_line: Integer
    lines: Integer
    block: Integer  # where the first of these lines is in the block
    pitch: Integer  # the bytes from one of the block's lines to the next


class Direction(enum.Enum):
    LOAD = enum.auto()  # into the block
    STORE = enum.auto()
    # Store, and load the lines that follow, while the block's points are in the first-level cache.
    REPLACE = enum.auto()


@functools.cache
def copier(transposing: bool, direction: Direction) -> compiler.MachineCode:
    """A function of `CopyArguments`. It transposes if lines, not points, are neighbours."""
    copy = _Copy(direction)
    (copy.columns if transposing else copy.rows)()
    return compiler.load(copy.code.source())


class _Copy:
    def __init__(self, direction: Direction) -> None:
        self.code = code = Function()
        self._given = given = CopyArguments(*(code.parameter() for _ in CopyArguments._fields))
        self._segment = segment = code.record_at(given.segment, Segment)
        self._block: Integer = given.block + segment.start * COMPLEX_BYTES
        first = (
            segment.address
            + given.field * segment.field_stride
            + given.slab * segment.slab_stride
            + given.first_line * segment.line_stride
        )
        self._moves = [_Move(first, into_block=direction is Direction.LOAD)]
        if direction is Direction.REPLACE:
            self._moves.append(_Move(first + given.lines * segment.line_stride, into_block=True))

    def rows(self) -> None:
        code, points = self.code, self._segment.count
        whole = points.rounded_down(SQUARE)
        with code.loop(0, self._given.lines) as line:
            with code.loop(0, whole, SQUARE) as point:
                self._copy(DOUBLES, line, point)
            with code.loop(whole, points) as point:
                self._copy(_ONE, line, point)

    def columns(self) -> None:
        code, points, lines = self.code, self._segment.count, self._given.lines
        whole_points, whole_lines = points.rounded_down(SQUARE), lines.rounded_down(SQUARE)
        with code.loop(0, whole_points, SQUARE) as point, code.loop(0, whole_lines, SQUARE) as line:
            for move in self._moves:
                self._transpose(move, line, point)
        with code.loop(0, lines) as line:
            done = code.choose(line.below(whole_lines), whole_points, 0)
            with code.loop(done, points) as point:
                self._copy(_ONE, line, point)

    def _in_block(self, line: Integer, point: Integer) -> Integer:
        return self._block + line * self._given.pitch + point * COMPLEX_BYTES

    def _in_segment(self, move: "_Move", line: Integer, point: Integer) -> Integer:
        segment = self._segment
        offset: Integer = line * segment.line_stride + point * segment.point_stride
        return move.first_line + offset

    def _copy(self, kind: str, line: Integer, point: Integer) -> None:
        for move in self._moves:
            outside, inside = self._in_segment(move, line, point), self._in_block(line, point)
            source, target = (outside, inside) if move.into_block else (inside, outside)
            self.code.store(kind, target, self.code.load(kind, source))

    def _transpose(self, move: "_Move", line: Integer, point: Integer) -> None:
        code = self.code
        for i in range(SQUARE):  # the processor does not foresee such strides
            code.prefetch(self._in_segment(move, line, point + (LOOK_AHEAD + i)), level=1)
            if move.into_block:
                code.prefetch(self._in_segment(move, line, point + (3 * LOOK_AHEAD + i)), level=2)
                code.prefetch(self._in_block(line + i, point + LOOK_AHEAD), level=1)
        outside = [self._in_segment(move, line, point + i) for i in range(SQUARE)]
        inside = [self._in_block(line + i, point) for i in range(SQUARE)]
        sources, targets = (outside, inside) if move.into_block else (inside, outside)
        rows = [code.load(DOUBLES, source) for source in sources]
        for _ in range(2):  # each round parts the even numbers of two rows from the odd ones
            rows = [
                code.shuffle(rows[i], rows[i + 1], _every_other_number(odd))
                for odd in range(2)
                for i in (0, 2)
            ]
        for target, row in zip(targets, rows, strict=True):
            code.store(DOUBLES, target, row)


class _Move(NamedTuple):
    first_line: Integer  # its address in the segment
    into_block: bool


def _every_other_number(first: int) -> list[int]:
    return [2 * number + part for number in range(first, 2 * SQUARE, 2) for part in range(2)]
