"""The kinds of value that a case holds, each taken in every unambiguous spelling."""

import math
import numbers
import re
from collections.abc import Collection
from typing import Annotated, Any, cast

from pydantic import AfterValidator, BeforeValidator

from pdrlogse.case.durations import has_unit, parse_duration
from pdrlogse.case.expressions import constant
from pdrlogse.errors import InputError

ARRAY_SUFFIXES = ("npy", "npz", "h5", "hdf5", "hdf", "nc", "mat", "txt", "csv", "tsv", "dat")
_ARRAY_FILE = re.compile(rf"(.+\.(?:{'|'.join(ARRAY_SUFFIXES)}))(?::(.+))?", re.IGNORECASE)


def split_array_name(text: str) -> tuple[str, str | None] | None:
    """`file.h5:/dataset` as (file, dataset), or None if the text names no array file."""
    found = _ARRAY_FILE.fullmatch(text)
    return (found[1], found[2]) if found else None


def parse_numbers(option: str, text: str | None) -> list[float]:
    """A command-line list such as -6,6 or 1/40,1/80."""
    try:
        return [constant(word) for word in re.findall(r"[^\s,\[\]]+", text or "")]
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None


def _real(value: Any) -> float:
    if isinstance(value, str):
        return constant(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"a number is needed, not {repr(value)[:40]}")
    if not -1e300 < cast(float, value) < 1e300:
        raise ValueError(f"a finite number is needed, not {str(value)[:20]}")
    return float(value)


def _count(value: Any) -> int:
    number = _real(value)
    if number != math.floor(number):
        raise ValueError(f"a whole number is needed, not {repr(value)[:40]}")
    return int(number)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"it must be positive, not {value:g}")
    return value


def _listed(value: Any) -> Any:
    """A single value stands for a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _pairs(value: Any) -> Any:
    rows = _listed(value)
    if not any(isinstance(row, list | tuple) for row in rows):
        rows = [rows]
    if any(not isinstance(row, list | tuple) or len(row) != 2 for row in rows):
        raise ValueError(
            "each axis needs a pair [low, high], as in [[-16, 16], [-8.5, 8.5]]; "
            "decimals are written with a point"
        )
    return rows


def _cadence(value: Any) -> float | str:
    if isinstance(value, str) and has_unit(value):
        parse_duration(value)
        return value.strip().lower()
    return _positive(_real(value))


def _formula(value: Any) -> str:
    return value.strip() if isinstance(value, str) else repr(_real(value))


def at_most(limit: int) -> AfterValidator:
    def check(value: int) -> int:
        if value > limit:
            raise ValueError(f"it can be at most {limit}, not {value:.6g}")
        return value

    return AfterValidator(check)


def one_of(choices: Collection[str]) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{repr(value)[:40]} is not one of {', '.join(choices)}")
        return value

    return BeforeValidator(check)


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Word = BeforeValidator(_word)
Listed = BeforeValidator(_listed)
Number = Annotated[float, BeforeValidator(_real)]
Positive = Annotated[Number, AfterValidator(_positive)]
Count = Annotated[int, BeforeValidator(_count), AfterValidator(_positive), at_most(2**31 - 1)]
Vector = Annotated[tuple[Number, ...], Listed]
Bounds = Annotated[tuple[tuple[Number, Number], ...], BeforeValidator(_pairs)]
Cadence = Annotated[float | str, BeforeValidator(_cadence)]
Formula = Annotated[str, BeforeValidator(_formula)]
