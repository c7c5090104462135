"""Compiled code that runs a program of scalar arithmetic, branches and calls, again and again.

A program is data, so a new one compiles nothing. Each run of it reads one row of a table and writes
the next. Its arithmetic is that of Python's floats, bit for bit.
"""

import ctypes
import enum
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import Condition, Function, Integer, integer_fields
from pdrlogse.runtime.arrays import Array

DONE, UNKNOWN = -1, -2  # in the place of a next instruction


class Opcode(enum.IntEnum):
    COPY = enum.auto()
    LOAD = enum.auto()  # `left` counts bytes from the start of the present row
    STORE = enum.auto()  # `result` counts bytes from the start of the next row
    CALL = enum.auto()  # of the function `left`, with the argument `right`
    ADD = enum.auto()
    SUBTRACT = enum.auto()
    MULTIPLY = enum.auto()
    DIVIDE = enum.auto()
    NEGATE = enum.auto()
    ABSOLUTE = enum.auto()
    SQRT = enum.auto()
    LESS = enum.auto()
    LESS_OR_EQUAL = enum.auto()
    EQUAL = enum.auto()


_ARITHMETIC = {
    Opcode.ADD: "fadd double {0}, {1}",
    Opcode.SUBTRACT: "fsub double {0}, {1}",
    Opcode.MULTIPLY: "fmul double {0}, {1}",
    Opcode.DIVIDE: "fdiv double {0}, {1}",
    Opcode.NEGATE: "fneg double {0}",
    Opcode.ABSOLUTE: "call double @llvm.fabs.f64(double {0})",
    Opcode.SQRT: "call double @llvm.sqrt.f64(double {0})",
}
_COMPARISONS = {
    Opcode.LESS: "fcmp olt double {0}, {1}",
    Opcode.LESS_OR_EQUAL: "fcmp ole double {0}, {1}",
    Opcode.EQUAL: "fcmp oeq double {0}, {1}",
}


class Instruction(NamedTuple):
    """`result`, `left` and `right` are the addresses of 64-bit words."""

    opcode: int
    result: int
    left: int
    right: int
    following: int = UNKNOWN  # the place of the next instruction in the program
    otherwise: int = UNKNOWN  # likewise, after a comparison that does not hold


class _Instruction(ctypes.Structure):
    _fields_ = integer_fields(" ".join(Instruction._fields))


class _Task(ctypes.Structure):
    _fields_ = integer_fields("program row last_row row_bytes deadline read_clock clock")


def interpret(program: Array, table: Array, deadline: int) -> int:
    """Fill the rows after the first, and return how many were filled.

    It stops early where the program has no instruction to go on with, and after the first row that
    ends past the `deadline`, which is in the nanoseconds of `time.monotonic_ns`.
    """
    first, row_bytes = table.ctypes.data, table.strides[0]
    task = _Task(
        program=program.ctypes.data,
        row=first,
        last_row=first + row_bytes * (len(table) - 1),
        row_bytes=row_bytes,
        deadline=deadline,
        read_clock=_address_of_clock_gettime(),
        clock=time.CLOCK_MONOTONIC,
    )
    _compiled()(ctypes.byref(task))
    return int(task.row - first) // row_bytes


@functools.cache
def _address_of_clock_gettime() -> int | None:
    return ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value


@functools.cache
def _compiled() -> Callable[..., None]:
    code = Function()
    address = code.parameter()
    task, row = code.record_at(address, _Task), address + _Task.row.offset
    place, timespec = code.variable("i64"), code.memory(16)
    code.store("i64", place, DONE)
    with code.as_long_as(lambda: code.integer_at(place).equals(DONE)):
        code.store("i64", place, 0)
        with code.as_long_as(lambda: (code.integer_at(place) * -1).below(1)):
            start = task.program + code.integer_at(place) * ctypes.sizeof(_Instruction)
            _execute(code, code.record_at(start, _Instruction), place, code.integer_at(row), task)
        with code.when(code.integer_at(place).equals(DONE)):
            code.store("i64", row, filled := code.integer_at(row) + task.row_bytes)
            code.call(task.read_clock, task.clock, timespec)
            now = code.integer_at(timespec) * 10**9 + code.integer_at(timespec + 8)
            for is_over in (filled.equals(task.last_row), task.deadline.below(now)):
                with code.when(is_over):
                    code.store("i64", place, UNKNOWN)
    return compiler.load(code.source()).for_python()


def _execute(code: Function, one: Any, place: Integer, row: Integer, task: Any) -> None:
    code.store("i64", place, one.following)
    for opcode in map(Opcode, code.switch(one.opcode, Opcode)):
        if opcode is Opcode.CALL:
            code.call(one.left, one.right)
        elif opcode in (Opcode.COPY, Opcode.LOAD, Opcode.STORE):
            source = row + one.left if opcode is Opcode.LOAD else one.left
            target = row + task.row_bytes + one.result if opcode is Opcode.STORE else one.result
            code.store("i64", target, code.integer_at(source))
        else:
            operands = (code.load("double", operand) for operand in (one.left, one.right))
            value = code.value((_ARITHMETIC | _COMPARISONS)[opcode].format(*operands))
            if opcode in _ARITHMETIC:
                code.store("double", one.result, value)
            else:
                with code.when(Condition(code.value(f"xor i1 {value}, true"))):
                    code.store("i64", place, one.otherwise)
