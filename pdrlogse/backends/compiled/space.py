"""Which kernels, transforms and transposes make up a launch.

What a launch sends is transformed along its own axis at once, while each line is in cache. The
launch that receives it does the transform along its axis, just before its kernel.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from pdrlogse.backends.compiled import shared_memory
from pdrlogse.backends.compiled.kernel import Kernel
from pdrlogse.backends.compiled.launch import Action, CompiledLaunch, Recorder
from pdrlogse.backends.compiled.layout import padded_chunk
from pdrlogse.backends.compiled.pencil_loop import PencilLoop, Scratch
from pdrlogse.backends.compiled.recurrence import CompiledRecurrence
from pdrlogse.backends.compiled.transpose import Peers, Side, transposes_of
from pdrlogse.backends.compiled.wall_fft import Transform
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.libraries import check_fftw
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.exchange import Batch, HaloExchange
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.recurrence import Recurrence
from pdrlogse.spectral.sites import AxisMode, Mode, Site
from pdrlogse.spectral.space import Launch, Other, Space
from pdrlogse.spectral.trace import FieldGroup, Sent, Trace

MOST_CHAINS = 32
SLAB_POINTS = 2**14  # in 3-D, about so many points pass along y and z while they are in cache


class _Replay(NamedTuple):
    log: list[Action]
    result: Any


class CompiledSpace(Space):
    backend = "compiled"

    def __init__(self, decomposition: Decomposition, buffers: int) -> None:
        super().__init__(decomposition, buffers)
        check_fftw()
        shared_memory.check_switch(decomposition.comm)
        self._local = local = decomposition.of_transforms
        self._chains: dict[Hashable, _Replay | None] = {}  # None until a key recurs
        self._recorder = Recorder()
        self._peers = [Peers(subcomm, self.transposing) for subcomm in local.subcomms]
        self._transposes = transposes_of(local, self._peers, buffers, bool(decomposition.strip))
        if self._transposes:
            self._points, self._modes = self._transposes[-1].source, self._transposes[0].target
        else:
            line = padded_chunk(buffers, local.subdomain)
            self._points = self._modes = Side(local.points, 1, [line], [], buffers)
        sides = [self._points, *(transpose.target for transpose in self._transposes)]
        layouts = [side.layouts[0] for side in sides]
        prepares = bool(decomposition.strip or self._transposes)
        self._scratch = Scratch(layouts, buffers, local.grid.bases, prepares)
        self._exchanges: dict[int, HaloExchange] = {}  # by the number of their fields

    @staticmethod
    def bytes_per_point(buffers: int, process_grid: tuple[int, ...], is_of_strip: bool) -> float:
        if not process_grid:  # the scratch line and the tables are as long as the grid
            return 16 * (2 + is_of_strip) * buffers + 80
        away = max(1 - 1 / ranks for ranks in process_grid)
        # On one rank the buffers are transformed in place. Shared memory may save the copies on
        # more ranks too, but cannot be counted on.
        return 16 * buffers * (len(process_grid) + away if away else 1)

    def replayed(self, key: Hashable, chain: Callable[..., Other], *arguments: Any) -> Other:
        """From the third call with a key on, the recorded calls are replayed without `chain`."""
        result: Other
        recorder = self._recorder
        recorder.log = None  # in case an interrupt kept `finally` from it
        if recorder.tape:
            result = chain(*arguments)
        elif known := self._chains.get(key):
            for action in known.log:
                action()
            result = known.result
        elif key in self._chains:
            log: list[Action] = []
            try:
                recorder.log = log
                result = chain(*arguments)
            finally:
                recorder.log = None
            self._chains[key] = _Replay(log, result)
        else:
            if len(self._chains) >= MOST_CHAINS:
                self._chains.clear()
            self._chains[key] = None
            result = chain(*arguments)
        return result

    def recurrence(self) -> Recurrence | None:
        return None if self._comm else CompiledRecurrence(self._recorder)

    def cut_mismatch(self, launch: Launch[Any]) -> float:
        # The strips are joined between the transforms along x and those across it.
        cell = self.grid.volume / self.grid.points[0]
        return cell * self._exchange(launch.sent).mismatch()

    def forget_formulas(self) -> None:
        super().forget_formulas()
        self._chains.clear()

    def close(self) -> None:
        super().close()
        while self._peers:
            self._peers.pop().close()

    def _launch_for(self, trace: Trace[Record]) -> Launch[Record]:
        kernel = Kernel(trace)
        actions_for = self._mode_actions if isinstance(trace.site, Mode) else self._point_actions
        if isinstance(trace.site, AxisMode):
            actions_for = self._axis_actions
        return CompiledLaunch(trace, kernel, actions_for(trace, kernel), self._recorder)

    def _axis_actions(self, trace: Trace[Any], kernel: Kernel) -> list[Action]:
        """The kept fields go to the lines along the axis as they are, and come back."""
        axis, coming, going = trace.site.pencil.axis, trace.received.buffers, trace.sent.buffers
        fft_after = Transform.TO_POINTS if going else None
        actions = [barrier for transpose in self._transposes for barrier in transpose.barrier()]
        if axis == len(self._transposes):
            # FFTW may destroy its input, so fields that are to stay are copied first.
            copy = (
                None if going else Kernel(_passing_on(Site(self.grid, trace.site.pencil), coming))
            )
            side = self._points
            loops = self._loops(trace, kernel, side, side, Transform.TO_MODES, fft_after, copy)
            return actions + [loop.action() for loop in loops]
        last, side = self._transposes[axis], self._transposes[axis].target
        loops = self._loops(trace, kernel, side, side, Transform.TO_MODES, fft_after)
        first = self._transposes[-1]
        actions += first.sending(first.source, coming, _idle(first.source)) + first.barrier()
        if last is first:
            return actions + last.sending(side, going, _whole(loops))
        there = self._copies(first.target, last.source, coming)
        actions += last.sending(last.source, coming, there) + last.barrier()
        actions += last.sending(side, going, _whole(loops)) + last.barrier()
        # The lines along x share memory with those along z, so even unchanged fields return.
        back = self._copies(last.source, first.target, going)
        return actions + first.sending(first.target, going or coming, back)

    def _copies(self, source: Side, target: Side, fields: int) -> list[list[Action]]:
        """In 3-D, between the two sides that hold lines along y."""
        y_to_x, z_to_y = self._transposes
        if not fields or y_to_x.buffer is z_to_y.buffer:
            return _idle(source)
        return _whole(self._along_y(source, target, None, fields))

    def _mode_actions(self, trace: Trace[Any], kernel: Kernel) -> list[Action]:
        side, sent = self._modes, trace.sent
        if trace.received.is_joined:
            return self._joining_actions(trace, kernel)
        if sent.is_joined:
            return self._actions_before_joining(trace, kernel)
        if not self._transposes:  # a single line has both its transforms in launches on points
            return _whole(self._loops(trace, kernel, side, side, None, None))[0]
        along_x = self._loops(trace, kernel, side, side, Transform.TO_MODES, _to_points(sent, 0))
        transpose = self._transposes[0]
        waiting = transpose.barrier() if trace.received.buffers or sent.buffers else []
        return waiting + transpose.sending(side, sent.buffers, _whole(along_x))

    def _actions_before_joining(self, trace: Trace[Any], kernel: Kernel) -> list[Action]:
        """Each batch of lines is transformed along x, and then its halos are sent."""
        side, exchange = self._modes, self._exchange(trace.sent)
        fft_before = Transform.TO_MODES if self._transposes else None
        loops = self._loops(trace, kernel, side, side, fft_before, Transform.TO_POINTS)
        actions = [*(self._transposes[0].barrier() if self._transposes else []), exchange.expect]
        for batch, loop in enumerate(loops):
            actions += [loop.action(), functools.partial(exchange.send, batch)]
        return actions

    def _joining_actions(self, trace: Trace[Any], kernel: Kernel) -> list[Action]:
        """Each batch gets its halos, and a copy of it is multiplied by χ and transformed back."""
        side, exchange, strip = (
            self._modes,
            self._exchange(trace.received),
            self.decomposition.strip,
        )
        assert strip and not trace.sent.buffers
        # A formula's spectra are divided by all the points, and these are divided across x already.
        factors = strip.partition() * math.prod(self._local.grid.points[1:])
        site, fields = Site(self._local.grid, self._local.modes), trace.received.buffers
        prepare = Kernel(_passing_on(site, fields, site.along_axis(0, factors)))
        loops = self._loops(trace, kernel, side, side, Transform.TO_MODES, None, prepare)
        work: list[list[Action]] = [
            [functools.partial(exchange.receive, batch), loop.action()]
            for batch, loop in enumerate(loops)
        ]
        sending = self._transposes[0].sending(side, fields, work) if self._transposes else work[0]
        return [*sending, exchange.finish]

    def _exchange(self, sent: Sent) -> HaloExchange:
        if sent.buffers not in self._exchanges:
            comm, strip = self.decomposition.comm, self.decomposition.strip
            assert strip
            batches = [Batch(layout.batch, layout.chunks) for layout in self._modes.layouts]
            self._exchanges[sent.buffers] = HaloExchange(comm, strip, batches, sent.buffers)
        return self._exchanges[sent.buffers]

    def _point_actions(self, trace: Trace[Any], kernel: Kernel) -> list[Action]:
        received, sent, side = trace.received, trace.sent, self._points
        is_here = received.is_kept or (received.is_joined and not self._transposes)
        coming = 0 if is_here else received.buffers
        going = 0 if sent.is_kept else sent.buffers
        fft_before = _to_points(received, self.decomposition.points.axis) if coming else None
        fft_after = Transform.TO_MODES if going else None
        last_axis = self._loops(trace, kernel, side, side, fft_before, fft_after)
        waiting = []
        if received.buffers or sent.buffers:
            waiting = [barrier for transpose in self._transposes for barrier in transpose.barrier()]
        if len(self._transposes) == 2:
            return waiting + self._through_y(last_axis, coming, _to_points(received, 1), going)
        if self._transposes:
            return waiting + self._transposes[0].sending(side, going, _whole(last_axis))
        return _whole(last_axis)[0]

    def _through_y(
        self, along_z: list[PencilLoop], coming: int, to_points: Transform, going: int
    ) -> list[Action]:
        """In 3-D, the transforms along y come before and after the work along z."""
        y_to_x, z_to_y = self._transposes
        before = self._along_y(y_to_x.source, z_to_y.target, to_points, coming)
        after = self._along_y(z_to_y.target, y_to_x.source, Transform.TO_MODES, going)
        if z_to_y.is_local:  # nothing comes between, so finish a few slabs at a time
            step = max(1, SLAB_POINTS // math.prod(self._local.subdomain.shape[1:]))
            batches = zip(*filter(None, (before, along_z, after)), strict=True)
            return y_to_x.sending(y_to_x.source, going, [_in_turns(b, step) for b in batches])
        actions: list[Action] = []
        if coming:
            actions += z_to_y.sending(z_to_y.target, coming, _whole(before)) + z_to_y.barrier()
        actions += z_to_y.sending(z_to_y.source, going, _whole(along_z))
        if going:
            actions += z_to_y.barrier() + y_to_x.sending(y_to_x.source, going, _whole(after))
        return actions

    def _along_y(
        self, source: Side, target: Side, transform: Transform | None, fields: int
    ) -> list[PencilLoop]:
        if not fields:
            return []
        trace = _passing_on(Site(self.grid, source.layouts[0].pencil), fields)
        return self._loops(trace, Kernel(trace), source, target, transform, None)

    def _loops(
        self,
        trace: Trace[Any],
        kernel: Kernel,
        source: Side,
        target: Side,
        fft_before: Transform | None,
        fft_after: Transform | None,
        prepare: Kernel | None = None,
    ) -> list[PencilLoop]:
        """One for each batch."""
        return [
            PencilLoop(
                kernel,
                self._scratch,
                source=from_layout,
                arriving=trace.received.buffers,
                fft_before=fft_before,
                target=to_layout,
                leaving=trace.sent.buffers,
                fft_after=fft_after,
                prepare=prepare,
            )
            for from_layout, to_layout in zip(source.layouts, target.layouts, strict=True)
        ]


def _passing_on(site: Site, count: int, factor: Real | float = 1) -> Trace[None]:
    def pass_on(site: Site, fields: list[Complex]) -> None:
        site.send(fields=[field * factor for field in fields])

    return Trace(site, pass_on, Sent((FieldGroup("fields", count, is_list=True),)), {})


def _to_points(sent: Sent, axis: int) -> Transform:
    return Transform.TO_POINTS_AS_DERIVATIVE if sent.derived_axis == axis else Transform.TO_POINTS


def _whole(batches: list[PencilLoop]) -> list[list[Action]]:
    return [[loop.action()] for loop in batches]


def _idle(side: Side) -> list[list[Action]]:
    return [[] for _ in side.layouts]


def _in_turns(loops: tuple[PencilLoop, ...], step: int) -> list[Action]:
    """Loops over the same slabs, each going through `step` of them at a time."""
    slabs = loops[0].slabs
    turns = (slabs[first : first + step] for first in range(0, len(slabs), step))
    return [loop.action(turn) for turn in turns for loop in loops]
