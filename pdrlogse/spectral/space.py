"""Fields on the decomposed grid, and the visits that run formulas on them.

A scheme alternates between visits to the points and to the modes; docs/architecture.md shows how.
What one visit sends is transformed on its way, and arrives at the next under the same name. The
other arguments are numbers, arrays from `new_field` or `new_spectrum`, or lists of those. A formula
is compiled at its first visit, so all that may change is the value of an argument, not its type.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, ComplexArray
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.exchange import Exchange, LineLayout, padded_chunk
from pdrlogse.spectral.line_fft import BACKWARD, FORWARD
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.traversal import Scratch, Traversal
from pdrlogse.spectral.values import Complex
from pdrlogse.spectral.visit import Action, Formula, Shipment, Visit

MOST_CHAINS = 32
SLAB_POINTS = 2**14  # in 3-D, about so many points pass along y and z while they are in cache

Result = TypeVar("Result")


class _Replay(NamedTuple):
    log: list[Action]
    result: Any


class Space:
    """Has room for `fields` fields in flight. Visits and integrals are collective.

    No result passes from one visit to the next but the fields in flight, so a chain of visits that
    an exception broke can start again from its beginning.
    """

    def __init__(self, decomposition: Decomposition, fields: int) -> None:
        self.decomposition, self.grid = decomposition, decomposition.grid
        self._comm = decomposition.comm if decomposition.comm.size > 1 else None
        self._fields = fields
        self._visits: dict[Hashable, Visit] = {}
        self._chains: dict[Hashable, _Replay | None] = {}  # None until a key recurs
        self._log: list[Action] | None = None
        self._exchanges = _exchanges(decomposition, fields)
        if self._exchanges:
            self._point_side, self._mode_side = self._exchanges[-1].near, self._exchanges[0].far
        else:
            line = padded_chunk(fields, decomposition.point_part.shape)
            self._point_side = self._mode_side = LineLayout(decomposition.points, [line])
        sides = [self._point_side, *(exchange.far for exchange in self._exchanges)]
        self._scratch = Scratch(sides, fields)

    def new_field(self, dtype: type = np.complex128) -> Array:
        """Zeros on this rank's points."""
        return self.decomposition.points.zeros(dtype)

    def new_spectrum(self) -> ComplexArray:
        """Zeros on this rank's modes."""
        return self.decomposition.modes.zeros()

    def over_points(self, formula: Formula, sent: Visit | None = None, /, **given: Any) -> Visit:
        """Run `formula(point, **arriving fields, **given)` at every point."""
        key = (formula, sent and sent.cache_key, *given)
        visit = self._visits.get(key)
        if visit is None:
            visit = self._visits[key] = self._point_visit(formula, sent, given)
        visit.run(given, self._log)
        return visit

    def over_modes(self, formula: Formula, sent: Visit | None = None, /, **given: Any) -> Visit:
        """Run `formula(mode, **arriving fields, **given)` at every mode."""
        # Spelled out twice, as a shared helper would slow a step on a short line.
        key = (formula, sent and sent.cache_key, *given)
        visit = self._visits.get(key)
        if visit is None:
            visit = self._visits[key] = self._mode_visit(formula, sent, given)
        visit.run(given, self._log)
        return visit

    def replayed(self, key: Hashable, chain: Callable[..., Result], *arguments: Any) -> Result:
        """`chain(*arguments)`, which must only make visits, and the same ones for the same key.

        From the third call with a key on, `chain` is not called: its visits run from a log, which
        spares most of their Python.
        """
        result: Result
        self._log = None  # in case an interrupt kept `finally` from it
        if known := self._chains.get(key):
            for action in known.log:
                action()
            result = known.result
        elif key in self._chains:
            log: list[Action] = []
            try:
                self._log = log
                result = chain(*arguments)
            finally:
                self._log = None
            self._chains[key] = _Replay(log, result)
        else:
            if len(self._chains) >= MOST_CHAINS:
                self._chains.clear()
            self._chains[key] = None
            result = chain(*arguments)
        return result

    def integrals(self, *visits: Visit) -> dict[str, float]:
        """What these visits last integrated, over all ranks, by name. It takes one Allreduce."""
        names: tuple[str, ...] = ()
        sums: list[float] = []
        for visit in visits:
            names += visit.integrands
            sums += visit.sums.tolist()
        if self._comm is not None:
            shared = np.array(sums)
            self._comm.Allreduce(MPI.IN_PLACE, shared)
            sums = shared.tolist()
        return dict(zip(names, sums, strict=False))

    def close(self) -> None:
        """Let go of the formulas, whose owners point back here and would wait for the collector."""
        self._visits.clear()
        self._chains.clear()

    def _mode_visit(self, formula: Formula, sent: Visit | None, given: dict[str, Any]) -> Visit:
        mode = Mode(self.grid, self.decomposition.modes)
        visit = Visit(mode, formula, sent.manifest if sent else (), given, self.grid.volume)
        if visit.arriving and self._exchanges:
            visit.actions.append(functools.partial(self._exchanges[0].to_far, visit.arriving))
        # A single line has both its transforms in the visit to the points.
        fft_before, fft_after = (FORWARD, BACKWARD) if self._exchanges else (None, None)
        side = self._mode_side
        visit.actions.append(self._traversal(visit, side, side, fft_before, fft_after).action())
        return visit

    def _point_visit(self, formula: Formula, sent: Visit | None, given: dict[str, Any]) -> Visit:
        point = Point(self.grid, self.decomposition.points)
        visit = Visit(point, formula, sent.manifest if sent else (), given, self.grid.cell_volume)
        coming = visit.arriving if sent and not sent.stays else 0
        going = 0 if visit.stays else visit.leaving
        fft_before, fft_after = BACKWARD if coming else None, FORWARD if going else None
        last_axis = self._traversal(
            visit, self._point_side, self._point_side, fft_before, fft_after
        )
        if coming and self._exchanges:
            visit.actions.append(functools.partial(self._exchanges[0].to_near, coming))
        if len(self._exchanges) == 2:
            visit.actions += self._through_y(last_axis, coming, going)
        else:
            visit.actions.append(last_axis.action())
        return visit

    def _through_y(self, along_z: Traversal, coming: int, going: int) -> list[Action]:
        """In 3-D, the transforms along y come before and after the work along z."""
        x_and_y, y_and_z = self._exchanges
        before = [self._along_y(x_and_y.near, y_and_z.far, BACKWARD, coming)] if coming else []
        after = [self._along_y(y_and_z.far, x_and_y.near, FORWARD, going)] if going else []
        if y_and_z.is_local:  # no message comes between, so finish a few slabs at a time
            slabs, *others = self.decomposition.point_part.shape
            step = max(1, SLAB_POINTS // int(np.prod(others)))
            return [
                traversal.action(range(first, min(first + step, slabs)))
                for first in range(0, slabs, step)
                for traversal in (*before, along_z, *after)
            ]
        actions: list[Action] = []
        for traversal in before:
            actions += [traversal.action(), functools.partial(y_and_z.to_near, coming)]
        actions.append(along_z.action())
        for traversal in after:
            actions += [functools.partial(y_and_z.to_far, going), traversal.action()]
        return actions

    def _along_y(self, source: LineLayout, target: LineLayout, sign: int, fields: int) -> Traversal:
        def pass_on(site: Point, fields: list[Complex]) -> None:
            site.send(fields=fields)

        visit = Visit(
            Point(self.grid, source.lines),
            pass_on,
            (Shipment("fields", fields, is_list=True),),
            {},
            1.0,
        )
        return self._traversal(visit, source, target, sign, None)

    def _traversal(
        self,
        visit: Visit,
        source: LineLayout,
        target: LineLayout,
        fft_before: int | None,
        fft_after: int | None,
    ) -> Traversal:
        if visit.leaving > self._fields:
            raise ValueError(f"There is room for {self._fields} fields in flight.")
        return Traversal(
            visit.kernel,
            self._scratch,
            source=source,
            arriving=visit.arriving,
            fft_before=fft_before,
            target=target,
            leaving=visit.leaving,
            fft_after=fft_after,
        )


def _exchanges(decomposition: Decomposition, fields: int) -> list[Exchange]:
    """The exchange between the lines along x and along y, then in 3-D that between y and z."""
    pencils, subcomms = decomposition.pencils, decomposition.subcomms
    if len(pencils) == 1:
        return []
    last = Exchange(subcomms[len(pencils) - 2], pencils[-1], pencils[-2], fields)
    if len(pencils) == 2:
        return [last]
    own = last.own if decomposition.comm.size == 1 else None
    return [Exchange(subcomms[0], pencils[1], pencils[0], fields, own, last.near_buffer), last]
