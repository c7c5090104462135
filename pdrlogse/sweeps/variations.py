"""The keys that a sweep varies, and their values, from the command line or from Python."""

import contextlib
import itertools
import json
import math
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from pdrlogse.case.loading import parse_setting_value, standard_key
from pdrlogse.case.values import real_number, unwrapped
from pdrlogse.errors import InputError
from pdrlogse.spelling import option

MOST_MEMBERS = 10_000
MOST_LISTED = 8  # values of a key, in a message

Label = int | float | str  # what stands for a value in the table

_PIECE = re.compile(r"""\"[^"]*"|'[^']*'|.""", re.DOTALL)
_RANGE_FORM = "A range is first:last:count, as in 0.5:4:8, and includes both ends."


class Variation(NamedTuple):
    key: str
    values: list[Any]

    @property
    def labels(self) -> list[Label]:
        """Numbers if every value is one, and otherwise texts."""
        try:
            found = [real_number(value) for value in self.values]
        except ValueError:
            return [_text(value) for value in self.values]
        is_whole = all(isinstance(value, int) and abs(value) < 2**53 for value in self.values)
        return list(self.values if is_whole else found)


def parse_variations(texts: Iterable[str]) -> list[Variation]:
    """Those given as `--vary KEY=VALUES`."""
    variations = []
    for text in texts:
        key, _, values = text.partition("=")
        if not key.strip() or not values.strip():
            raise InputError(
                "--vary needs KEY=VALUES, as in --vary equation.lambda=-1,-2 or "
                f"--vary parameters.v=0.5:4:8, not {text!r}."
            )
        variations.append(Variation(standard_key(key.strip()), _parsed(key.strip(), values)))
    return variations


def variations_argument(vary: Any) -> list[Variation]:
    """From Python's dict. A text is read as on the command line."""
    if not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)):
        raise InputError(
            f'`vary=` needs a dict such as {{"equation.lambda": [-1, -2]}}, not {repr(vary)[:40]}.'
        )
    variations = []
    for key, given in vary.items():
        values = _parsed(key, given) if isinstance(given, str) else unwrapped(given)
        if isinstance(values, Mapping | set | frozenset) or not isinstance(values, Iterable):
            raise InputError(f"`vary=` needs a list of values for {key}, not {repr(given)[:40]}.")
        plain = map(_plain, itertools.islice(values, MOST_MEMBERS + 1))
        variations.append(Variation(standard_key(key.strip()), list(plain)))
    return variations


def check_variations(variations: list[Variation], set_keys: Iterable[str]) -> None:
    """`set_keys` are those of the overrides that all members share."""
    vary = option("vary")
    if not variations:
        raise InputError(f"A sweep needs a key to vary. Give it with {vary}.")
    _check_count(math.prod(len(one.values) for one in variations))
    fixed = [standard_key(key) for key in set_keys]
    for index, (key, values) in enumerate(variations):
        if "." not in key:
            raise InputError(f"{vary} needs a dotted key, such as parameters.{key}, not {key}.")
        if not values:
            raise InputError(f"{vary} has no values for {key}.")
        others = [other.key for other in variations[:index] + variations[index + 1 :]]
        for name, keys in ((vary, others), (option("overrides"), fixed)):
            if inside := [one for one in keys if f"{one}.".lower().startswith(f"{key}.".lower())]:
                raise InputError(
                    f"{vary} gives {key}, and {name} gives {inside[0]} again. Give each key once, "
                    "with commas between its values."
                )
        labels = sorted(variations[index].labels)
        if repeated := [one for one, next_one in itertools.pairwise(labels) if one == next_one]:
            raise InputError(f"{vary} has the value {repeated[0]} twice for {key}. Remove one.")


def shown(label: Label, digits: int = 6) -> str:
    """A long text loses its middle, and loses less of it with more digits."""
    if not isinstance(label, str):
        return f"{label:.{digits}g}" if isinstance(label, float) else str(label)
    kept = 12 * (digits - 2)
    return label if len(label) <= 2 * kept + 1 else f"{label[:kept]}…{label[-kept:]}"


def listed(key: str, labels: Iterable[Label]) -> str:
    texts = list(map(shown, labels))
    if len(texts) > MOST_LISTED:
        texts = [*texts[:3], "…", f"{texts[-1]} ({len(texts)} values)"]
    return f"{key} = {', '.join(texts)}"


def described(labels: Mapping[str, Label]) -> str:
    """A member, by the values of its keys."""
    return ", ".join(f"{key} = {shown(label)}" for key, label in labels.items())


def _check_count(members: int) -> None:
    if members > MOST_MEMBERS:
        raise InputError(
            f"The sweep would have more than {MOST_MEMBERS:,} runs, which is the limit. Give fewer "
            "values, or divide it into several sweeps."
        )


def _parsed(key: str, text: str) -> list[Any]:
    values: list[Any] = []
    for item in _items(text):
        if not item:
            raise InputError(f"{option('vary')} has an empty value for {key}. Remove a comma.")
        values += _range(key, item) or [parse_setting_value(item)]
        _check_count(len(values))
    return values


def _items(text: str) -> Iterator[str]:
    """The parts between the commas that are outside of all brackets and quotes."""
    item, depth = "", 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and not depth:
            yield item.strip()
            item = ""
        else:
            item += piece
    yield item.strip()


def _range(key: str, item: str) -> list[float] | None:
    """None if the item is not written as one. In exact arithmetic, so that 0:1:11 holds 0.3."""
    parts = item.split(":")
    try:
        first, last, *counts = map(_exact, parts)
    except ValueError:
        return None
    if len(counts) != 1 or not parts[2].strip().isdecimal() or counts[0] < 2:
        raise InputError(
            f"{option('vary')} cannot take {item} for {key}. {_RANGE_FORM} The count must be an "
            "integer of at least 2."
        )
    _check_count(count := int(counts[0]))
    values = [first + (last - first) * index / (count - 1) for index in range(count)]
    return list(map(int if all(one.denominator == 1 for one in values) else float, values))


def _exact(text: str) -> Fraction:
    number = real_number(text)
    if re.fullmatch(r"[-+\d./\s]+(e[-+]?\d{1,3})?\s*", text, re.IGNORECASE):
        with contextlib.suppress(ValueError):
            return Fraction(text)
    return Fraction(number)


def _plain(value: Any) -> Any:
    """An array stays one, so that the case can refuse it as such."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if getattr(value, "shape", ()) else unwrapped(value)


def _text(value: Any) -> str:
    if isinstance(value, str | numbers.Number) and not isinstance(value, bool):
        return str(value)
    try:
        return "none" if value is None else json.dumps(value, default=unwrapped)
    except (TypeError, ValueError):
        return repr(value)  # the case will refuse it
