"""Running a formula once on symbolic values, which gives the graph that a back end needs."""

import inspect
import math
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, NamedTuple

import numpy as np

from pdrlogse.formulas.graph import Node, merge_equal_nodes
from pdrlogse.formulas.values import Complex, Parameter, Real, parts_of
from pdrlogse.spectral.records import Record, record_maker
from pdrlogse.spectral.sites import (
    KernelArray,
    Output,
    Place,
    Sendable,
    Site,
    TransformBuffer,
    value_in,
)

Formula = Callable[..., Record]


class FieldGroup(NamedTuple):
    """The fields that a formula sends under one name: a list, or a single one."""

    name: str
    size: int
    is_list: bool


class Sent(NamedTuple):
    """What a launch leaves in the transform buffers."""

    groups: tuple[FieldGroup, ...] = ()
    is_kept: bool = False  # if so, the fields stay on the points and are not transformed
    derived_axis: int | None = None  # if they are derivatives between the walls of that axis
    is_joined: bool = False  # as in `Mode.send_joined`

    @property
    def buffers(self) -> int:
        return sum(group.size for group in self.groups)


class Trace(Generic[Record]):
    """All that a formula does at one site. All that it reads is as it was before it wrote."""

    def __init__(
        self, site: Site, formula: Formula[Record], received: Sent, arguments: Mapping[str, Any]
    ) -> None:
        self.site, self.received = site, received
        self.inputs: list[Parameter | KernelArray] = []  # for the `flattened` arguments
        self.has_lists = any(isinstance(value, list) for value in arguments.values())
        parameters, traced = inspect.signature(formula).parameters, self._received_fields()
        for name, value in arguments.items():
            annotation = parameters[name].annotation if name in parameters else None
            traced[name] = self._traced(value, Output in (annotation, *typing.get_args(annotation)))
        record = formula(site, **traced)

        groups = (
            FieldGroup(name, len(_listed(fields)), is_list=not isinstance(fields, Complex))
            for name, fields in site.leaving.items()
        )
        self.sent = Sent(tuple(groups), site.is_kept, site.derived_axis, site.is_joined)
        leaving = (field for fields in site.leaving.values() for field in _listed(fields))
        writes: dict[Place, Real | Complex] = {
            TransformBuffer(index): field for index, field in enumerate(leaving)
        }
        writes.update(site.writes.items())
        for place, value in writes.items():
            if place.is_complex != isinstance(value, Complex):
                raise TypeError("A formula must write complex values to complex arrays only.")

        written = [part for value in writes.values() for part in parts_of(value)]
        kept = merge_equal_nodes(
            [*written, *(one.value for one in (*site.integrals, *site.maxima))]
        )
        # The real part of each, and the imaginary part if there is one.
        self.writes = {place: [kept[one] for one in parts_of(writes[place])] for place in writes}
        self.integrands = list(dict.fromkeys(kept[one.value] for one in site.integrals))
        self.maximised = [kept[maximum.value] for maximum in site.maxima]
        self.weight = site.weight
        places = {
            id(one.placeholder): self.integrands.index(kept[one.value]) for one in site.integrals
        }
        for index, maximum in enumerate(site.maxima, start=len(self.integrands)):
            places[id(maximum.placeholder)] = index
        self.make_record = record_maker(record, places)

    @property
    def results(self) -> list[Node]:
        """What is written, then what is integrated, and then what is maximised."""
        written = (part for parts in self.writes.values() for part in parts)
        return [*written, *self.integrands, *self.maximised]

    def _traced(self, value: Any, is_output: bool) -> Any:
        """What the formula gets for an argument. Its numbers and arrays are added to `inputs`."""
        if isinstance(value, list):
            return [self._traced(item, is_output) for item in value]
        if not isinstance(value, np.ndarray):
            self.inputs.append(number := Parameter(math.nan))  # each launch has its own value
            return number
        self.inputs.append(stored := KernelArray(self.site.pencil.with_halos(value)))
        return Output(self.site, stored) if is_output else value_in(stored)

    def _received_fields(self) -> dict[str, Any]:
        """The transforms are not normalised, since dividing here saves a pass over the fields."""
        points = self.site.transformed_points
        scale = Parameter(1 / points) if points > 1 else 1.0
        buffers = map(TransformBuffer, range(self.received.buffers))
        fields: dict[str, Sendable] = {}
        for group in self.received.groups:
            places = [next(buffers) for _ in range(group.size)]
            values = [typing.cast(Complex, value_in(place)) * scale for place in places]
            fields[group.name] = values if group.is_list else values[0]
        return fields


def flattened(arguments: Iterable[Any]) -> list[Any]:
    flat = []
    for value in arguments:
        flat += flattened(value) if isinstance(value, list) else [value]
    return flat


def _listed(fields: Sendable) -> list[Complex]:
    return [fields] if isinstance(fields, Complex) else list(fields)
