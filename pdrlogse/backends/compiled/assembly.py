"""Writing a function in LLVM IR with Python's own operators and `with` blocks.

    code = Function()
    start, count = code.parameter(), code.parameter()
    with code.loop(0, count) as i:
        code.store(DOUBLES, start + 64 * i, constant(0.0))

Parameters, counters and addresses are all 64-bit integers, and addresses count bytes. Nothing is
checked: a wrong address is a crash.
"""

import contextlib
import ctypes
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pdrlogse.backends.compiled.compiler import ENTRY

LANES = 8  # of a vector; LLVM splits it where the registers are narrower
DOUBLES = f"<{LANES} x double>"
WORDS = f"<{LANES} x i64>"
MASK = f"<{LANES} x i1>"
VECTOR_BYTES = 8 * LANES  # also a cache line
COMPLEX_BYTES = 16

_INTRINSICS = f"""
declare {DOUBLES} @llvm.sqrt.v{LANES}f64({DOUBLES})
declare {DOUBLES} @llvm.fabs.v{LANES}f64({DOUBLES})
declare {DOUBLES} @llvm.masked.load.v{LANES}f64.p0(ptr, i32, {MASK}, {DOUBLES})
declare void @llvm.masked.store.v{LANES}f64.p0({DOUBLES}, ptr, i32, {MASK})
declare double @llvm.sqrt.f64(double)
declare double @llvm.fabs.f64(double)
declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
"""


def _declarations(body: str) -> list[str]:
    """Of the C library's functions that are called. They take doubles, and change nothing."""
    calls = re.findall(r"= call (double|\{double, double\}) @(\w+)\((.*)\)", body)
    return sorted(
        {
            f"declare {result} @{name}({', '.join(['double'] * arguments.count('double'))}) "
            "nounwind willreturn memory(none)"
            for result, name, arguments in calls
        }
    )


def constant(value: float) -> str:
    """A vector with this value in every lane."""
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


class Integer:
    """A value of the function being written. Arithmetic on it appends instructions."""

    def __init__(self, code: "Function", name: str) -> None:
        self._code, self._name = code, name

    def __str__(self) -> str:
        return self._name

    def _apply(self, operation: str, other: "Integer | int") -> "Integer":
        return Integer(self._code, self._code.value(f"{operation} i64 {self}, {other}"))

    def __add__(self, other: "Integer | int") -> "Integer":
        return self._apply("add", other)

    def __sub__(self, other: "Integer | int") -> "Integer":
        return self._apply("sub", other)

    def __mul__(self, other: "Integer | int") -> "Integer":
        return self._apply("mul", other)

    def __floordiv__(self, other: "Integer | int") -> "Integer":
        """Of values that are not negative."""
        return self._apply("udiv", other)

    def __and__(self, other: "Integer | int") -> "Integer":
        return self._apply("and", other)

    def __or__(self, other: "Integer | int") -> "Integer":
        return self._apply("or", other)

    def __lshift__(self, other: "Integer | int") -> "Integer":
        return self._apply("shl", other)

    def __rshift__(self, other: "Integer | int") -> "Integer":
        """It keeps the sign, as Python does."""
        return self._apply("ashr", other)

    __radd__, __rmul__ = __add__, __mul__

    def below(self, other: "Integer | int") -> "Condition":
        return Condition(self._apply("icmp slt", other))

    def equals(self, other: "Integer | int") -> "Condition":
        return Condition(self._apply("icmp eq", other))

    def is_set(self) -> "Condition":
        return Condition(self._apply("icmp ne", 0))

    def rounded_down(self, multiple: int) -> "Integer":
        return self // multiple * multiple


class Condition(str):
    """The name of a truth value of the function being written."""


