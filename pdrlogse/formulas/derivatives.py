"""Derivatives of a formula, by the chain rule on its graph."""

from typing import cast

from pdrlogse.formulas.functions import CallResult
from pdrlogse.formulas.graph import Node, Operation, operands_first
from pdrlogse.formulas.values import Real, Truth, is_zero, real, where


def derivative(value: Real, variable: Real, times: Real | float = 1.0) -> Real:
    """times · ∂value/∂variable. It is the constant 0 if the value does not use the variable.

    The factor enters first, so ρ ∂(ln ρ)/∂ρ stays finite where ρ is tiny or 0.
    """
    changes: dict[Node, Real] = {variable: real(times)}
    for node in operands_first([value], known={variable}):
        operands = node.call.operands if isinstance(node, CallResult) else node.operands
        of_operands = [changes[one] for one in operands]
        if not isinstance(node, Real) or all(map(is_zero, of_operands)):
            changes[node] = real(0)
        elif isinstance(node, CallResult):
            changes[node] = _of_call(node, *of_operands)
        else:
            changes[node] = _of_operation(node, of_operands)
    return changes[value]


def _of_operation(node: Real, changes: list[Real]) -> Real:
    operands = cast(tuple[Real, ...], node.operands)
    match node.operation, operands, changes:
        case Operation.ADD, _, [da, db]:
            return da + db
        case Operation.SUBTRACT, _, [da, db]:
            return da - db
        case Operation.MULTIPLY, [a, b], [da, db]:
            return da * b + a * db
        case Operation.DIVIDE, [_, b], [da, db]:
            return (da - node * db) / b
        case Operation.NEGATE, _, [da]:
            return -da
        case Operation.ABSOLUTE, [a], [da]:
            return where(a < 0, -da, da)
        case Operation.SQRT, _, [da]:
            return where(node > 0, da / (2 * node), real(0))
        case Operation.WHERE, [condition, _, _], [_, yes, no]:
            return where(cast(Truth, condition), yes, no)
    raise TypeError(f"There is no rule for the derivative of {node.operation}.")


def _of_call(node: CallResult, change: Real, *_others: Real) -> Real:
    match node.call.name, node.call.arguments:
        case "log_of_positive", [Real() as argument]:
            return change / argument
        case "exp", [Real()]:
            return change * node
        case "cis", _:
            other_part = CallResult(node.call, imaginary=not node.imaginary)
            return change * (other_part if node.imaginary else -other_part)
    raise TypeError(f"There is no rule for the derivative of {node.call.name}.")
