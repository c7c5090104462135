"""A kernel with the calls that run it on a pencil, and the recording of such calls."""

import functools
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pdrlogse.backends.compiled.interpreter import Opcode
from pdrlogse.backends.compiled.kernel import Kernel
from pdrlogse.backends.compiled.tape import Tape, Traced, value_of
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.sites import KernelArray
from pdrlogse.spectral.space import Launch, Other
from pdrlogse.spectral.trace import Trace, flattened

Action = Callable[[], object]


class NativeCall(functools.partial[None]):
    """An action that compiled code can take too, by these addresses. One rank has no others."""

    function: int
    argument: int


class Recorder:
    """While `log` is a list, each launch adds to it the calls that would do the same again.

    While there is a `tape`, launches are recorded on that, and their results are traced.
    """

    log: list[Action] | None = None
    tape: Tape | None = None

    def on_tape(self, tape: Tape, work: Callable[[], Other]) -> Other:
        try:
            try:
                self.log, self.tape = None, tape
                return work()
            finally:
                self.tape = None
        finally:  # in case an interrupt came within the first one
            self.tape = None


class CompiledLaunch(Launch[Record]):
    """On a small 1-D grid a launch takes a microsecond, so `run` does very little in Python."""

    def __init__(
        self, trace: Trace[Record], kernel: Kernel, actions: list[Action], recorder: Recorder
    ) -> None:
        super().__init__(trace)
        self._actions, self._recorder, self._reductions = actions, recorder, kernel.reductions
        self.partial_sums = kernel.reductions.partial_sums
        layout = "".join("q" if isinstance(given, KernelArray) else "d" for given in trace.inputs)
        self._fill_frame = functools.partial(struct.Struct(layout).pack_into, kernel.frame.data, 0)
        self._address_or_number = trace.site.pencil.addresses.get
        self._frame_address = kernel.frame.ctypes.data
        self._has_lists = trace.has_lists

    def run(self, arguments: Mapping[str, Any]) -> None:
        values = flattened(arguments.values()) if self._has_lists else arguments.values()
        if tape := self._recorder.tape:
            self._record(tape, values)
            self._fill_frame(*map(self._address_or_number, map(id, values), map(value_of, values)))
        elif (log := self._recorder.log) is None:
            self._fill_frame(*map(self._address_or_number, map(id, values), values))
        else:
            inputs = map(self._address_or_number, map(id, values), values)
            fill_frame = functools.partial(self._fill_frame, *inputs)
            log += [fill_frame, *self._actions]
            fill_frame()
        for action in self._actions:
            action()

    def results(self, sums: Array | None = None, /) -> list[float]:
        if sums is not None:
            return self._reductions.results_from(sums)
        results: list[Any] = self._reductions.results.tolist()
        if tape := self._recorder.tape:
            start = self._reductions.results.ctypes.data
            registers = [tape.computed(Opcode.COPY, start + 8 * i) for i in range(len(results))]
            results = [Traced(tape, *pair) for pair in zip(registers, results, strict=True)]
        return results

    def _record(self, tape: Tape, values: Iterable[Any]) -> None:
        for slot, value in enumerate(values):
            address = self._address_or_number(id(value))
            source = tape.register_of_array(value, address) if address else tape.register_of(value)
            tape.add(Opcode.COPY, self._frame_address + 8 * slot, source)
        for action in self._actions:
            assert isinstance(action, NativeCall)
            tape.add(Opcode.CALL, left=action.function, right=action.argument)
        tape.kept.add(self)
