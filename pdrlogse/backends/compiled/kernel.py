"""From what a formula did at one site to a compiled loop along one line.

The loop takes a vector of sites at a time. While it computes, it prefetches what later lines will
need, since FFTW, which runs between its calls, would only wait for memory.
"""

import functools
import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import (
    DOUBLES,
    LANES,
    VECTOR_BYTES,
    Function,
    Integer,
    constant,
)
from pdrlogse.backends.compiled.frames import FrameLayout, OfGiven, Table, structure_of, word_of
from pdrlogse.backends.compiled.instructions import template_of
from pdrlogse.backends.compiled.reductions import RUN, Accumulator, ReductionCode, Reductions
from pdrlogse.backends.compiled.schedule import Schedule
from pdrlogse.backends.compiled.vectors import Sites
from pdrlogse.formulas.functions import CallResult
from pdrlogse.formulas.graph import Node, operands_first
from pdrlogse.formulas.values import Constant, Parameter
from pdrlogse.runtime.arrays import aligned_zeros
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
        key, givens = structure_of(trace)
        givens += self.reductions.arrays
        # Writing the code takes longer than a short run, and all runs of a sweep need the same.
        written = _written.get(key)
        if not (written and (code := written.code())):
            layout = FrameLayout(len(trace.inputs), givens)
            code = compiler.load(_Writer(trace, layout, self.reductions).source())
            if len(_written) >= compiler.MOST_KEPT:
                _written.clear()
            written = _written[key] = _Written(weakref.ref(code), layout.words)
        self.code, self._kept = code, givens  # with the arrays that the frame points at

        def filled(word: int | OfGiven | Table) -> int:
            if isinstance(word, Table):
                length = LANES * math.ceil(trace.site.pencil.length / LANES)
                givens.append(KernelArray(aligned_zeros(length, np.float64)))
                return word_of(givens[-1])
            return word_of(givens[word.place]) if isinstance(word, OfGiven) else word

        self.frame = np.array(list(map(filled, written.words)), np.int64)


class _Written(NamedTuple):
    code: weakref.ref[compiler.MachineCode]  # the compiler decides how long it stays loaded
    words: list[int | OfGiven | Table]


_written: dict[Hashable, _Written] = {}  # by the key of the trace's structure


class _Vector(NamedTuple):
    """The sites that one turn of a loop works on, and what is known of them so far."""

    sites: Sites | None  # None before the loops
    known: dict[Node, str]


