"""Recording one path through Python code, as instructions for the interpreter.

The code runs as usual, but on `Traced` numbers. Each comparison of such a number is recorded with
its outcome, so the recording holds for any numbers that lead to the same outcomes.
"""

import ctypes
import math
import operator
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from pdrlogse.backends.compiled.interpreter import Instruction, Opcode


class Registers:
    """The words that a program computes in. Each has an address that never changes."""

    def __init__(self) -> None:
        self._words: dict[Hashable, ctypes.c_double | ctypes.c_int64] = {}

    def variable(self, number: int) -> int:
        return ctypes.addressof(self._words.setdefault(number, ctypes.c_int64()))

    def number(self, value: float) -> int:
        return ctypes.addressof(self._words.setdefault(value.hex(), ctypes.c_double(value)))

    def integer(self, value: int) -> int:
        return ctypes.addressof(self._words.setdefault(str(value), ctypes.c_int64(value)))


class Entry(NamedTuple):
    instruction: Instruction
    holds: bool = True  # the outcome, if it is a comparison


class Tape:
    """Variables are numbered by their places on the tape, so two paths agree until they part."""

    def __init__(self, registers: Registers) -> None:
        self._registers = registers
        self.entries: list[Entry] = []
        self.arrays: dict[int, int] = {}  # by `id`, the registers of the addresses that change
        self.kept: set[object] = set()  # what the instructions point at

    def add(self, opcode: Opcode, result: int = 0, left: int = 0, right: int = 0) -> None:
        self.entries.append(Entry(Instruction(opcode, result, left, right)))

    def computed(self, opcode: Opcode, left: int, right: int = 0) -> int:
        """Returns the register of the result."""
        result = self._registers.variable(len(self.entries))
        self.add(opcode, result, left, right)
        return result

    def compared(self, opcode: Opcode, left: int, right: int, holds: bool) -> bool:
        self.entries.append(Entry(Instruction(opcode, 0, left, right), holds))
        return holds

    def register_of(self, number: "Traced | float") -> int:
        if isinstance(number, Traced):
            return number.register
        return self._registers.number(float(number))

    def register_of_array(self, array: object, address: int) -> int:
        return self.arrays.get(id(array)) or self._registers.integer(address)


def value_of(number: Any) -> Any:
    return number.value if isinstance(number, Traced) else number


def _arithmetic(opcode: Opcode, function: Callable[..., float], is_reflected: bool = False) -> Any:
    def method(*operands: Any) -> "Traced":
        tape, operands = operands[0].tape, operands[::-1] if is_reflected else operands
        register = tape.computed(opcode, *map(tape.register_of, (operands[0], operands[-1])))
        return Traced(tape, register, function(*map(value_of, operands)))

    return method


def _comparison(opcode: Opcode, function: Callable[..., bool], is_reflected: bool = False) -> Any:
    def method(*operands: Any) -> bool:
        tape, operands = operands[0].tape, operands[::-1] if is_reflected else operands
        holds = bool(function(*map(value_of, operands)))
        return bool(tape.compared(opcode, *map(tape.register_of, operands), holds))

    return method


class Traced:
    """It is no float, so that a function which would hide its work from the tape refuses it."""

    __slots__ = ("register", "tape", "value")
    __array_ufunc__ = None

    def __init__(self, tape: Tape, register: int, value: float) -> None:
        self.tape, self.register, self.value = tape, register, value

    __add__ = _arithmetic(Opcode.ADD, operator.add)
    __sub__ = _arithmetic(Opcode.SUBTRACT, operator.sub)
    __mul__ = _arithmetic(Opcode.MULTIPLY, operator.mul)
    __truediv__ = _arithmetic(Opcode.DIVIDE, operator.truediv)
    __radd__ = _arithmetic(Opcode.ADD, operator.add, is_reflected=True)
    __rsub__ = _arithmetic(Opcode.SUBTRACT, operator.sub, is_reflected=True)
    __rmul__ = _arithmetic(Opcode.MULTIPLY, operator.mul, is_reflected=True)
    __rtruediv__ = _arithmetic(Opcode.DIVIDE, operator.truediv, is_reflected=True)
    __neg__ = _arithmetic(Opcode.NEGATE, operator.neg)
    __abs__ = _arithmetic(Opcode.ABSOLUTE, abs)
    sqrt = _arithmetic(Opcode.SQRT, math.sqrt)
    __lt__ = _comparison(Opcode.LESS, operator.lt)
    __le__ = _comparison(Opcode.LESS_OR_EQUAL, operator.le)
    __gt__ = _comparison(Opcode.LESS, operator.lt, is_reflected=True)
    __ge__ = _comparison(Opcode.LESS_OR_EQUAL, operator.le, is_reflected=True)
    __eq__ = _comparison(Opcode.EQUAL, operator.eq)

    def __bool__(self) -> bool:
        return bool(self != 0)
