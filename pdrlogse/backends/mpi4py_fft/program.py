"""An expression graph as a list of calls to NumPy."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.formulas.functions import IN_NUMPY, Call, CallResult
from pdrlogse.formulas.graph import Node, operands_first
from pdrlogse.formulas.values import Complex, Constant, Parameter, Real, as_complex
from pdrlogse.spectral.sites import Element, KernelArray

Reader = Callable[[Parameter | Element], Any]


class _Instruction(NamedTuple):
    """Its result, and those of its operands, go by their places in the program."""

    node: Node
    function: Callable[..., Any] | None  # None if the caller has the value
    operands: tuple[int, ...]
    spent: list[int]  # the results that no later instruction needs


class Program:
    """Evaluates `results`. The arrays in `tables` are not read, but computed where they are used.

    Equal parts of the graph are evaluated once, and each value is dropped after its last use.
    """

    def __init__(
        self, results: Sequence[Node], tables: Mapping[KernelArray, Real | Complex]
    ) -> None:
        def operands_of(node: Node) -> Sequence[Node]:
            if isinstance(node, Element) and isinstance(node.place, KernelArray):
                table = as_complex(tables[node.place]) if node.place in tables else None
                return [table.imag if node.imaginary else table.real] if table else []
            return node.operands

        self._instructions: list[_Instruction] = []
        places: dict[Node, int] = {}
        by_meaning: dict[Hashable, int] = {}
        for node in operands_first(results, operands_of):
            operands = tuple(places[operand] for operand in operands_of(node))
            if isinstance(node, Element) and operands:
                (places[node],) = operands
                continue
            new = len(self._instructions)
            places[node] = by_meaning.setdefault((_meaning_of(node), operands), new)
            if places[node] == new:
                self._instructions.append(_Instruction(node, _function_of(node), operands, []))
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


def _meaning_of(node: Node) -> Hashable:
    """Two nodes with the same meaning and the same operands have the same value."""
    match node:
        case Constant():
            return node.value.hex()
        case Element():
            return node.place, node.imaginary
        case Call():
            return node.name, _complex_arguments(node)
        case CallResult():
            return node.imaginary
    return node.operation or node


def _function_of(node: Node) -> Callable[..., Any] | None:
    match node:
        case Constant():
            return functools.partial(np.float64, node.value)
        case Call():
            return functools.partial(_call, IN_NUMPY[node.name], _complex_arguments(node))
        case CallResult():
            return np.imag if node.imaginary else np.real
    return getattr(np, node.operation.value) if node.operation else None


def _complex_arguments(call: Call) -> tuple[bool, ...]:
    return tuple(isinstance(argument, Complex) for argument in call.arguments)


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
