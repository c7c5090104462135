"""The nodes of an expression graph, which stands for the arithmetic at one point or mode."""

import enum
import operator
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence


class Operation(enum.Enum):
    """What every back end can do with real values. Each value is the name that NumPy uses."""

    ADD = "add"
    SUBTRACT = "subtract"
    MULTIPLY = "multiply"
    DIVIDE = "divide"
    NEGATE = "negative"
    ABSOLUTE = "absolute"
    SQRT = "sqrt"
    LESS = "less"
    WHERE = "where"
    TABULATE = "positive"  # the operand itself, which a back end may keep in a table


class Node:
    """An `operation` on its operands. A node without one is of a subclass that says what it is."""

    __array_ufunc__ = None  # so that NumPy's scalars leave the arithmetic to us

    def __init__(self, operation: Operation | None = None, *operands: "Node") -> None:
        self.operation, self.operands = operation, operands

    @property
    def meaning(self) -> Hashable:
        """Two nodes with the same meaning and the same operands have the same value."""
        return self.operation or self

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a value. Use `where`.")


def merge_equal_nodes(results: Iterable[Node]) -> dict[Node, Node]:
    """Make equal parts of a graph one. Returns the node that now stands for each of the old."""
    kept: dict[Node, Node] = {}
    by_value: dict[Hashable, Node] = {}
    for node in list(operands_first(results)):
        node.operands = tuple(map(kept.__getitem__, node.operands))
        kept[node] = by_value.setdefault((node.meaning, node.operands), node)
    return kept


def operands_first(
    results: Iterable[Node],
    operands_of: Callable[[Node], Sequence[Node]] = operator.attrgetter("operands"),
    known: Container[Node] = (),
) -> Iterator[Node]:
    """Each node that the results need and that is not `known`, once.

    It uses no recursion, for which a user's expression may be too deep.
    """
    done: set[Node] = set()
    pending = list(results)[::-1]
    while pending:
        node = pending[-1]
        if node in done or node in known:
            pending.pop()
        elif missing := [one for one in operands_of(node) if one not in done and one not in known]:
            pending += reversed(missing)
        else:
            done.add(node)
            yield pending.pop()
