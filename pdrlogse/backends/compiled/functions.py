"""The functions of `formulas/functions.py`, expanded into instructions that LLVM has."""

import functools
import math
from collections.abc import Callable
from typing import Any

from pdrlogse.backends.compiled import libm
from pdrlogse.backends.compiled.elementary import cis, exp, log
from pdrlogse.backends.compiled.instructions import compare
from pdrlogse.formulas.expressions import Value, divide
from pdrlogse.formulas.functions import Call
from pdrlogse.formulas.values import (
    Complex,
    Constant,
    Real,
    as_complex,
    real,
    sqrt,
    where,
    whole_power,
)


def expanded(call: Call) -> Complex:
    return as_complex(_FUNCTIONS[call.name](*call.arguments))


def _of_either(
    name: str,
    of_real: Callable[[Real], Real] | None = None,
    of_complex: Callable[[Complex], Value] | None = None,
) -> Callable[[Value], Value]:
    """What is not given comes from the C library's function of this name."""

    def function(value: Value) -> Value:
        if isinstance(value, Complex):
            return of_complex(value) if of_complex else libm.of_complexes(name, value)
        return of_real(value) if of_real else libm.of_reals(name, value)

    return function


def _power(base: Any, exponent: Value) -> Value:
    if isinstance(exponent, Constant):
        if exponent.value and exponent.value.is_integer():
            power: Value = whole_power(base, int(abs(exponent.value)))
            return power if exponent.value > 0 else divide(real(1), power)
        if exponent.value == 0.5 and isinstance(base, Real):
            return sqrt(base)
    if isinstance(base, Real) and isinstance(exponent, Real):
        return libm.of_reals("pow", base, exponent)
    return libm.of_complexes("pow", as_complex(base), as_complex(exponent))


def _remainder(a: Real, b: Real) -> Real:
    """With the sign of b, as in NumPy. C's has that of a."""
    rest = libm.of_reals("fmod", a, b)
    return where(rest * _sign_of_real(b) < 0, rest + b, rest)


def _holds(predicate: str, a: Real, b: Real | float) -> Real:
    return where(compare(predicate, a, b), real(1), real(0))


def _choose(condition: Real, yes: Value, no: Value) -> Value:
    if isinstance(yes, Real) and isinstance(no, Real):
        return where(compare("une", condition, 0), yes, no)
    return where(compare("une", condition, 0), as_complex(yes), as_complex(no))


def _extreme(predicate: str, a: Real, b: Real) -> Real:
    """NaN if either is."""
    return where(compare("uno", a, a), a, where(compare(predicate, a, b), a, b))


def _modulus(value: Complex) -> Real:
    return libm.of_reals("hypot", value.real, value.imag)


def _sign_of_real(value: Real) -> Real:
    return where(value > 0, real(1), where(value < 0, real(-1), value))


def _sign_of_complex(value: Complex) -> Complex:
    return where((modulus := _modulus(value)) > 0, value / modulus, value)


_PREDICATES = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log_of_positive": log,
    "cis": cis,
    "**": _power,
    "%": _remainder,
    "floor": functools.partial(libm.of_reals, "floor"),
    **{symbol: functools.partial(_holds, name) for symbol, name in _PREDICATES.items()},
    "and": lambda a, b: _holds("une", a, 0) * _holds("une", b, 0),
    "or": lambda a, b: _holds("une", abs(a) + abs(b), 0),
    "where": _choose,
    "min": functools.partial(_extreme, "olt"),
    "max": functools.partial(_extreme, "ogt"),
    **{name: _of_either(name) for name in ("log", "tan", "sinh", "cosh", "tanh", "erf")},
    **{f"arc{name}": _of_either(f"a{name}") for name in ("sin", "cos", "tan")},
    "exp": _of_either("exp", exp, lambda value: exp(value.real) * cis(value.imag)),
    "sin": _of_either("sin", lambda angle: cis(angle).imag),
    "cos": _of_either("cos", lambda angle: cis(angle).real),
    "sqrt": _of_either("sqrt", sqrt),
    "abs": _of_either("abs", abs, _modulus),
    "sign": _of_either("sign", _sign_of_real, _sign_of_complex),
    "log10": lambda value: _of_either("log")(value) / math.log(10),
    "sech": lambda value: divide(real(1), _of_either("cosh")(value)),
    "angle": lambda value: libm.of_reals("atan2", as_complex(value).imag, as_complex(value).real),
    "arctan2": functools.partial(libm.of_reals, "atan2"),
    "hypot": functools.partial(libm.of_reals, "hypot"),
}
