"""A user's expression as a part of a formula."""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdrlogse.case.expressions import Expression
from pdrlogse.case.functions import IN_NUMPY
from pdrlogse.formulas.functions import call
from pdrlogse.formulas.values import Complex, Constant, Parameter, Real, as_complex

Value = Real | Complex

LARGEST_WHOLE_EXPONENT = 100  # that is worth taking by multiplication


class TracedExpression:
    """Its numbers are parameters, so expressions that differ only in those share their kernels."""

    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        # Made once, so that a back end can see that two uses in one formula are the same.
        self._numbers: dict[int, Value] = {}

    def __call__(self, variables: Mapping[str, Value]) -> Complex:
        places = itertools.count()

        def number(constant: Any) -> Value:
            return self._numbers.setdefault(next(places), _as_parameter(constant))

        return as_complex(self._expression.evaluate(variables, _FUNCTIONS, number))


def _as_parameter(constant: Any) -> Value:
    """A zero stays a constant, so that its terms are dropped.

    Multiplied out it could give −0, which would put sqrt(x * (1 + 0i)) across its branch cut.
    """
    if np.iscomplexobj(constant):
        return Complex(_real_parameter(constant.real), _real_parameter(constant.imag))
    return _real_parameter(constant)


def _real_parameter(number: float) -> Real:
    return Parameter(number) if number else Constant(number)


def divide(a: Value, b: Value) -> Value:
    return as_complex(a) / b if isinstance(b, Complex) else a / b


def _power(base: Value, exponent: Value) -> Value:
    """Whole powers and square roots have far quicker code, so those exponents are constants."""
    if isinstance(exponent, Parameter) and (
        abs(exponent.value) in range(1, LARGEST_WHOLE_EXPONENT + 1) or exponent.value == 0.5
    ):
        exponent = Constant(exponent.value)
    return call("**", base, exponent)


# What the values' own arithmetic can do is left to it, as it drops the parts that are zero.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(call, name) for name in IN_NUMPY},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": divide,
    "**": _power,
    "negative": operator.neg,
    "real": lambda value: as_complex(value).real,
    "imag": lambda value: as_complex(value).imag,
    "conj": lambda value: value.conjugate() if isinstance(value, Complex) else value,
}
