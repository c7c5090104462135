"""Arithmetic expressions, checked against a list of what is allowed and never passed to eval."""

import ast
import functools
import itertools
import math
import re
import types
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.case.functions import ALIASES, BY_ARGUMENT_COUNT, IN_NUMPY, Function, of_reals
from pdrlogse.errors import did_you_mean

LONGEST = 2000
DEEPEST = 100
AXES = ("x", "y", "z")

Parameters = Mapping[str, float]  # by their names in lower case
NO_PARAMETERS: Parameters = types.MappingProxyType({})

CONSTANTS: dict[str, np.generic] = {
    **dict.fromkeys(("pi", "π"), np.float64(math.pi)),
    **dict.fromkeys(("i", "j"), np.complex128(1j)),
    "e": np.float64(math.e),
}
_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.BitAnd: "and",
    ast.Or: "or",
    ast.BitOr: "or",
}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "≤": "<=", "≥": ">="}
)
_NUMBER = r"(?<![\w.])(\d+\.?\d*|\.\d+)"
_ELSEWHERE = {
    "t": "t is allowed only in equation.potential and output.observables",
    "noise": "noise is allowed only in the initial data; give a random potential as an array file",
    "mode": "mode is allowed only in initial.perturbation",
    **dict.fromkeys(
        ("u", "density"),
        "only output.observables and initial.perturbation may use the field; see also "
        "equation.powers",
    ),
}


class _Call(NamedTuple):
    function: str
    arguments: tuple["_Node", ...]


_Node = np.generic | str | _Call  # a constant, a variable's name, or a call