class _Writer:
    def __init__(self, trace: Trace[Any], frame: FrameLayout, reductions: Reductions) -> None:
        self._trace, self._frame, self._pencil = trace, frame, trace.site.pencil
        self._schedule = Schedule(trace)
        self._code = code = Function()
        self._given = LineArguments(*(code.parameter() for _ in LineArguments._fields))
        start = self._given.frame

        def argument(value: int | KernelArray) -> Integer:
            """An integer or an address that is kept in the frame, not compiled in."""
            slot = frame.new_slot(value) if isinstance(value, int) else frame.slot_of(value)
            return code.integer_at(start + 8 * slot)

        self._length, self._last_line = (
            argument(int(self._pencil.length)),
            argument(int(self._pencil.lines) - 1),
        )
        self._reductions = ReductionCode(code, reductions, argument)
        places = [*trace.writes, *(element.place for element in self._schedule.elements)]
        arrays = dict.fromkeys(place for place in places if isinstance(place, KernelArray))
        self._line_starts = {array: self._line_start(array) for array in arrays}
        # For values that an earlier loop has left: where that of the line's first site would be.
        self._saved: dict[Node, Integer] = {}
        self._per_line = _Vector(None, {})

    def source(self) -> str:
        code, line, reductions = self._code, self._given.line, self._reductions
        for node in self._schedule.per_line:
            self._value(node, self._per_line)
        tables = {node: self._new_table() for node in self._schedule.tables}
        with code.when(line.equals(0)):
            reductions.clear()
            if tables:
                self._refresh(tables)
        self._saved |= tables
        with code.loop(0, self._length, RUN) as run:
            self._work_on_run(run)
        with code.when(line.equals(self._last_line)):
            reductions.finish()
        return code.source()

    def _new_table(self) -> Integer:
        return self._code.integer_at(self._given.frame + 8 * self._frame.new_slot(Table.NEW))

    def _refresh(self, tables: dict[Node, Integer]) -> None:
        """Fill the tables, unless the arguments that they depend on are as they were."""
        code, needed = self._code, set(operands_first(tables))
        was_empty = self._given.frame + 8 * self._frame.new_slot(1)
        changes = code.integer_at(was_empty)
        code.store("i64", was_empty, 0)
        for given in self._trace.inputs:
            if given in needed:
                now = code.integer_at(self._slot_address(given))
                before = self._given.frame + 8 * self._frame.new_slot(0)
                changes |= now - code.integer_at(before)
                code.store("i64", before, now)
        with code.when(changes.is_set()), code.loop(0, self._length, LANES) as start:
            values = {node.operands[0]: table for node, table in tables.items()}
            self._save(values, self._vector(start, is_whole=False))

    def _work_on_run(self, run: Integer) -> None:
        code, schedule = self._code, self._schedule
        prefetches, loops = self._prefetches(), len(schedule.stages) + 1
        for index, stage in enumerate(schedule.stages):
            places = {node: code.memory(8 * RUN) - 8 * run for node in stage}
            self._loop(run, functools.partial(self._save, places), prefetches[index::loops])
            self._saved |= places

        sums = {node: Accumulator(code) for node in dict.fromkeys(schedule.summands)}
        maxima = [(node, Accumulator(code, is_maximum=True)) for node in self._trace.maximised]
        last = functools.partial(self._finish, [*sums.items(), *maxima])
        self._loop(run, last, prefetches[loops - 1 :: loops])
        totals = [
            self._value(integrand, _Vector(None, self._per_line.known | {node: sums[node].value()}))
            for integrand, node in zip(self._trace.integrands, schedule.summands, strict=True)
        ]
        self._reductions.add_run([*totals, *(largest.value() for _, largest in maxima)])

    def _loop(self, run: Integer, work: Callable[[_Vector], None], ahead: list["_Stream"]) -> None:
        code, whole = self._code, self._length.rounded_down(LANES)
        with code.loop(run, code.least(run + RUN, whole), LANES) as start:
            for stream in ahead:
                code.prefetch(stream.first + start // LANES * stream.step)
            work(self._vector(start, is_whole=True))
        if self._pencil.length % LANES:
            with code.when(whole.below(run + RUN)):
                work(self._vector(whole, is_whole=False))

    def _vector(self, start: Integer, is_whole: bool) -> _Vector:
        sites = Sites(self._code, start, None if is_whole else self._length)
        return _Vector(sites, dict(self._per_line.known))

    def _prefetches(self) -> list["_Stream"]:
        if len(self._pencil.shape) == 1:
            return []
        given, streams = self._given, []
        for field in range(max(self._trace.received.buffers, self._trace.sent.buffers)):
            pair = given.ahead + field * given.ahead_stride
            streams += [_Stream(pair + offset, given.ahead_step) for offset in (0, VECTOR_BYTES)]
        for place, line_start in self._line_starts.items():
            if place.extent is Extent.SITE:
                size = place.array.itemsize
                for offset in range(0, LANES * size, VECTOR_BYTES):
                    streams.append(_Stream(line_start + self._length * size + offset, LANES * size))
        return streams

    def _save(self, places: dict[Node, Integer], vector: _Vector) -> None:
        assert vector.sites
        for node, place in places.items():
            self._code.store(DOUBLES, place + 8 * vector.sites.start, self._value(node, vector))

    def _finish(self, reduced: list[tuple[Node, Accumulator]], vector: _Vector) -> None:
        assert vector.sites
        # All is read before anything is written, as fields may be changed in place.
        results = {
            place: self._values(parts, vector) for place, parts in self._trace.writes.items()
        }
        for node, accumulator in reduced:
            accumulator.take(self._value(node, vector), vector.sites.mask)
        given = self._given
        for place, parts in results.items():
            vector.sites.store(self._start_of(place, given.leaving, given.leaving_stride), parts)

    def _values(self, results: Iterable[Node], vector: _Vector) -> list[str]:
        return [self._value(result, vector) for result in results]

    def _value(self, result: Node, vector: _Vector) -> str:
        def operands(node: Node) -> Sequence[Node]:
            return () if node in self._saved else self._schedule.operands(node)

        for node in operands_first([result], operands, vector.known):
            if node not in self._saved and (choices := self._schedule.rare_choices(node)):
                self._choose(choices, vector)
            else:
                vector.known[node] = self._computed(node, vector)
        return vector.known[result]

    def _computed(self, node: Node, vector: _Vector) -> str:
        code, sites = self._code, vector.sites
        if isinstance(node, Constant):
            return constant(node.value)
        if isinstance(node, Parameter):
            return code.spread("double", code.load("double", self._slot_address(node)))
        if isinstance(node, Element):
            line = self._start_of(node.place, self._given.arrived, self._given.arrived_stride)
            if not sites:
                return code.spread("double", code.load("double", line))
            is_complex = node.place.is_complex
            return sites.load_part(line, node.imaginary) if is_complex else sites.load_real(line)
        if sites and node in self._saved:
            return code.load(DOUBLES, self._saved[node] + 8 * sites.start)
        operands = [vector.known[operand] for operand in self._schedule.operands(node)]
        if isinstance(node, CallResult):
            return operands[0]
        return code.value(template_of(node).format(*operands))

    def _choose(self, choices: list[Node], vector: _Vector) -> None:
        """The `yes` of these is computed only if a lane needs it."""
        code, variables = self._code, [self._code.variable(DOUBLES) for _ in choices]
        for node, variable in zip(choices, variables, strict=True):
            code.store(DOUBLES, variable, vector.known[node.operands[2]])
        with code.when(code.any(vector.known[choices[0].operands[0]])):
            inside = _Vector(vector.sites, dict(vector.known))
            for node, variable in zip(choices, variables, strict=True):
                chosen = template_of(node).format(*self._values(node.operands, inside))
                code.store(DOUBLES, variable, code.value(chosen))
        for node, variable in zip(choices, variables, strict=True):
            vector.known[node] = code.load(DOUBLES, variable)

    def _start_of(self, place: Place, buffers: Integer, stride: Integer) -> Integer:
        if isinstance(place, TransformBuffer):
            return buffers + place.index * stride
        return self._line_starts[place]

    def _line_start(self, array: KernelArray) -> Integer:
        start = self._code.integer_at(self._slot_address(array))
        if array.extent is Extent.PLACE_IN_LINE:
            return start
        entries = self._length if array.extent is Extent.SITE else 1
        return start + self._given.line * entries * array.array.itemsize

    def _slot_address(self, given: Parameter | KernelArray) -> Integer:
        return self._given.frame + 8 * self._frame.slot_of(given)


class _Stream(NamedTuple):
    """Cache lines to prefetch, one with each vector of sites."""

    first: Integer
    step: Integer | int
