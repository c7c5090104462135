"""The records that formulas return: named tuples, tuples and dicts of integrals and maxima.

While a formula is traced, each number in its record is a placeholder. After a launch, a record of
the same form is made with the values in their place.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Record = TypeVar("Record")


class Placeholder(float):
    """It stands for an integral or a maximum, and has the type that the value will have."""

    def __new__(cls) -> "Placeholder":
        return super().__new__(cls, math.nan)


def record_maker(template: Record, places: dict[int, int]) -> Callable[[Sequence[float]], Record]:
    """A function that makes a record like `template` from a list of values.

    `places` has the place in that list for the `id` of each placeholder. The function is compiled
    from one Python expression, as `namedtuple` does. Walking through the template each time would
    take a tenth of a step on a small 1-D grid.
    """
    constants: list[Any] = []  # the types and the keys, so that none has to be spelled out

    def constant(value: Any) -> str:
        constants.append(value)
        return f"constants[{len(constants) - 1}]"

    maker: Callable[[Sequence[float]], Record] = eval(
        f"lambda values: {_expression(template, places, constant)}",
        {"constants": constants, "new": tuple.__new__},
    )
    return maker


def _expression(item: Any, places: dict[int, int], constant: Callable[[Any], str]) -> str:
    if id(item) in places:
        return f"values[{places[id(item)]}]"
    if isinstance(item, tuple):
        members = "".join(f"{_expression(member, places, constant)}, " for member in item)
        return (
            f"({members})" if type(item) is tuple else f"new({constant(type(item))}, ({members}))"
        )
    if isinstance(item, dict):
        entries = (f"{constant(key)}: {_expression(item[key], places, constant)}" for key in item)
        return f"{{{', '.join(entries)}}}"
    if item is None:
        return "None"
    raise TypeError("A formula can return only integrals and maxima, as it got them.")