class Expression:
    """A formula in the first `dimensions` of x, y, z, in r, and in further `variables`.

    `uses` has the variables that occur, with r spelled out, and `parameters` the parameters that
    occur, which count as numbers. Raises ValueError with the cause.
    """

    def __init__(
        self,
        text: str,
        dimensions: int = 0,
        variables: Sequence[str] = (),
        parameters: Parameters = NO_PARAMETERS,
    ) -> None:
        self._axes, self._variables, self._known = AXES[:dimensions], variables, parameters
        self.text = text
        self.uses: set[str] = set()
        self.parameters: dict[str, float] = {}
        self._root = self._compile(_parsed(text), 0)
        self.is_complex = self._gives_complex_values()

    def __call__(self, *coordinates: Any, **variables: Any) -> Any:
        return self.evaluate(dict(zip(AXES, coordinates, strict=False)) | variables)

    def evaluate(
        self,
        values: Mapping[str, Any],
        functions: Mapping[str, Function] = IN_NUMPY,
        number: Callable[[Any], Any] = lambda constant: constant,
    ) -> Any:
        """For values other than NumPy's, give their `functions`, and `number` to make one."""
        with np.errstate(all="ignore"):
            return _evaluate(self._root, values, functions, number)

    def _gives_complex_values(self) -> bool:
        values = {name: 0.5 if name in (*AXES, "t", "density") else 0.5j for name in self.uses}
        functions = dict(IN_NUMPY)
        if self.uses - set(AXES):  # release 1.0 has let other formulas order complex numbers
            functions |= {name: of_reals(functions[name]) for name in ("min", "max")}
        return np.iscomplexobj(self.evaluate(values, functions))

    def _compile(self, node: ast.expr, depth: int) -> _Node:
        if depth > DEEPEST:
            raise ValueError(f"the expression is nested more than {DEEPEST} deep; simplify it")

        def call(function: str, *operands: ast.expr) -> _Node:
            return _folded(node, function, *(self._compile(one, depth + 1) for one in operands))

        def joined(function: str, parts: list[_Node]) -> _Node:
            return functools.reduce(functools.partial(_folded, node, function), parts)

        match node:
            case ast.Constant(value=int() | float() | complex() as number) if (
                type(number) is not bool
            ):
                return _finite(number, node)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._compile(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return call("negative", operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return call("==", operand, ast.Constant(0))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _is_condition(node):
                raise ValueError(
                    "& and | need comparisons in parentheses on both sides, as in (x > 0) & (x < 1)"
                )
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _SYMBOLS:
                return call(_SYMBOLS[type(operator)], left, right)
            case ast.BoolOp(op=operator, values=operands):
                parts = [self._compile(one, depth + len(operands)) for one in operands]
                return joined(_SYMBOLS[type(operator)], parts)
            case ast.Compare(ops=relations) if all(type(one) in _SYMBOLS for one in relations):
                sides = (node.left, *node.comparators)
                # A middle term is evaluated twice, so nested ones would take for ever.
                below = (one for middle in sides[1:-1] for one in ast.walk(middle))
                if any(isinstance(one, ast.Compare) for one in below):
                    raise ValueError(
                        "the middle of a < b < c may not contain a comparison; join the "
                        "comparisons with `and`"
                    )
                pairs = itertools.pairwise(self._compile(one, depth + len(sides)) for one in sides)
                links = zip(relations, pairs, strict=True)
                return joined("and", [_folded(node, _SYMBOLS[type(a)], *b) for a, b in links])
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                return call(_function(name, len(operands)), *operands)
            case ast.Tuple():
                raise ValueError(
                    "a comma could be a decimal comma or separate two values; write decimals with "
                    "a point, and no thousands separator"
                )
        raise ValueError(
            f"{ast.unparse(node)[:40]!r} is not allowed; use numbers, + - * / % **, comparisons, "
            "and functions such as exp and sqrt"
        )

    def _name(self, name: str) -> _Node:
        if name in self._axes or name in self._variables:
            self.uses.add(name)
            return name
        if name == "r" and self._axes:
            first, *squares = (_Call("*", (self._name(axis),) * 2) for axis in self._axes)
            return _Call("sqrt", (functools.reduce(lambda *two: _Call("+", two), squares, first),))
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name in self._known:
            return np.float64(self.parameters.setdefault(name, self._known[name]))
        if name in ("nan", "inf"):
            raise ValueError(f"{name} is not a finite number")
        known = [*self._axes, *"r"[: len(self._axes)], *self._variables, "pi", "e", "i"]
        hint = f"the names are {', '.join([*known, *self._known])}"
        if name not in (*AXES, "r") and not name.startswith("u_"):
            hint = _ELSEWHERE.get(name, f"{hint}, and [parameters] can define others")
        raise ValueError(f"the name {name!r} is unknown here; {hint}")


def constant(text: str, parameters: Parameters = NO_PARAMETERS) -> float:
    """The value of a real expression without coordinates."""
    value = complex(Expression(text, parameters=parameters)())
    if value.imag:
        raise ValueError(f"{text!r} is complex, and a real number is needed")
    return value.real


def names_in(text: str) -> set[str]:
    """Those of the variables, parameters and functions in a formula, known or not."""
    return {node.id for node in ast.walk(_parsed(text)) if isinstance(node, ast.Name)}


def _parsed(text: str) -> ast.expr:
    if len(text) > LONGEST:
        raise ValueError(
            f"the expression has {len(text)} characters, and at most {LONGEST} are allowed; "
            "give the values in a file"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(_as_python(text), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"{text!r} is neither a number nor a formula such as 2*pi or exp(-x**2/2); "
            "check its brackets, and write * for each product"
        ) from None


def _as_python(text: str) -> str:
    """Rewrite what Fortran, MATLAB and word processors spell differently."""
    text = " ".join(text.lower().translate(_TYPOGRAPHY).split())
    if "#" in text:
        raise SyntaxError
    text = re.sub(_NUMBER + r"d([+-]?\d)", r"\1e\2", text)
    text = re.sub(_NUMBER + r"(e[+-]?\d+)?i\b", r"\1\2j", text)
    text = re.sub(r"(?<![\w.])0+(?=\d)", "", text)
    return re.sub(r"(\b[a-z]\w*|[a-z) ])\.(?=[*/])", r"\1", text)


def _is_condition(node: ast.expr) -> bool:
    """& and | bind more tightly than comparisons, so without brackets they would join numbers."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return all(map(_is_condition, (node.left, node.right)))
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def _function(written: str, arguments: int) -> str:
    name = ALIASES.get(written, written)
    for count, functions in BY_ARGUMENT_COUNT.items():
        if name in functions:
            if arguments != count:
                raise ValueError(
                    f"{written} takes {count} argument{'s' * (count > 1)}, not {arguments}; "
                    "decimals are written with a point"
                )
            return name
    known = itertools.chain(*BY_ARGUMENT_COUNT.values(), ALIASES)
    raise ValueError(f"the function {name!r} is unknown. {did_you_mean(name, known)}")


def _folded(node: ast.expr, function: str, *arguments: _Node) -> _Node:
    """The call, or its value if that is a constant."""
    call = _Call(function, arguments)
    if not all(isinstance(argument, np.generic) for argument in arguments):
        return call
    with np.errstate(all="ignore"):
        return _finite(_evaluate(call, {}, IN_NUMPY, lambda constant: constant), node)


def _finite(number: Any, node: ast.expr) -> np.generic:
    """As a float, never an integer: 9**9**9 then overflows at once and fills no memory."""
    try:
        value = np.complex128(number) if np.iscomplexobj(number) else np.float64(number)
    except OverflowError:
        value = np.float64(math.inf)
    if not np.isfinite(value):
        raise ValueError(f"{ast.unparse(node)[:40]} is not a finite number")
    return value


def _evaluate(
    node: _Node,
    values: Mapping[str, Any],
    functions: Mapping[str, Function],
    number: Callable[[Any], Any],
) -> Any:
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, _Call):
        return number(node)
    arguments = [_evaluate(one, values, functions, number) for one in node.arguments]
    try:
        return functions[node.function](*arguments)
    except TypeError:
        raise ValueError(f"{node.function} needs real arguments") from None
