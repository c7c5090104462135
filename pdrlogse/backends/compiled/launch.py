"""A kernel with the calls that run it on a pencil, and the recording of such calls."""

import functools
import struct
from collections.abc import Callable, Mapping
from typing import Any

from pdrlogse.backends.compiled.kernel import Kernel
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.sites import KernelArray
from pdrlogse.spectral.space import Launch
from pdrlogse.spectral.trace import Trace, flattened

Action = Callable[[], object]


class Recorder:
    """While `log` is a list, each launch adds to it the calls that would do the same again."""

    log: list[Action] | None = None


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
        self._has_lists = trace.has_lists

    def run(self, arguments: Mapping[str, Any]) -> None:
        values = flattened(arguments.values()) if self._has_lists else arguments.values()
        inputs = map(self._address_or_number, map(id, values), values)
        if (log := self._recorder.log) is None:
            self._fill_frame(*inputs)
        else:
            fill_frame = functools.partial(self._fill_frame, *inputs)
            log += [fill_frame, *self._actions]
            fill_frame()
        for action in self._actions:
            action()

    def results(self, sums: Array | None = None, /) -> list[float]:
        if sums is not None:
            return self._reductions.results_from(sums)
        results: list[float] = self._reductions.results.tolist()
        return results
