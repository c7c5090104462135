"""The kinds of value that a case holds, each taken in every unambiguous spelling."""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Annotated, Any, TypeVar, cast

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from pdrlogse.case.durations import duration_option, has_unit, parse_duration
from pdrlogse.case.expressions import NO_PARAMETERS, Parameters, constant
from pdrlogse.errors import InputError
from pdrlogse.spelling import option

Entry = TypeVar("Entry")

BOUNDARIES = ("periodic", "dirichlet", "neumann")
ARRAY_SUFFIXES = "npy npz h5 hdf5 hdf nc mat jld jld2 txt csv tsv dat".split()
_ARRAY_FILE = re.compile(rf"(.+\.(?:{'|'.join(ARRAY_SUFFIXES)}))(?::(.+))?", re.IGNORECASE)


def split_array_name(text: str) -> tuple[str, str | None] | None:
    """`file.h5:/dataset` as (file, dataset), or None if the text names no array file."""
    found = _ARRAY_FILE.fullmatch(text)
    return (found[1], found[2]) if found else None


def unwrapped(value: Any) -> Any:
    """What NumPy or xarray holds, as Python's own numbers and lists."""
    return value.__array__().tolist() if hasattr(value, "__array__") else value


def number_argument(name: str, value: Any) -> float:
    with _blaming(name):
        return real_number(unwrapped(value))


def whole_argument(name: str, value: Any) -> int:
    with _blaming(name):
        return _count(unwrapped(value))


def walltime_argument(given: str | float | None) -> float | None:
    """In seconds."""
    seconds = duration_option("walltime", given) if isinstance(given, str) else given
    is_positive = isinstance(number := unwrapped(seconds), numbers.Real) and float(number) > 0
    if seconds is not None and not is_positive:
        raise InputError(
            'walltime must be a positive number of seconds, or a duration such as "12h", '
            f"not {seconds!r}."
        )
    return None if seconds is None else float(seconds)


def numbers_argument(name: str, given: Any) -> list[float]:
    """From a number, any nesting of them, or a command line's list such as -6,6 or 1/40,1/80."""
    return [] if given is None else _numbers(name, unwrapped(given))


def _numbers(name: str, given: Any) -> list[float]:
    if isinstance(given, str):
        return [number_argument(name, word) for word in re.findall(r"[^\s,\[\]]+", given)]
    if isinstance(given, Iterable):
        return [number for item in given for number in _numbers(name, unwrapped(item))]
    return [number_argument(name, given)]


def words_argument(given: str | Iterable[str] | None) -> list[str]:
    """From a word, several with commas between them, or a list of those."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    texts: Any = given if is_list else [] if given is None else [given]
    return [word.strip() for text in texts for word in str(text).split(",")]


def choice_argument(name: str, given: Any, choices: Collection[str]) -> str:
    if (word := str(given).strip().lower()) not in choices:
        raise InputError(f"{option(name)} must be one of {', '.join(choices)}, not {given!r}.")
    return word


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{option(name)}: {error}.") from None


def real_number(value: Any, parameters: Parameters = NO_PARAMETERS) -> float:
    if isinstance(value, str):
        return constant(value, parameters)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"a number is needed, not {repr(value)[:40]}")
    if not -1e300 < cast(float, value) < 1e300:
        raise ValueError(
            f"a finite number is needed, of magnitude below 1e300, not {str(value)[:20]}"
        )
    return float(value)


def _count(value: Any, parameters: Parameters = NO_PARAMETERS) -> int:
    number = real_number(value, parameters)
    if number != math.floor(number):
        raise ValueError(f"a whole number is needed, not {repr(value)[:40]}")
    return int(number)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"it must be positive, not {value:g}")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError(f"it must be positive or 0, not {value:g}")
    return value


def _seed(value: Any, parameters: Parameters) -> int:
    if not 0 <= (seed := _count(value, parameters)) < 2**53:  # beyond that, a float drops digits
        raise ValueError(f"it must be between 0 and 2^53 − 1, not {str(value)[:40]}")
    return seed


def _switch(value: Any) -> bool:
    if str(value).strip().lower() not in ("true", "false"):
        raise ValueError(f"true or false is needed, not {repr(value)[:40]}")
    return str(value).strip().lower() == "true"


def _with_parameters(check: Callable[[Any, Parameters], Any]) -> BeforeValidator:
    """A case's parameters are the context of its validation."""

    def checked(value: Any, info: ValidationInfo) -> Any:
        return check(value, info.context or NO_PARAMETERS)

    return BeforeValidator(checked)


def _for_each_axis(check: Callable[[Any, Parameters], Any]) -> BeforeValidator:
    """One value for all axes, or a list with one for each."""

    def checked(value: Any, parameters: Parameters) -> Any:
        if isinstance(value, list | tuple):
            return tuple(check(one, parameters) for one in value)
        return check(value, parameters)

    return _with_parameters(checked)


def _width(value: Any, parameters: Parameters) -> float:
    return _not_negative(real_number(value, parameters))


def by_axis(value: Entry | tuple[Entry, ...], dimensions: int) -> tuple[Entry, ...]:
    return value if isinstance(value, tuple) else (value,) * dimensions


def _listed(value: Any) -> Any:
    """A single value stands for a list of one."""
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


def _cadence(value: Any, parameters: Parameters) -> float | str:
    if isinstance(value, str) and has_unit(value):
        parse_duration(value)
        return value.strip().lower()
    return _positive(real_number(value, parameters))


def _formula(value: Any) -> str:
    if isinstance(value, complex):
        return f"{real_number(value.real)!r} + {real_number(value.imag)!r}j"
    return value.strip() if isinstance(value, str) else repr(real_number(value))


def at_most(limit: int) -> AfterValidator:
    def check(value: float) -> float:
        if value > limit:
            raise ValueError(f"it can be at most {limit}, not {value:.6g}")
        return value

    return AfterValidator(check)


def one_of(choices: Collection[str]) -> BeforeValidator:
    return BeforeValidator(lambda value: _chosen(value, choices))


def _chosen(value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{repr(value)[:40]} is not one of {', '.join(choices)}")
    return value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Word = BeforeValidator(_word)
Listed = BeforeValidator(_listed)
Number = Annotated[float, _with_parameters(real_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
NotNegative = Annotated[Number, AfterValidator(_not_negative)]
Seed = Annotated[int, _with_parameters(_seed)]
Switch = Annotated[bool, BeforeValidator(_switch)]
Switches = Annotated[bool | tuple[bool, ...], _for_each_axis(lambda one, _: _switch(one))]
Widths = Annotated[float | tuple[float, ...], _for_each_axis(_width)]
Boundaries = Annotated[
    str | tuple[str, ...], _for_each_axis(lambda one, _: _chosen(_word(one), BOUNDARIES))
]
Count = Annotated[int, _with_parameters(_count), AfterValidator(_positive), at_most(2**31 - 1)]
Index = Annotated[int, _with_parameters(_count), AfterValidator(_not_negative)]
Vector = Annotated[tuple[Number, ...], Listed]
Bounds = Annotated[tuple[tuple[Number, Number], ...], BeforeValidator(_pairs)]
Cadence = Annotated[float | str, _with_parameters(_cadence)]
ExpressionText = Annotated[str, BeforeValidator(_formula)]
