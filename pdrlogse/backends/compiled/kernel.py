"""From what a formula did at one site to a compiled loop along one line.

The loop takes a vector of sites at a time. While it computes, it prefetches what later lines will
need, since FFTW, which runs between its calls, would only wait for memory.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import (
    COMPLEX_BYTES,
    DOUBLES,
    LANES,
    MASK,
    VECTOR_BYTES,
    WORDS,
    Function,
    Integer,
    constant,
)
from pdrlogse.backends.compiled.functions import expanded
from pdrlogse.backends.compiled.instructions import template_of
from pdrlogse.backends.compiled.reductions import RUN, ReductionCode, Reductions
from pdrlogse.formulas.functions import Call, CallResult
from pdrlogse.formulas.graph import Node, operands_first
from pdrlogse.formulas.values import Complex, Constant, Parameter, Real, parts_of
from pdrlogse.spectral.sites import Element, Extent, KernelArray, Place, TransformBuffer
from pdrlogse.spectral.trace import Trace


class LineArguments(NamedTuple):
    """What a kernel is called with. A stride is the bytes from one transform buffer to the next."""

    frame: Integer  # the address of `Kernel.frame`
    line: Integer  # its number on this rank
    arrived: Integer  # where the line of the first arriving field is
    arrived_stride: Integer
    leaving: Integer  # and that of the first leaving one; they may be the same
    leaving_stride: Integer
    # With its n-th vector of sites, the kernel prefetches two cache lines for each field, at
    # ahead + field · ahead_stride + n · ahead_step.
    ahead: Integer
    ahead_stride: Integer
    ahead_step: Integer


class Kernel:
    """The compiled loop of one formula along one line.

    The lines must come in order, as the first starts the reductions and the last ends them.
    `frame` holds the numbers and the addresses of the arrays. It begins with the trace's `inputs`,
    which the caller fills in. So of the grid, the code knows only whether its lines are whole
    vectors, and whether there is more than one.
    """

    def __init__(self, trace: Trace[Any]) -> None:
        counts = len(trace.integrands), len(trace.maximised)
        self.reductions = Reductions(*counts, trace.weight, len(trace.site.grid.points) == 1)
        frame = _Frame(trace.inputs)
        self.code = compiler.load(_Writer(trace, frame, self.reductions).source())
        self.frame = np.array(frame.words, np.int64)
        self._kept = frame  # with the arrays that it points at


class _Frame:
    """A kernel's arguments, as 64-bit words."""

    def __init__(self, inputs: list[Parameter | KernelArray]) -> None:
        self.words = [0] * len(inputs)
        self._slots = {given: slot for slot, given in enumerate(inputs)}

    def slot_of(self, given: Parameter | KernelArray) -> int:
        if given not in self._slots:
            if isinstance(given, KernelArray):
                self._slots[given] = self.new_slot(given.array.ctypes.data)
            else:
                self._slots[given] = self.new_slot(int(np.float64(given.value).view(np.int64)))
        return self._slots[given]

    def new_slot(self, word: int) -> int:
        self.words.append(word)
        return len(self.words) - 1


class _Vector(NamedTuple):
    """The sites that one turn of the loop works on, and what is known of them so far."""

    start: Integer
    mask: str | None  # of the lanes that are within the line, if not all are
    known: dict[Node, str]


