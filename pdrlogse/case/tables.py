"""The nested tables of a case file, whose values are addressed by dotted keys."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any


class KeyProblem(Exception):
    """What is wrong with the value at a dotted key."""

    def __init__(self, key: str, problem: str) -> None:
        self.key, self.problem = key, problem


@contextlib.contextmanager
def blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


def entries(table: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    """The values in nested tables, by their dotted keys."""
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from entries(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The single values in nested lists, by their dotted keys."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from leaves(f"{key}.{index}", item)
    else:
        yield key, value


def assign(tables: dict[str, Any], key: str, value: Any) -> None:
    """None removes the key."""
    holder: Any = tables
    words = key.split(".")
    for depth, word in enumerate(words):
        place: str | int = word
        if isinstance(holder, list) and word.isdecimal() and int(word) < len(holder):
            place = int(word)
        elif not isinstance(holder, dict):
            above = ".".join(words[:depth])
            if isinstance(holder, list):
                raise KeyProblem(key, f"{above} is a list, with entries 0 to {len(holder) - 1}")
            raise KeyProblem(key, f"{above} is a single value, with no keys of its own")
        else:  # an observable or a parameter may be named in another letter case
            place = next((known for known in holder if known.lower() == word.lower()), word)
        if value is None and isinstance(holder, dict) and place not in holder:
            return
        if depth < len(words) - 1:
            if place not in holder and isinstance(holder, dict) and words[depth + 1].isdecimal():
                missing = ".".join(words[: depth + 1])
                raise KeyProblem(
                    key, f"{missing} is not set, so set the whole list instead of one entry"
                )
            holder = holder[place] if isinstance(place, int) else holder.setdefault(place, {})
        elif value is not None:
            holder[place] = value
        else:
            del holder[place]
