"""The real and complex values that formulas are written with.

A formula is an ordinary Python function of `Real` and `Complex` values. It runs once, and its
arithmetic builds an expression graph instead of computing. So a formula may loop and branch on
anything but these values; for them there is `where`.

A Python number becomes a `Constant` of the graph, and terms that it makes zero are dropped. A
number that differs from case to case must be a `Parameter`, so that one kernel serves all cases.
"""

from collections.abc import Hashable, Iterable
from typing import TypeVar

from pdrlogse.formulas.graph import Node, Operation


class Truth(Node):
    """The outcome of a comparison."""

    is_rare = False


class Real(Node):
    """A real value at one site."""

    def __add__(self, other: "Real | float") -> "Real":
        if not isinstance(other, Real | float | int):
            return NotImplemented
        other = real(other)
        if _is(self, 0) or _is(other, 0):
            return other if _is(self, 0) else self
        return Real(Operation.ADD, self, other)

    def __sub__(self, other: "Real | float") -> "Real":
        if not isinstance(other, Real | float | int):
            return NotImplemented
        other = real(other)
        if _is(self, 0) or _is(other, 0):
            return self if _is(other, 0) else -other
        return Real(Operation.SUBTRACT, self, other)

    def __mul__(self, other: "Real | float") -> "Real":
        if not isinstance(other, Real | float | int):
            return NotImplemented
        other = real(other)
        for a, b in ((self, other), (other, self)):
            if _is(a, 0):
                return a
            if _is(a, 1) or _is(a, -1):
                return b if _is(a, 1) else -b
        return Real(Operation.MULTIPLY, self, other)

    def __truediv__(self, other: "Real | float") -> "Real":
        if isinstance(other, float | int):
            return self * (1 / other)
        return Real(Operation.DIVIDE, self, other)

    def __radd__(self, other: float) -> "Real":
        return self + other

    def __rsub__(self, other: float) -> "Real":
        return real(other) - self

    def __rmul__(self, other: float) -> "Real":
        return self * other

    def __rtruediv__(self, other: float) -> "Real":
        return real(other) / self

    def __neg__(self) -> "Real":
        return Real(Operation.NEGATE, self)

    def __abs__(self) -> "Real":
        return Real(Operation.ABSOLUTE, self)

    def __lt__(self, other: "Real | float") -> Truth:
        return Truth(Operation.LESS, self, real(other))

    def __gt__(self, other: "Real | float") -> Truth:
        return Truth(Operation.LESS, real(other), self)


class Constant(Real):
    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = float(value)

    @property
    def meaning(self) -> Hashable:
        return self.value.hex()

    def __neg__(self) -> Real:
        return Constant(-self.value)


class Parameter(Real):
    """A number that is an argument of the kernel, so that changing it compiles nothing."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = float(value)


def real(value: Real | float) -> Real:
    return value if isinstance(value, Real) else Constant(value)


def is_zero(value: Real) -> bool:
    """Whether it is the constant 0."""
    return _is(value, 0)


def _is(value: Real, number: float) -> bool:
    return isinstance(value, Constant) and value.value == number


class Complex:
    """A complex value at one site."""

    __array_ufunc__ = None

    def __init__(self, real_part: Real | float, imaginary_part: Real | float = 0.0) -> None:
        self.real, self.imag = real(real_part), real(imaginary_part)

    def __add__(self, other: "Complex | Real | complex") -> "Complex":
        other = as_complex(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex | Real | complex") -> "Complex":
        other = as_complex(other)
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | Real | complex") -> "Complex":
        other = as_complex(other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __truediv__(self, other: "Complex | Real | float") -> "Complex":
        if isinstance(other, Complex):
            return self * (other.conjugate() / abs2(other))
        return self * (1 / other)

    def __radd__(self, other: Real | complex) -> "Complex":
        return self + other

    def __rsub__(self, other: Real | complex) -> "Complex":
        return as_complex(other) - self

    def __rmul__(self, other: Real | complex) -> "Complex":
        return self * other

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)


def as_complex(value: Complex | Real | complex) -> Complex:
    if isinstance(value, Complex):
        return value
    return Complex(value) if isinstance(value, Real) else Complex(value.real, value.imag)


def parts_of(value: Real | Complex) -> list[Real]:
    return [value.real, value.imag] if isinstance(value, Complex) else [value]


Value = TypeVar("Value", Real, Complex)


def dot(a: Complex, b: Complex) -> Real:
    """Re(ā b)."""
    return a.real * b.real + a.imag * b.imag


def abs2(a: Complex) -> Real:
    return dot(a, a)


def sqrt(value: Real) -> Real:
    return Real(Operation.SQRT, value)


def where(condition: Truth, yes: Value, no: Value) -> Value:
    """Both are computed; the one not chosen may be NaN."""
    if isinstance(yes, Complex):
        return Complex(where(condition, yes.real, no.real), where(condition, yes.imag, no.imag))
    return Real(Operation.WHERE, condition, yes, no)


def rarely(condition: Truth) -> Truth:
    """Lets a back end skip the `yes` of each `where` on it, wherever no nearby site needs that.

    The `no` of one such `where` must not use the result of another.
    """
    condition.is_rare = True
    return condition


def tabulated(value: Complex) -> Complex:
    """Of a value that is the same on every line, and is made of numbers and fixed tables alone.

    A back end may keep it from one line to the next, and for as long as those numbers stay.
    """
    return Complex(*(Real(Operation.TABULATE, part) for part in parts_of(value)))


def clipped(value: Real, lowest: Real | float, highest: Real | float) -> Real:
    """NaN stays."""
    return where(value < lowest, real(lowest), where(value > highest, real(highest), value))


def whole_power(value: Value, exponent: int) -> Value:
    """For an exponent from 1 up, by repeated squaring."""
    if exponent == 1:
        return value
    root = whole_power(value, exponent // 2)
    return root * root * value if exponent % 2 else root * root


def total(values: Iterable[Value]) -> Value:
    """The sum of one value or more."""
    first, *rest = values
    for value in rest:
        first = first + value
    return first


def polynomial(coefficients: Iterable[float], x: Value) -> Value:
    """With the coefficients from the lowest power up, by Horner's rule."""
    value = 0 * x
    for coefficient in reversed(list(coefficients)):
        value = value * x + coefficient
    return value
