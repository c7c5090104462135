"""A formula made into a kernel, and its arguments handed over at each call."""

import functools
import inspect
import struct
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.spectral.kernel import Kernel, listed
from pdrlogse.spectral.sites import InFlight, KernelArray, Mode, Output, Sendable, Site, value_in
from pdrlogse.spectral.values import Complex, Parameter

Action = Callable[[], object]
Formula = Callable[..., None]


class Shipment(NamedTuple):
    """What is in flight under one name: a list of fields, or a single one."""

    name: str
    fields: int
    is_list: bool


Manifest = tuple[Shipment, ...]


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
        inputs: list[Parameter | KernelArray] = []
        parameters = inspect.signature(formula).parameters
        traced = _arrived(site, arrivals)
        for name, value in arguments.items():
            annotation = parameters[name].annotation
            is_output = Output in (annotation, *typing.get_args(annotation))
            traced[name] = _traced(site, value, is_output, inputs)
        formula(site, **traced)

        self.actions: list[Action] = []
        self.manifest = tuple(
            Shipment(name, len(listed(fields)), is_list=not isinstance(fields, Complex))
            for name, fields in site.leaving.items()
        )
        self.arriving = sum(shipment.fields for shipment in arrivals)
        self.leaving = sum(shipment.fields for shipment in self.manifest)
        self.stays = site.stays  # whether the fields that leave were kept, not transformed
        self.derived_axis = site.derived_axis
        # All that the next visit depends on.
        self.cache_key = f"{self.manifest} {self.stays} {self.derived_axis}"
        self.integrands, self._maxima = tuple(site.integrands), tuple(site.maxima)
        self.kernel = Kernel(site, inputs, self.arriving, weight)
        self.sums = self.kernel.reductions.sums  # this rank's, in the order of `integrands`

        layout = "".join("q" if isinstance(given, KernelArray) else "d" for given in inputs)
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


def _traced(site: Site, value: Any, is_output: bool, inputs: list[Parameter | KernelArray]) -> Any:
    """What the formula gets for an argument. Its numbers and arrays are added to `inputs`."""
    if isinstance(value, list):
        return [_traced(site, item, is_output, inputs) for item in value]
    if not isinstance(value, np.ndarray):
        inputs.append(number := Parameter(value))
        return number
    site.lines.check(value)
    inputs.append(stored := KernelArray(value))
    return Output(site, stored) if is_output else value_in(stored)


def _arrived(site: Site, arrivals: Manifest) -> dict[str, Any]:
    scale = Parameter(1 / site.grid.size) if isinstance(site, Mode) else 1.0
    fields: dict[str, Sendable] = {}
    count = 0
    for shipment in arrivals:
        places = [InFlight(count + index) for index in range(shipment.fields)]
        values = [typing.cast(Complex, value_in(place)) * scale for place in places]
        fields[shipment.name] = values if shipment.is_list else values[0]
        count += len(places)
    return fields


def _flattened(values: Iterable[Any]) -> list[Any]:
    flat = []
    for value in values:
        flat += _flattened(value) if isinstance(value, list) else [value]
    return flat
