"""The numbers in the results of steps, as the rows of a table."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pdrlogse.runtime.arrays import RealArray
from pdrlogse.schemes.base import StepResult


class ResultTable:
    """For results of the same form as `example`. It leaves out their `fields` and `last_tau`."""

    def __init__(self, example: StepResult) -> None:
        self._form = example._replace(fields=None, last_tau=None)  # type: ignore[arg-type]

    def rows(self, results: Sequence[StepResult]) -> RealArray:
        return np.array([*_columns(self._form, results)], np.float64).T

    def numbers(self, result: StepResult) -> list[Any]:
        return [number for (number,) in _columns(self._form, [result])]

    def result(self, values: Iterable[Any]) -> StepResult:
        """From a row. From the columns of many rows, it has an array for each number."""
        result: StepResult = _filled(self._form, iter(values))
        return result


def _columns(form: Any, records: Sequence[Any]) -> Iterator[Sequence[Any]]:
    if isinstance(form, dict):
        form, records = tuple(form.values()), [record.values() for record in records]
    if isinstance(form, tuple):
        for member, column in zip(form, zip(*records, strict=True), strict=True):
            yield from _columns(member, column)
    elif form is not None:
        yield records


def _filled(form: Any, values: Iterator[Any]) -> Any:
    if isinstance(form, tuple):
        return tuple.__new__(type(form), [_filled(member, values) for member in form])
    if isinstance(form, dict):
        return {key: _filled(member, values) for key, member in form.items()}
    return None if form is None else next(values)
