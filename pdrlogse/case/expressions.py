"""Arithmetic expressions, checked against a list of what is allowed and never passed to eval."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdrlogse.errors import did_you_mean

LONGEST = 2000
DEEPEST = 100
AXES = ("x", "y", "z")

_CONSTANTS: dict[str, np.generic] = {
    **dict.fromkeys(("pi", "π"), np.float64(math.pi)),
    **dict.fromkeys(("i", "j"), np.complex128(1j)),
    "e": np.float64(math.e),
}
_UNARY: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in "exp log log10 sqrt abs sign sin cos tan sinh cosh tanh arcsin arccos arctan "
        "real imag conj angle".split()
    },
    "ln": np.log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sech": lambda value: 1 / np.cosh(value),
}
_BINARY: dict[str, Callable[..., Any]] = {
    "arctan2": np.arctan2,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "^": "**"})
_NUMBER = r"(?<![\w.])(\d+\.?\d*|\.\d+)"

# A constant, the index of a coordinate, or a function with its arguments.
_Node = np.generic | int | tuple[Callable[..., Any], tuple["_Node", ...]]


class Expression:
    """A formula in the first `dimensions` of x, y, z. Raises ValueError with the cause."""

    def __init__(self, text: str, dimensions: int = 0) -> None:
        self._axes = AXES[:dimensions]
        if len(text) > LONGEST:
            raise ValueError(
                f"the expression has {len(text)} characters, and at most {LONGEST} are allowed; "
                "give the values in a file"
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(_as_python(text), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"{text!r} is neither a number nor a formula such as 2*pi or exp(-x**2/2); "
                "check its brackets, and write * for each product"
            ) from None
        self._root = self._compile(tree, 0)

    def __call__(self, *coordinates: Any) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self._root, coordinates)

    def _compile(self, node: ast.expr, depth: int) -> _Node:
        if depth > DEEPEST:
            raise ValueError(f"the expression is nested more than {DEEPEST} deep; simplify it")
        function: Callable[..., Any]
        match node:
            case ast.Constant(value=int() | float() | complex() as number) if (
                type(number) is not bool
            ):
                return _finite(number, node)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                function, operands = _OPERATORS[type(operator)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                function = _function(name, len(operands))
            case ast.Tuple():
                raise ValueError(
                    "a comma could be a decimal comma or part two values; "
                    "write decimals with a point, and no thousands separator"
                )
            case _:
                raise ValueError(
                    f"{ast.unparse(node)[:40]!r} is not allowed; use numbers, + - * / **, and "
                    "functions such as exp and sqrt"
                )
        arguments = tuple(self._compile(operand, depth + 1) for operand in operands)
        if not all(isinstance(argument, np.generic) for argument in arguments):
            return function, arguments
        with np.errstate(all="ignore"):
            return _finite(_evaluate((function, arguments), ()), node)

    def _name(self, name: str) -> _Node:
        if name in self._axes:
            return self._axes.index(name)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name in ("nan", "inf"):
            raise ValueError(f"{name} is not a finite number")
        known = ", ".join([*self._axes, "pi", "e", "i"])
        raise ValueError(f"the name {name!r} is unknown here; the names are {known}")


def constant(text: str) -> float:
    """The value of a real expression without coordinates."""
    value = complex(Expression(text)())
    if value.imag:
        raise ValueError(f"{text!r} is complex, and a real number is needed")
    return value.real


def _as_python(text: str) -> str:
    """Rewrite what Fortran, MATLAB and word processors spell differently."""
    text = " ".join(text.lower().translate(_TYPOGRAPHY).split())
    if "#" in text:
        raise SyntaxError
    text = re.sub(_NUMBER + r"d([+-]?\d)", r"\1e\2", text)
    text = re.sub(_NUMBER + r"(e[+-]?\d+)?i\b", r"\1\2j", text)
    text = re.sub(r"(?<![\w.])0+(?=\d)", "", text)
    return re.sub(r"(?<=[a-z) ])\.(?=[*/])", "", text)


def _function(name: str, arguments: int) -> Callable[..., Any]:
    for count, functions in enumerate((_UNARY, _BINARY), start=1):
        if name in functions:
            if arguments != count:
                raise ValueError(
                    f"{name} takes {count} argument{'s' * (count - 1)}, not {arguments}; "
                    "decimals are written with a point"
                )
            return functions[name]
    raise ValueError(f"the function {name!r} is unknown. {did_you_mean(name, [*_UNARY, *_BINARY])}")


def _finite(number: Any, node: ast.expr) -> np.generic:
    """As a float, never an integer: 9**9**9 then overflows at once and fills no memory."""
    try:
        value = np.complex128(number) if np.iscomplexobj(number) else np.float64(number)
    except OverflowError:
        value = np.float64(math.inf)
    if not np.isfinite(value):
        raise ValueError(f"{ast.unparse(node)[:40]} is not a finite number")
    return value


def _evaluate(node: _Node, coordinates: Sequence[Any]) -> Any:
    if isinstance(node, int):
        return coordinates[node]
    if not isinstance(node, tuple):
        return node
    function, arguments = node
    values = [_evaluate(argument, coordinates) for argument in arguments]
    try:
        return function(*values)
    except TypeError:
        raise ValueError(f"{function.__name__} needs real arguments") from None
