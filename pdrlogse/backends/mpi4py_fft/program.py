"""An expression graph as a list of calls to NumPy."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.formulas.functions import IN_NUMPY, Call, CallResult
from pdrlogse.formulas.graph import Node, operands_first
from pdrlogse.formulas.values import Constant, Parameter
from pdrlogse.spectral.sites import Element

Reader = Callable[[Parameter | Element], Any]


class _Instruction(NamedTuple):
    """Its result, and those of its operands, go by their places in the program."""

    node: Node
    function: Callable[..., Any] | None  # None if the caller has the value
    operands: tuple[int, ...]
    spent: list[int]  # the results that no later instruction needs


class Program:
    """Evaluates `results`, and drops each value after its last use."""

    def __init__(self, results: Sequence[Node]) -> None:
        places = {node: place for place, node in enumerate(operands_first(results))}
        self._instructions = [
            _Instruction(
                node, _function_of(node), tuple(map(places.__getitem__, node.operands)), []
            )
            for node in places
        ]
        self._results = [places[node] for node in results]
        last_users = {operand: one for one in self._instructions for operand in one.operands}
        for operand in last_users.keys() - set(self._results):
            last_users[operand].spent.append(operand)

    def __call__(self, read: Reader) -> list[Any]:
        """`read` gives the values of the parameters and the arrays."""
        values: list[Any] = []
        for node, function, operands, spent in self._instructions:
            if function:
                values.append(function(*[values[operand] for operand in operands]))
            else:
                values.append(read(node))  # type: ignore[arg-type]
            for operand in spent:
                values[operand] = None
        return [values[result] for result in self._results]


def _function_of(node: Node) -> Callable[..., Any] | None:
    match node:
        case Constant():
            return functools.partial(np.float64, node.value)
        case Call():
            return functools.partial(_call, IN_NUMPY[node.name], node.are_complex)
        case CallResult():
            return np.imag if node.imaginary else np.real
    return getattr(np, node.operation.value) if node.operation else None


def _call(function: Callable[..., Any], are_complex: tuple[bool, ...], *parts: Any) -> Any:
    rest = iter(parts)
    return function(
        *(_joined(next(rest), next(rest)) if one else next(rest) for one in are_complex)
    )


def _joined(real: Any, imaginary: Any) -> Any:
    """Without arithmetic, which would lose the sign of a zero, and turn ∞ into NaN."""
    value = np.empty(np.broadcast_shapes(real.shape, imaginary.shape), np.complex128)
    value.real, value.imag = real, imaginary
    return value
