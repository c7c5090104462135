"""The table [parameters]: named numbers, which expressions and other numbers may use."""

import graphlib
import keyword
import re
from collections.abc import Mapping
from typing import Any

from pdrlogse.case.expressions import AXES, CONSTANTS, Parameters, names_in
from pdrlogse.case.functions import ALIASES, IN_NUMPY
from pdrlogse.case.schema import Case, DerivedNumber, problem_formulas
from pdrlogse.case.tables import KeyProblem, blaming, entries, leaves
from pdrlogse.case.values import real_number

PREFIX = "parameters."
MOST_PARAMETERS = 200
LONGEST_NAME = 64

_RESERVED = {
    **dict.fromkeys([*keyword.kwlist, "true", "false", "none"], "a reserved word"),
    **dict.fromkeys([*IN_NUMPY, *ALIASES], "a function or an operator"),
    **dict.fromkeys([*CONSTANTS, "nan", "inf"], "a constant"),
    **dict.fromkeys([*AXES, "r"], "a coordinate"),
    **dict.fromkeys(["u", "density", *(f"u_{axis}" for axis in AXES)], "a name for the field"),
    "t": "the time",
    "mode": "the mode that perturbs initial data",
    "noise": "the random field of initial data",
}


def resolved(table: Any) -> dict[str, float]:
    """The values, by the names in lower case. Parameters may use each other, in any order."""
    if not isinstance(table, Mapping):
        raise KeyProblem("parameters", f"a table of keys is needed, not {repr(table)[:40]}")
    if len(table) > MOST_PARAMETERS:
        raise KeyProblem("parameters", f"at most {MOST_PARAMETERS} are allowed")
    spelled, needs = {name.lower(): name for name in table}, dict[str, list[str]]()
    for name, value in table.items():
        with blaming(PREFIX + (name if name.isprintable() else ascii(name))):
            _check_name(name)
            used = names_in(value) if isinstance(value, str) else set()
            needs[name.lower()] = sorted(used & spelled.keys())
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        first, *others = (spelled[name] for name in reversed(error.args[1]))
        raise KeyProblem(
            PREFIX + first,
            f"it is defined in a cycle: {first} needs {', which needs '.join(others)}; give "
            f"{'one of them' if len(others) > 1 else 'it'} a number",
        ) from None
    values = dict.fromkeys(spelled, 0.0)  # so that a message on an unknown name lists them all
    for name in order:
        with blaming(PREFIX + spelled[name]):
            values[name] = real_number(table[spelled[name]], values)
    return values


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or len(name) > LONGEST_NAME:
        raise ValueError(
            f"a parameter name must begin with a letter and have at most {LONGEST_NAME} characters "
            "(A to Z, digits and _)"
        )
    if meaning := _RESERVED.get(name.lower()):
        letter_case = ", whatever its letter case" * (name != name.lower())
        raise ValueError(
            f"in an expression, {name.lower()} is {meaning}{letter_case}; choose another name, "
            f"such as {name}0"
        )


def derived_numbers(
    written: Mapping[str, Any], values: Mapping[str, Any], parameters: Parameters
) -> dict[str, DerivedNumber]:
    """By dotted keys. `written` are the tables as they were given, and `values` as validated."""
    found, texts = {}, dict(entries(written))
    for key, value in entries(values) if parameters else ():
        # A single value may stand for a list of one, so only the order of the entries is alike.
        pairs = zip(leaves(key, value), leaves(key, texts.get(key)), strict=False)
        for (place, number), (_, text) in pairs:
            is_formula = isinstance(text, str) and type(number) in (int, float)
            if is_formula and names_in(text) & parameters.keys():
                found[place] = DerivedNumber(text.strip(), number)
    return found


def unused(case: Case, derived: Mapping[str, DerivedNumber]) -> list[str]:
    """The parameters on which no other key depends, not even through other parameters."""
    if not case.parameters:
        return []
    formulas = [*problem_formulas(case), *case.output.integrands(len(case.grid.points)).values()]
    used = {name for formula in formulas for name in formula.parameters}
    pending = {key.lower(): names_in(number.text) for key, number in derived.items()}
    while ready := [
        key for key in pending if not key.startswith(PREFIX) or key.removeprefix(PREFIX) in used
    ]:
        used.update(*map(pending.pop, ready))
    return [name for name in case.parameters if name.lower() not in used]