class Function:
    """A function that returns nothing. Values other than integers go by their names in the IR."""

    def __init__(self) -> None:
        self._parameters: list[str] = []
        self._variables: list[str] = []
        self._body: list[str] = []
        self._names = 0

    def source(self) -> str:
        head = f"define void @{ENTRY}({', '.join(self._parameters)}) nounwind {{"
        body = "\n".join([*self._variables, *self._body, "ret void", "}"])
        return "\n".join([_INTRINSICS, *_declarations(body), head, body])

    def parameter(self) -> Integer:
        name = self._new_name()
        self._parameters.append(f"i64 {name}")
        return Integer(self, name)

    def value(self, instruction: str) -> str:
        name = self._new_name()
        self._body.append(f"{name} = {instruction}")
        return name

    def variable(self, kind: str) -> Integer:
        """The address of a local variable, which LLVM will keep in a register."""
        name = self._new_name()
        self._variables.append(f"{name} = alloca {kind}")
        return _Local(self, name)

    def memory(self, size: int) -> Integer:
        """The address of so many bytes on the stack."""
        name = self._new_name()
        self._variables.append(f"{name} = alloca [{size} x i8], align {VECTOR_BYTES}")
        return Integer(self, self.value(f"ptrtoint ptr {name} to i64"))

    @contextlib.contextmanager
    def loop(
        self, start: Integer | int, stop: Integer | int, step: Integer | int = 1
    ) -> Iterator[Integer]:
        counter = self.variable("i64")
        self.store("i64", counter, start)
        with self.as_long_as(lambda: self.integer_at(counter).below(stop)):
            yield (index := self.integer_at(counter))
            self.store("i64", counter, index + step)

    def as_long_as(
        self, condition: Callable[[], Condition]
    ) -> contextlib.AbstractContextManager[None]:
        test = self._new_name()
        self._body += [f"br label {test}", f"{test[1:]}:"]
        return self._branch(condition(), afterwards=test)

    def when(self, condition: Condition) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, afterwards=None)

    def switch(self, value: Integer, cases: Iterable[int]) -> Iterator[int]:
        """What the caller writes after it gets a case runs if the value is that case."""
        labels, past = {case: self._new_name() for case in cases}, self._new_name()
        listed = " ".join(f"i64 {case}, label {label}" for case, label in labels.items())
        self._body.append(f"switch i64 {value}, label {past} [{listed}]")
        for case, label in labels.items():
            self._body.append(f"{label[1:]}:")
            yield case
            self._body.append(f"br label {past}")
        self._body.append(f"{past[1:]}:")

    def choose(self, condition: Condition, yes: Integer | int, no: Integer | int) -> Integer:
        return Integer(self, self.value(f"select i1 {condition}, i64 {yes}, i64 {no}"))

    def least(self, a: Integer, b: Integer | int) -> Integer:
        return self.choose(a.below(b), a, b)

    def call(self, address: Integer, *arguments: Integer | int) -> None:
        listed = ", ".join(f"i64 {argument}" for argument in arguments)
        self._body.append(f"call void {self._pointer(address)}({listed})")

    def integer_at(self, address: Integer) -> Integer:
        return Integer(self, self.load("i64", address))

    def record_at(self, address: Integer, layout: type[ctypes.Structure]) -> Any:
        """All fields of a structure of 64-bit integers, as attributes."""
        fields = {
            name: self.integer_at(address + getattr(layout, name).offset)
            for name, *_ in layout._fields_
        }
        return type(layout.__name__, (), fields)

    def load(self, kind: str, address: Integer, mask: str | None = None) -> str:
        """With a mask, of a vector: the other lanes are not touched, and are zero."""
        pointer = self._pointer(address)
        if mask is None:
            return self.value(f"load {kind}, ptr {pointer}, align 8")
        arguments = f"ptr {pointer}, i32 8, {MASK} {mask}, {kind} zeroinitializer"
        return self.value(f"call {kind} @llvm.masked.load.v{LANES}f64.p0({arguments})")

    def store(self, kind: str, address: Integer, value: object, mask: str | None = None) -> None:
        pointer = self._pointer(address)
        if mask is None:
            self._body.append(f"store {kind} {value}, ptr {pointer}, align 8")
        else:
            arguments = f"{kind} {value}, ptr {pointer}, i32 8, {MASK} {mask}"
            self._body.append(f"call void @llvm.masked.store.v{LANES}f64.p0({arguments})")

    def prefetch(self, address: Integer, level: int = 2) -> None:
        """Fetch a cache line into L1 or L2 ahead of its use. An address of nothing does no harm."""
        pointer = self._pointer(address)
        self._body.append(
            f"call void @llvm.prefetch.p0(ptr {pointer}, i32 0, i32 {4 - level}, i32 1)"
        )

    def fence(self) -> None:
        """Other cores see all that was written before this, and then what is written after."""
        self._body.append("fence acq_rel")

    def any(self, mask: str) -> Condition:
        bits = self.value(f"bitcast {MASK} {mask} to i{LANES}")
        return Condition(self.value(f"icmp ne i{LANES} {bits}, 0"))

    def spread(self, kind: str, scalar: object) -> str:
        """A vector with the scalar in every lane."""
        vector = f"<{LANES} x {kind}>"
        one = self.value(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self.shuffle(one, one, [0] * LANES, vector)

    def shuffle(self, a: str, b: str, lanes: Iterable[int], kind: str = DOUBLES) -> str:
        """The given lanes of a followed by b."""
        picks = [f"i32 {lane}" for lane in lanes]
        order = f"<{len(picks)} x i32> <{', '.join(picks)}>"
        return self.value(f"shufflevector {kind} {a}, {kind} {b}, {order}")

    @contextlib.contextmanager
    def _branch(self, condition: Condition, afterwards: str | None) -> Iterator[None]:
        inside, past = self._new_name(), self._new_name()
        self._body += [f"br i1 {condition}, label {inside}, label {past}", f"{inside[1:]}:"]
        yield
        self._body += [f"br label {afterwards or past}", f"{past[1:]}:"]

    def _pointer(self, address: Integer) -> str:
        if isinstance(address, _Local):
            return str(address)
        return self.value(f"inttoptr i64 {address} to ptr")

    def _new_name(self) -> str:
        self._names += 1
        return f"%v{self._names}"


class _Local(Integer):
    """A variable's address. It stays a pointer, or LLVM would have to keep it in memory."""


def integer_fields(names: str) -> list[tuple[str, type[ctypes.c_int64]]]:
    """The `_fields_` of a structure that `record_at` can read."""
    return [(name, ctypes.c_int64) for name in names.split()]
