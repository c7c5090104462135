"""What the operators and functions of an expression do, in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

Function = Callable[..., Any]


def of_reals(function: Function) -> Function:
    """NumPy would put complex numbers in an order, as in a dictionary."""

    def checked(*values: Any) -> Any:
        if any(map(np.iscomplexobj, values)):
            raise TypeError
        return function(*values) + np.float64(0)  # true is 1

    return checked


def _erf(value: Any) -> Any:
    import scipy.special  # slow to import

    return scipy.special.erf(value)


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(of_reals(np.not_equal)(condition, 0), yes, no)[()]


OPERATORS: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "**": np.power,
    "negative": np.negative,
    "<": of_reals(np.less),
    "<=": of_reals(np.less_equal),
    ">": of_reals(np.greater),
    ">=": of_reals(np.greater_equal),
    "==": of_reals(np.equal),
    "!=": of_reals(np.not_equal),
    "and": of_reals(np.logical_and),
    "or": of_reals(np.logical_or),
}
_UNARY: dict[str, Function] = {
    **{
        name: getattr(np, name)
        for name in "exp log log10 sqrt abs sign floor sin cos tan sinh cosh tanh arcsin arccos "
        "arctan real imag conj angle".split()
    },
    "sech": lambda value: 1 / np.cosh(value),
    "erf": of_reals(_erf),
}
_BINARY: dict[str, Function] = {
    "arctan2": np.arctan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
BY_ARGUMENT_COUNT: dict[int, dict[str, Function]] = {1: _UNARY, 2: _BINARY, 3: {"where": _where}}
ALIASES = {"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
IN_NUMPY = OPERATORS | {
    name: function for table in BY_ARGUMENT_COUNT.values() for name, function in table.items()
}
