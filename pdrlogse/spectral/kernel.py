"""From what a formula did at one site to a compiled loop along one line.

The loop takes a vector of sites at a time. While it computes, it prefetches what later lines will
need, since FFTW, which runs between its calls, would only wait for memory.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime import compiler
from pdrlogse.runtime.assembly import (
    COMPLEX_BYTES,
    DOUBLES,
    LANES,
    MASK,
    VECTOR_BYTES,
    WORDS,
    Function,
    Integer,
)
from pdrlogse.spectral.reductions import RUN, ReductionCode, Reductions
from pdrlogse.spectral.sites import Element, Extent, InFlight, KernelArray, Sendable, Site
from pdrlogse.spectral.values import Complex, Constant, Node, Parameter, Real

MOST_INPUTS = 256


class LineArguments(NamedTuple):
    """What a kernel is called with. A stride is the bytes from one field in flight to the next."""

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


def listed(fields: Sendable) -> list[Complex]:
    return [fields] if isinstance(fields, Complex) else list(fields)


class Kernel:
    """The compiled loop of one formula along one line.

    The lines must come in order, as the first starts the reductions and the last ends them.
    `frame` holds the numbers and the addresses of the arrays. It begins with the `inputs`, which
    the caller fills in. So of the grid, the code knows only whether its lines are whole vectors.
    """

    def __init__(
        self, site: Site, inputs: list[Parameter | KernelArray], arriving: int, weight: float
    ) -> None:
        self.frame = np.zeros(MOST_INPUTS, np.int64)
        self._slots = {given: slot for slot, given in enumerate(inputs)}
        self.reductions = Reductions(len(site.integrands), len(site.maxima))
        self._used = len(inputs)
        self.source = _Writer(self, site, arriving, Parameter(weight)).source()
        self.address = compiler.address_of(self.source)

    def slot_of(self, given: Parameter | KernelArray) -> int:
        if given not in self._slots:
            if isinstance(given, KernelArray):
                self._slots[given] = self.new_slot(given.array.ctypes.data)
            else:
                self._slots[given] = self.new_slot(int(np.float64(given.value).view(np.int64)))
        return self._slots[given]

    def new_slot(self, bits: int) -> int:
        self.frame[self._used] = bits
        self._used += 1
        return self._used - 1


class _Vector(NamedTuple):
    """The sites that one turn of the loop works on, and what is known of them so far."""

    start: Integer
    mask: str | None  # of the lanes that are within the line, if not all are
    known: dict[Node, str]


class _Writer:
    def __init__(self, kernel: Kernel, site: Site, arriving: int, weight: Parameter) -> None:
        self._kernel, self._site, self._weight = kernel, site, weight
        self._code = code = Function()
        self._given = LineArguments(*(code.parameter() for _ in LineArguments._fields))
        self._length = self._integer(site.lines.length)
        leaving = [field for fields in site.leaving.values() for field in listed(fields)]
        self._in_flight = max(arriving, len(leaving))
        self._writes: dict[KernelArray | InFlight, Real | Complex] = {
            InFlight(index): field for index, field in enumerate(leaving)
        }
        self._writes.update(site.writes.items())
        self._reduced = [*site.integrands.values(), *site.maxima.values()]
        self._per_line: dict[Node, str] = {}
        self._line_starts: dict[KernelArray, Integer] = {}

    def source(self) -> str:
        code, site, line = self._code, self._site, self._given.line
        memory = self._kernel.reductions
        slots, results = (self._integer(a.ctypes.data) for a in (memory.slots, memory.results))
        reductions = ReductionCode(code, memory, slots, results)
        self._prepare_line()
        with code.when(line.equals(0)):
            reductions.clear()
            for table, value in site.tables.items():
                with code.loop(0, self._length, LANES) as start:
                    vector = _Vector(start, self._mask_from(start), dict(self._per_line))
                    self._store(vector, self._line_starts[table], self._parts(value, vector))

        whole = self._length.rounded_down(LANES)
        with code.loop(0, whole, RUN) as run:
            reductions.begin_run()
            with code.loop(run, code.least(run + RUN, whole), LANES) as start:
                self._prefetch(start)
                self._compute(_Vector(start, None, dict(self._per_line)), reductions)
            reductions.end_run()
        if site.lines.length % LANES:
            reductions.begin_run()
            self._compute(_Vector(whole, self._mask_from(whole), dict(self._per_line)), reductions)
            reductions.end_run()

        with code.when(line.equals(self._integer(site.lines.count - 1))):
            reductions.fold(self._per_line[self._weight])
        return code.source()

    def _prepare_line(self) -> None:
        """Before the loop: find the arrays' lines, and compute what is the same all along."""
        writes = self._writes | self._site.tables
        pending: list[Node] = [self._weight, *self._reduced]
        for place, value in writes.items():
            self._locate(place)
            pending += _parts_of(value)
        seen: set[Node] = set()
        while pending:
            node = pending.pop()
            if node in seen:
                continue
            seen.add(node)
            if not node.varies_along_line:
                self._same_along_line(node)
            elif isinstance(node, Element):
                self._locate(node.place)
            else:
                pending += node.operands

    def _locate(self, place: KernelArray | InFlight) -> None:
        if isinstance(place, KernelArray) and place not in self._line_starts:
            start = self._code.integer_at(self._slot_address(place))
            if place.extent is not Extent.PLACE_IN_LINE:
                entries = self._length if place.extent is Extent.SITE else 1
                start += self._given.line * entries * place.array.itemsize
            self._line_starts[place] = start

    def _same_along_line(self, result: Node) -> None:
        code, known = self._code, self._per_line
        for node in _operands_first(result, known):
            if isinstance(node, Constant):
                name = node.instruction
            elif isinstance(node, Parameter):
                name = code.spread("double", code.load("double", self._slot_address(node)))
            elif isinstance(node, Element) and isinstance(node.place, KernelArray):
                self._locate(node.place)
                name = code.spread("double", code.load("double", self._line_starts[node.place]))
            else:
                name = code.value(node.instruction.format(*map(known.get, node.operands)))
            known[node] = name

    def _prefetch(self, start: Integer) -> None:
        code, given = self._code, self._given
        for field in range(self._in_flight):
            pair = given.ahead + field * given.ahead_stride + start // LANES * given.ahead_step
            code.prefetch(pair)
            code.prefetch(pair + VECTOR_BYTES)
        for place, line_start in self._line_starts.items():
            if place.extent is Extent.SITE:
                in_next_line = line_start + (self._length + start) * place.array.itemsize
                for offset in range(0, LANES * place.array.itemsize, VECTOR_BYTES):
                    code.prefetch(in_next_line + offset)

    def _compute(self, vector: _Vector, reductions: ReductionCode) -> None:
        # All is read before anything is written, as fields may be changed in place.
        results = {place: self._parts(value, vector) for place, value in self._writes.items()}
        reductions.take([self._value(node, vector) for node in self._reduced], vector.mask)
        for place, parts in results.items():
            if place.is_complex != (len(parts) == 2):
                raise TypeError("A formula must write complex values to complex arrays only.")
            if isinstance(place, InFlight):
                line_start = self._given.leaving + place.index * self._given.leaving_stride
            else:
                line_start = self._line_starts[place]
            self._store(vector, line_start, parts)

    def _parts(self, value: Real | Complex, vector: _Vector) -> list[str]:
        return [self._value(part, vector) for part in _parts_of(value)]

    def _value(self, result: Node, vector: _Vector) -> str:
        known = vector.known
        for node in _operands_first(result, known):
            if isinstance(node, Element):
                known[node] = self._load(node, vector)
            else:
                operands = map(known.get, node.operands)
                known[node] = self._code.value(node.instruction.format(*operands))
        return known[result]

    def _load(self, element: Element, vector: _Vector) -> str:
        code, place = self._code, element.place
        if isinstance(place, InFlight):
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
        return self._given.frame + 8 * self._kernel.slot_of(given)

    def _integer(self, value: int) -> Integer:
        """One that is kept in the frame, not compiled in."""
        return self._code.integer_at(self._given.frame + 8 * self._kernel.new_slot(value))


def _operands_first(result: Node, known: Container[Node]) -> Iterator[Node]:
    """The nodes that the caller has yet to make known. A user's formula is too deep to recurse."""
    pending = [result]
    while pending:
        if missing := [operand for operand in pending[-1].operands if operand not in known]:
            pending += reversed(missing)
        elif (node := pending.pop()) not in known:
            yield node


def _parts_of(value: Real | Complex) -> list[Real]:
    return [value.real, value.imag] if isinstance(value, Complex) else [value]


def _sites_of(half: int) -> range:
    return range(half * LANES // 2, (half + 1) * LANES // 2)
