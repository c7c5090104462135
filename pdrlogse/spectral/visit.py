"""A formula made into a kernel, and its arguments handed over at each call."""

import inspect
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.spectral.kernel import Kernel, listed
from pdrlogse.spectral.sites import Fields, InFlight, Mode, Output, Site, Stored, value_in
from pdrlogse.spectral.values import Complex, Parameter

Formula = Callable[..., None]
# The names of the fields in flight, each with its number of stages, or None for a single field.
Manifest = tuple[tuple[str, int | None], ...]

_RELEASED = {kind: np.empty(0, kind) for kind in (np.float64, np.complex128)}


class Visit:
    """A formula on all of a rank's points or modes. It also stands for the fields that it sent."""

    def __init__(
        self,
        site: Site,
        formula: Formula,
        arrivals: Manifest,
        arguments: Mapping[str, Any],
        weight: float,
    ) -> None:
        self.actions: list[Callable[[], object]] = []
        self.arriving = sum(1 if stages is None else stages for _, stages in arrivals)
        self._site, self._inputs = site, list[Parameter | Stored]()
        parameters = inspect.signature(formula).parameters
        traced = _arrived(site, arrivals)
        for name, value in arguments.items():
            annotation = parameters[name].annotation
            traced[name] = self._traced(value, Output in (annotation, *typing.get_args(annotation)))
        formula(site, **traced)

        self.manifest: Manifest = tuple(
            (name, None if isinstance(fields, Complex) else len(fields))
            for name, fields in site.leaving.items()
        )
        self.leaving = sum(len(listed(fields)) for fields in site.leaving.values())
        self.stays = site.stays
        self.integrands, self._maxima = tuple(site.integrands), tuple(site.maxima)
        self.kernel = Kernel(site, self.arriving, weight)
        self.sums = self.kernel.reductions.sums
        self._prepare_binding(arguments)

    @property
    def maxima(self) -> dict[str, float]:
        """What `maximise` found on this rank."""
        return dict(zip(self._maxima, self.kernel.reductions.maxima.tolist(), strict=True))

    def run(self, arguments: Mapping[str, Any]) -> None:
        values = _flattened(arguments.values()) if self._is_nested else arguments.values()
        for (slot, size), value in zip(self._bindings, values, strict=True):
            if size is None:
                self._numbers[slot] = value
            else:
                memory = MPI.buffer(value)  # the quickest way to an address; it must be contiguous
                if len(memory) != size:
                    raise ValueError("An array is not of the size and type that it first had.")
                self._addresses[slot] = memory.address
        for action in self.actions:
            action()

    def _traced(self, value: Any, is_output: bool) -> Any:
        if isinstance(value, list):
            return [self._traced(item, is_output) for item in value]
        if not isinstance(value, np.ndarray):
            self._inputs.append(number := Parameter(value))
            return number
        self._site.lines.check(value)
        self._inputs.append(stored := Stored(value))
        return Output(self._site, stored) if is_output else value_in(stored)

    def _prepare_binding(self, arguments: Mapping[str, Any]) -> None:
        self._is_nested = any(isinstance(value, list) for value in arguments.values())
        self._addresses = self.kernel.frame.data
        self._numbers: Any = self.kernel.frame.view(np.float64).data
        self._bindings: list[tuple[int, int | None]] = []  # a slot, and for an array its bytes
        for given in self._inputs:
            size = given.array.nbytes if isinstance(given, Stored) else None
            self._bindings.append((self.kernel.slot_of(given), size))
            if isinstance(given, Stored):  # it may be a temporary, which we must not keep alive
                given.array = _RELEASED[given.array.dtype.type]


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


def _flattened(values: Any) -> Iterator[Any]:
    for value in values:
        if isinstance(value, list):
            yield from _flattened(value)
        else:
            yield value