class _Writer:
    def __init__(self, trace: Trace[Any], frame: _Frame, reductions: Reductions) -> None:
        self._trace, self._frame, self._pencil = trace, frame, trace.site.pencil
        self._code = code = Function()
        self._given = LineArguments(*(code.parameter() for _ in LineArguments._fields))
        start = self._given.frame

        def argument(value: int) -> Integer:
            """An integer that is kept in the frame, not compiled in."""
            return code.integer_at(start + 8 * frame.new_slot(value))

        self._length, self._last_line = (
            argument(self._pencil.length),
            argument(self._pencil.lines - 1),
        )
        self._reductions = ReductionCode(code, reductions, argument)
        self._reduced = [*trace.integrands, *trace.maximised]
        self._expansions: dict[Call, Complex] = {}
        self._per_line: dict[Node, str] = {}
        self._line_starts: dict[KernelArray, Integer] = {}

    def source(self) -> str:
        code, line, reductions = self._code, self._given.line, self._reductions
        self._prepare_line()
        with code.when(line.equals(0)):
            reductions.clear()
            for table, value in self._trace.site.tables.items():
                with code.loop(0, self._length, LANES) as start:
                    vector = _Vector(start, self._mask_from(start), dict(self._per_line))
                    self._store(vector, self._line_starts[table], self._parts(value, vector))

        whole = self._length.rounded_down(LANES)
        with code.loop(0, self._length, RUN) as run:
            reductions.begin_run()
            with code.loop(run, code.least(run + RUN, whole), LANES) as start:
                self._prefetch(start)
                self._compute(_Vector(start, None, dict(self._per_line)))
            if self._pencil.length % LANES:
                with code.when(whole.below(run + RUN)):
                    self._compute(_Vector(whole, self._mask_from(whole), dict(self._per_line)))
            reductions.end_run()

        with code.when(line.equals(self._last_line)):
            reductions.finish()
        return code.source()

    def _operands(self, node: Node) -> Sequence[Node]:
        """The result of a call stands for the instructions that the call expands into."""
        if not isinstance(node, CallResult):
            return node.operands
        if node.call not in self._expansions:
            self._expansions[node.call] = expanded(node.call)
        value = self._expansions[node.call]
        return [value.imag if node.imaginary else value.real]

    def _prepare_line(self) -> None:
        """Before the loop: find the arrays' lines, and compute what is the same all along."""
        code, known, results = self._code, self._per_line, list(self._reduced)
        for place, value in (self._trace.writes | self._trace.site.tables).items():
            self._locate(place)
            results += parts_of(value)
        for node in operands_first(results, self._operands):
            if isinstance(node, Constant):
                known[node] = constant(node.value)
            elif isinstance(node, Parameter):
                known[node] = code.spread("double", code.load("double", self._slot_address(node)))
            elif isinstance(node, Element):
                self._locate(place := node.place)
                if isinstance(place, KernelArray) and place.extent is Extent.LINE:
                    entry = code.load("double", self._line_starts[place])
                    known[node] = code.spread("double", entry)
            elif all(operand in known for operand in self._operands(node)):
                known[node] = self._computed(node, known)

    def _computed(self, node: Node, known: dict[Node, str]) -> str:
        operands = [known[operand] for operand in self._operands(node)]
        if isinstance(node, CallResult):
            return operands[0]
        return self._code.value(template_of(node).format(*operands))

    def _locate(self, place: Place) -> None:
        if isinstance(place, KernelArray) and place not in self._line_starts:
            start = self._code.integer_at(self._slot_address(place))
            if place.extent is not Extent.PLACE_IN_LINE:
                entries = self._length if place.extent is Extent.SITE else 1
                start += self._given.line * entries * place.array.itemsize
            self._line_starts[place] = start

    def _prefetch(self, start: Integer) -> None:
        code, given = self._code, self._given
        for field in range(max(self._trace.received.buffers, self._trace.sent.buffers)):
            pair = given.ahead + field * given.ahead_stride + start // LANES * given.ahead_step
            code.prefetch(pair)
            code.prefetch(pair + VECTOR_BYTES)
        for place, line_start in self._line_starts.items():
            if place.extent is Extent.SITE:
                in_next_line = line_start + (self._length + start) * place.array.itemsize
                for offset in range(0, LANES * place.array.itemsize, VECTOR_BYTES):
                    code.prefetch(in_next_line + offset)

    def _compute(self, vector: _Vector) -> None:
        # All is read before anything is written, as fields may be changed in place.
        results = {place: self._parts(value, vector) for place, value in self._trace.writes.items()}
        self._reductions.take([self._value(node, vector) for node in self._reduced], vector.mask)
        for place, parts in results.items():
            if isinstance(place, TransformBuffer):
                line_start = self._given.leaving + place.index * self._given.leaving_stride
            else:
                line_start = self._line_starts[place]
            self._store(vector, line_start, parts)

    def _parts(self, value: Real | Complex, vector: _Vector) -> list[str]:
        return [self._value(part, vector) for part in parts_of(value)]

    def _value(self, result: Node, vector: _Vector) -> str:
        known = vector.known
        for node in operands_first([result], self._operands, known):
            if isinstance(node, Element):
                known[node] = self._load(node, vector)
            else:
                known[node] = self._computed(node, known)
        return known[result]

    def _load(self, element: Element, vector: _Vector) -> str:
        code, place = self._code, element.place
        if isinstance(place, TransformBuffer):
            line_start = self._given.arrived + place.index * self._given.arrived_stride
        else:
            line_start = self._line_starts[place]
        if not place.is_complex:
            return code.load(DOUBLES, line_start + 8 * vector.start, vector.mask)
        low, high = (code.load(DOUBLES, *half) for half in self._halves(vector, line_start))
        return code.shuffle(low, high, range(element.imaginary, 2 * LANES, 2))

    def _store(self, vector: _Vector, line_start: Integer, parts: list[str]) -> None:
        code = self._code
        if len(parts) == 1:
            code.store(DOUBLES, line_start + 8 * vector.start, parts[0], vector.mask)
            return
        real, imaginary = parts
        for half, (address, mask) in enumerate(self._halves(vector, line_start)):
            lanes = [site + LANES * part for site in _sites_of(half) for part in range(2)]
            code.store(DOUBLES, address, code.shuffle(real, imaginary, lanes), mask)

    def _halves(self, vector: _Vector, line_start: Integer) -> list[tuple[Integer, str | None]]:
        """The address and the mask of each of the two vectors that complex values fill."""
        halves = []
        for half in range(2):
            mask = vector.mask
            if mask:
                lanes = [site for site in _sites_of(half) for _ in range(2)]
                mask = self._code.shuffle(mask, mask, lanes, MASK)
            halves.append((line_start + COMPLEX_BYTES * vector.start + half * VECTOR_BYTES, mask))
        return halves

    def _mask_from(self, start: Integer) -> str:
        lanes = ", ".join(f"i64 {lane}" for lane in range(LANES))
        left = self._code.spread("i64", self._length - start)
        return self._code.value(f"icmp slt {WORDS} <{lanes}>, {left}")

    def _slot_address(self, given: Parameter | KernelArray) -> Integer:
        return self._given.frame + 8 * self._frame.slot_of(given)


def _sites_of(half: int) -> range:
    return range(half * LANES // 2, (half + 1) * LANES // 2)
