"""The records that formulas return: named tuples, tuples and dicts of integrals and maxima.

While a formula is traced, each number in its record is a placeholder. After a launch, a record of
the same form is made with the values in their place.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

Record = TypeVar("Record")


class Placeholder(float):
    """It stands for an integral or a maximum, and has the type that the value will have."""

    def __new__(cls) -> "Placeholder":
        return super().__new__(cls, math.nan)


class RecordMaker(Generic[Record]):
    """Makes records like `template` from values that are in the order of `placeholders`."""

    def __init__(self, template: Record, placeholders: Sequence[Placeholder]) -> None:
        self._places = {id(placeholder): place for place, placeholder in enumerate(placeholders)}
        # Each step makes one container, and appends it to the values. Inner ones come first.
        self._steps: list[tuple[Callable[[Any], Any], Callable[[list[Any]], Any]]] = []
        self._root = self._place_of(template)

    def __call__(self, values: list[Any]) -> Record:
        for make, pick in self._steps:
            values.append(make(pick(values)))
        record: Record = values[self._root]
        return record

    def _place_of(self, item: Any) -> int:
        if id(item) in self._places:
            return self._places[id(item)]
        make: Callable[[Any], Any]
        if isinstance(item, tuple):
            make, members = functools.partial(tuple.__new__, type(item)), list(item)
        elif isinstance(item, dict):
            make, members = functools.partial(_dict_of, list(item)), list(item.values())
        elif item is None:
            make, members = _nothing, []
        else:
            raise TypeError("A formula can return only integrals and maxima, as it got them.")
        places = [self._place_of(member) for member in members]
        pick: Callable[[list[Any]], Any]
        if len(places) > 1:
            pick = operator.itemgetter(*places)
        else:  # itemgetter would not give a sequence
            pick = operator.itemgetter(slice(places[0], places[0] + 1) if places else slice(0))
        self._steps.append((make, pick))
        return len(self._places) + len(self._steps) - 1


def _dict_of(keys: list[Any], values: Sequence[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def _nothing(_members: Sequence[Any]) -> None:
    return None
