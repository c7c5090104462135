"""A formula made into a kernel, and its arguments handed over at each call."""

import functools
import inspect
import struct
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pdrlogse.spectral.kernel import Kernel, listed
from pdrlogse.spectral.sites import Fields, InFlight, Mode, Output, Site, Stored, value_in
from pdrlogse.spectral.values import Complex, Parameter

Action = Callable[[], object]
Formula = Callable[..., None]
# The names of the fields in flight, each with its number of stages, or None for a single field.
Manifest = tuple[tuple[str, int | None], ...]


class Visit:
    """A formula on all of a rank's points or modes. It also stands for the fields that it sent.

    On a short line a visit is over in a microsecond, so `run` does as little as it can in Python.
    """

    def __init__(
        self,
        site: Site,
        formula: Formula,
        arrivals: Manifest,
        arguments: Mapping[str, Any],
        weight: float,
    ) -> None:
        inputs: list[Parameter | Stored] = []
        parameters = inspect.signature(formula).parameters
        traced = _arrived(site, arrivals)
        for name, value in arguments.items():
            annotation = parameters[name].annotation
            is_output = Output in (annotation, *typing.get_args(annotation))
            traced[name] = _traced(site, value, is_output, inputs)
        formula(site, **traced)

        self.actions: list[Action] = []
        self.arriving = sum(1 if stages is None else stages for _, stages in arrivals)
        self.leaving = sum(len(listed(fields)) for fields in site.leaving.values())
        self.manifest: Manifest = tuple(
            (name, None if isinstance(fields, Complex) else len(fields))
            for name, fields in site.leaving.items()
        )
        self.stays = site.stays
        self.cargo = f"{self.manifest} {self.stays}"  # all that the next visit depends on
        self.integrands, self._maxima = tuple(site.integrands), tuple(site.maxima)
        self.kernel = Kernel(site, inputs, self.arriving, weight)
        self.sums = self.kernel.reductions.sums

        layout = "".join("q" if isinstance(given, Stored) else "d" for given in inputs)
        self._fill_frame = functools.partial(
            struct.Struct(layout).pack_into, self.kernel.frame.data, 0
        )
        self._address_or_number = site.lines.addresses.get
        self._is_nested = any(isinstance(value, list) for value in arguments.values())

    def largest(self, name: str) -> float:
        """What `maximise` found on this rank."""
        return self.kernel.reductions.maxima.item(self._maxima.index(name))

    def run(self, arguments: Mapping[str, Any], log: list[Action] | None) -> None:
        """The calls that would do the same again are added to `log`."""
        values = _flattened(arguments.values()) if self._is_nested else arguments.values()
        inputs = map(self._address_or_number, map(id, values), values)
        if log is None:
            self._fill_frame(*inputs)
        else:
            fill_frame = functools.partial(self._fill_frame, *inputs)
            log += [fill_frame, *self.actions]
            fill_frame()
        for action in self.actions:
            action()


def _traced(site: Site, value: Any, is_output: bool, inputs: list[Parameter | Stored]) -> Any:
    """What the formula gets for an argument. Its numbers and arrays are added to `inputs`."""
    if isinstance(value, list):
        return [_traced(site, item, is_output, inputs) for item in value]
    if not isinstance(value, np.ndarray):
        inputs.append(number := Parameter(value))
        return number
    site.lines.check(value)
    inputs.append(stored := Stored(value))
    return Output(site, stored) if is_output else value_in(stored)


def _arrived(site: Site, arrivals: Manifest) -> dict[str, Any]:
    scale = Parameter(1 / site.grid.size) if isinstance(site, Mode) else 1.0
    fields: dict[str, Fields] = {}
    count = 0
    for name, stages in arrivals:
        places = [InFlight(count + stage) for stage in range(1 if stages is None else stages)]
        values = [typing.cast(Complex, value_in(place)) * scale for place in places]
        fields[name] = values[0] if stages is None else values
        count += len(places)
    return fields


def _flattened(values: Iterable[Any]) -> list[Any]:
    flat = []
    for value in values:
        flat += _flattened(value) if isinstance(value, list) else [value]
    return flat
