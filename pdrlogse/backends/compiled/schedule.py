"""Where in a kernel each node of its graph is computed."""

from collections.abc import Container, Iterable, Sequence
from typing import Any

from pdrlogse.backends.compiled.functions import expanded
from pdrlogse.formulas.functions import Call, CallResult
from pdrlogse.formulas.graph import Node, Operation, operands_first
from pdrlogse.formulas.values import Complex, Constant, Truth
from pdrlogse.spectral.sites import Element, Extent, KernelArray
from pdrlogse.spectral.trace import Trace

# A chain of so many dependent instructions makes a long loop wait, and takes all its registers.
LONG_FUNCTIONS = ("log_of_positive", "exp", "cis", "sin", "cos")
MOST_STAGES = 16  # each keeps a run of values on the stack


class Schedule:
    """The nodes by when they are computed. Each list has operands before their users.

    `per_line` are the same all along a line, and `tables` on every line. Each of the `stages` is a
    few nodes that get a loop of their own over a run of sites. The last loop computes the rest.
    """

    def __init__(self, trace: Trace[Any]) -> None:
        self._expansions: dict[Call, Complex] = {}
        self._choices: dict[Node, list[Node]] = {}
        everything = list(operands_first(trace.results))
        self.elements = [node for node in everything if isinstance(node, Element)]
        self.tables = [node for node in everything if node.operation is Operation.TABULATE]

        self.per_line: dict[Node, None] = {}
        for node in operands_first(trace.results, self.operands):
            if isinstance(node, Element):
                is_same = isinstance(node.place, KernelArray) and node.place.extent is Extent.LINE
            else:
                is_same = all(operand in self.per_line for operand in self.operands(node))
            if is_same and node.operation is not Operation.TABULATE:
                self.per_line[node] = None

        for node in everything:
            if node.operation is Operation.WHERE and node.operands[0] not in self.per_line:
                condition = node.operands[0]
                if isinstance(condition, Truth) and condition.is_rare:
                    self._choices.setdefault(condition, []).append(node)

        self.stages = self._stages(trace.results)[:MOST_STAGES]
        self.summands = [self._summand(integrand) for integrand in trace.integrands]

    def operands(self, node: Node) -> Sequence[Node]:
        """What must be known before the node is computed."""
        if isinstance(node, CallResult):  # it stands for the instructions of the call
            if node.call not in self._expansions:
                self._expansions[node.call] = expanded(node.call)
            value = self._expansions[node.call]
            return [value.imag if node.imaginary else value.real]
        if choices := self.rare_choices(node):
            return [node.operands[0], *(one.operands[2] for one in choices)]
        return node.operands

    def rare_choices(self, node: Node) -> list[Node]:
        """If it is a `where` on a rare condition, all on that condition. They share one branch."""
        return self._choices.get(node.operands[0], []) if node.operation is Operation.WHERE else []

    def _stages(self, results: Iterable[Node]) -> list[list[Node]]:
        """Each long function, and each square root that one of them waits for."""
        elsewhere: Container[Node] = {*self.per_line, *self.tables}
        nodes = list(operands_first(results, known=elsewhere))
        long: dict[Call, list[Node]] = {}
        for node in nodes:
            if isinstance(node, CallResult) and node.call.name in LONG_FUNCTIONS:
                long.setdefault(node.call, []).append(node)
        return [
            long[node] if isinstance(node, Call) else [node]
            for node in operands_first(long, known=elsewhere)
            if node in long or node.operation is Operation.SQRT
        ]

    def _summand(self, integrand: Node) -> Node:
        """The integrand without its factors that are the same along a line, and can come later."""
        node = integrand
        while node not in self.per_line:
            varying = [operand for operand in node.operands if operand not in self.per_line]
            if len(varying) != 1 or not _is_linear(node, varying[0]):
                break
            (node,) = varying
        return node


def _is_linear(node: Node, operand: Node) -> bool:
    if node.operation is Operation.WHERE:
        _, yes, no = node.operands
        return operand is yes and isinstance(no, Constant) and not no.value
    return node.operation is Operation.MULTIPLY
