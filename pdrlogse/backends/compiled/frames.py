"""A kernel's arguments, and what tells whether two traces can share one kernel's code."""

import enum
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.formulas.graph import Node, operands_first
from pdrlogse.formulas.values import Parameter
from pdrlogse.spectral.sites import Element, KernelArray, Place, TransformBuffer
from pdrlogse.spectral.trace import Trace

Given = Parameter | KernelArray


class Structure(NamedTuple):
    key: Hashable  # all that the code depends on
    givens: list[Given]  # the rest, in an order that traces with the same key share


def structure_of(trace: Trace[Any]) -> Structure:
    numbers: dict[Node, int] = {}
    givens: dict[Given, int] = {given: index for index, given in enumerate(trace.inputs)}

    def place_key(place: Place) -> Hashable:
        if isinstance(place, TransformBuffer):
            return place.index
        return givens.setdefault(place, len(givens)), place.extent, place.array.dtype

    def node_key(node: Node) -> Hashable:
        numbers[node] = len(numbers)
        if isinstance(node, Parameter):
            return givens.setdefault(node, len(givens))
        if isinstance(node, Element):
            return place_key(node.place), node.imaginary
        is_rare = getattr(node, "is_rare", False)
        return id(type(node)), node.meaning, is_rare, tuple(map(numbers.get, node.operands))

    nodes, pencil = tuple(map(node_key, operands_first(trace.results))), trace.site.pencil
    key = (
        nodes,
        tuple(numbers[node] for node in trace.results),
        tuple(map(place_key, trace.writes)),
        (len(trace.inputs), len(trace.integrands), len(trace.maximised)),
        (trace.received.buffers, trace.sent.buffers),
        (pencil.length, pencil.lines, len(pencil.shape), len(trace.site.grid.points)),
    )
    return Structure(key, list(givens))


class Table(enum.Enum):
    """Stands for a line of values that a kernel works out for itself, and keeps."""

    NEW = enum.auto()


class OfGiven(NamedTuple):
    """Stands for the value or the address of one of the givens."""

    place: int


class FrameLayout:
    """What each 64-bit word of a frame holds. The caller fills in the first ones, the inputs."""

    def __init__(self, inputs: int, givens: list[Given]) -> None:
        self.words: list[int | OfGiven | Table] = [0] * inputs
        self._places = {given: place for place, given in enumerate(givens)}
        self._slots = {given: slot for slot, given in enumerate(givens[:inputs])}

    def slot_of(self, given: Given) -> int:
        if given not in self._slots:
            self._slots[given] = self.new_slot(OfGiven(self._places[given]))
        return self._slots[given]

    def new_slot(self, word: int | OfGiven | Table) -> int:
        self.words.append(word)
        return len(self.words) - 1


def word_of(given: Given) -> int:
    if isinstance(given, KernelArray):
        return int(given.array.ctypes.data)
    return int(np.float64(given.value).view(np.int64))
