"""Where an expression jumps, as far as the coordinates and t decide that."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES, Expression
from pdrlogse.case.functions import IN_NUMPY

# The names of the coordinates of the grid point in whose cell a term is evaluated.
CENTRES = {axis: f"centre {axis}" for axis in AXES}

_ORDERINGS = ("<", "<=", ">", ">=")
_CONDITIONS = (*_ORDERINGS, "==", "!=", "and", "or")


@dataclass(frozen=True)
class Term:
    """A function of `arguments`, or else a variable, or else a constant."""

    name: str = ""
    arguments: tuple["Term", ...] = ()
    constant: Any = None

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        if self.arguments:
            return IN_NUMPY[self.name](*[one(variables) for one in self.arguments])
        return variables[self.name] if self.name else self.constant

    @functools.cached_property
    def uses(self) -> frozenset[str]:
        own = [self.name] if self.name and not self.arguments else []
        return frozenset(own).union(*(one.uses for one in self.arguments))

    @property
    def is_geometric(self) -> bool:
        """Whether it depends on the coordinates, and on nothing else but t."""
        return bool(self.uses - {"t"}) and self.uses <= {*AXES, "t"}


class Switch(NamedTuple):
    """It changes its state where `level` passes 0, or if `repeats`, any whole number."""

    level: Term
    jumps: Term  # whether the expression may jump there; if not, the switch only guides the search
    repeats: bool = False


def cell_integrand(expression: Expression) -> Term:
    """The expression anywhere in a cell. A probe such as x == 0 looks at the cell's centre."""
    functions = {name: functools.partial(_call, name) for name in IN_NUMPY}
    functions |= {name: functools.partial(_equality, name) for name in ("==", "!=")}
    variables = {name: Term(name) for name in expression.uses}
    term: Term = expression.evaluate(variables, functions, lambda value: Term(constant=value))
    return term


def switches_of(expression: Expression) -> list[Switch]:
    """Inner ones come first. There are none unless the expression may jump."""
    with np.errstate(all="ignore"):
        return list(dict.fromkeys(_switches(cell_integrand(expression), is_in_level=False)))


def _call(name: str, *arguments: Term | float) -> Term:
    return Term(name, tuple(x if isinstance(x, Term) else Term(constant=x) for x in arguments))


_ALWAYS, _NEVER = Term(constant=1.0), Term(constant=0.0)


def _equality(name: str, *sides: Term) -> Term:
    """floor(x) == 1 is a region, and so is `not x > 0`, which is (x > 0) == 0."""
    is_region = all(map(_is_piecewise_constant, sides))
    return Term(name, sides if is_region else tuple(map(_at_centre, sides)))


def _is_piecewise_constant(term: Term) -> bool:
    if not term.arguments:
        return term.name not in AXES
    values = term.arguments[1:] if term.name == "where" else term.arguments
    return term.name in (*_CONDITIONS, "sign", "floor") or all(map(_is_piecewise_constant, values))


def _at_centre(term: Term) -> Term:
    if term.arguments:
        return Term(term.name, tuple(map(_at_centre, term.arguments)))
    return Term(CENTRES[term.name]) if term.name in AXES else term


def _switches(term: Term, is_in_level: bool) -> Iterator[Switch]:
    own = _jumps(term) if term.arguments and term.is_geometric else []
    for argument in term.arguments:
        yield from _switches(argument, is_in_level or bool(own))
    if is_in_level and term.arguments:
        own += _turning_points(term)
    yield from (switch for switch in own if switch.level.is_geometric)


def _jumps(term: Term) -> list[Switch]:
    name, first, last = term.name, term.arguments[0], term.arguments[-1]
    if name in _ORDERINGS:
        return [Switch(_call("-", first, last), _ALWAYS)]
    if name == "sign":
        return [Switch(part, _ALWAYS) for part in _parts(first)]
    if name in ("floor", "%"):
        return [Switch(_call("/", first, last) if name == "%" else first, _ALWAYS, repeats=True)]
    if name == "arctan2":
        return _cut_of_the_angle(real=last, imaginary=first)
    if name != "angle" and not _is_complex(first):
        return []
    real, imaginary = _call("real", first), _call("imag", first)
    is_root = name == "**" and (last.constant is None or last.constant != round(last.constant.real))
    if is_root or name in ("angle", "sqrt", "log", "log10"):
        return _cut_of_the_angle(real, imaginary)
    if name in ("arcsin", "arccos"):
        return [Switch(imaginary, _call(">", _call("abs", real), 1))]
    if name == "arctan":
        return [Switch(real, _call(">", _call("abs", imaginary), 1))]
    return []


def _cut_of_the_angle(real: Term, imaginary: Term) -> list[Switch]:
    """The negative real axis, and its end for a path along that axis."""
    return [Switch(imaginary, _call("<", real, 0)), Switch(real, _call("==", imaginary, 0))]


def _turning_points(term: Term) -> list[Switch]:
    """A band such as abs(x − 1) < 0.001 may lie between all samples, but it has one of these."""
    name, first, last = term.name, term.arguments[0], term.arguments[-1]
    if name in ("sin", "cos", "tan"):
        half_turns = _call("+", _call("/", first, math.pi), 0 if name == "cos" else 0.5)
        return [Switch(_call("real", half_turns), _NEVER, repeats=True)]
    levels: tuple[Term, ...] = ()
    if name in ("abs", "cosh", "sech", "**"):
        levels = (first,)
    elif name == "/":
        levels = (last,)
    elif name == "hypot" or (name == "*" and first.is_geometric and last.is_geometric):
        levels = (first, last)
    elif name in ("min", "max"):
        levels = (_call("-", first, last),)
    return [Switch(part, _NEVER) for level in levels for part in _parts(level)]


def _is_complex(term: Term) -> bool:
    return np.iscomplexobj(term(dict.fromkeys(term.uses, 0.5)))


def _parts(term: Term) -> list[Term]:
    return [_call("real", term), _call("imag", term)] if _is_complex(term) else [term]
