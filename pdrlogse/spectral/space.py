"""Fields on the decomposed grid, and the visits that run formulas on them.

A scheme alternates between visits to the points and to the modes; docs/architecture.md shows how.
What one visit sends is transformed on its way, and arrives at the next under the same name. The
other arguments are numbers, arrays from `new_field` or `new_spectrum`, or lists of those. A formula
is compiled at its first visit, so all that may change is the value of an argument, not its type.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdrlogse.runtime.arrays import Array, ComplexArray
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.exchange import Side, exchanges_of
from pdrlogse.spectral.layout import Chunk
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.traversal import Scratch, Traversal
from pdrlogse.spectral.values import Complex
from pdrlogse.spectral.visit import Action, Formula, Shipment, Visit
from pdrlogse.spectral.wall_fft import Transform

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
        self._exchanges = exchanges_of(decomposition, fields)
        if self._exchanges:
            self._point_side, self._mode_side = self._exchanges[-1].near, self._exchanges[0].far
        else:
            line = Chunk.padded(fields, decomposition.point_part)
            self._point_side = self._mode_side = Side(decomposition.points, 1, [line], [], fields)
        sides = [self._point_side, *(exchange.far for exchange in self._exchanges)]
        self._scratch = Scratch([side.layouts[0] for side in sides], fields, self.grid.bases)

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
        """What these visits last integrated, over all ranks, by name.

        The ranks' sums are added in their order. In an Allreduce it could depend on their nodes.
        """
        names: tuple[str, ...] = ()
        sums: list[float] = []
        for visit in visits:
            names += visit.integrands
            sums += visit.sums.tolist()
        if self._comm is not None:
            by_rank = np.empty((self._comm.size, len(sums)))
            self._comm.Allgather(np.array(sums), by_rank)
            sums = np.add.accumulate(by_rank)[-1].tolist()
        return dict(zip(names, sums, strict=False))

    def close(self) -> None:
        """Let go of the formulas, whose owners point back here and would wait for the collector."""
        self._visits.clear()
        self._chains.clear()

    def _mode_visit(self, formula: Formula, sent: Visit | None, given: dict[str, Any]) -> Visit:
        mode = Mode(self.grid, self.decomposition.modes)
        visit = Visit(mode, formula, sent.manifest if sent else (), given, self.grid.volume)
        side = self._mode_side
        if not self._exchanges:  # a single line has both its transforms in the visit to the points
            visit.actions += _whole(self._traversals(visit, side, side, None, None))[0]
            return visit
        along_x = self._traversals(visit, side, side, Transform.TO_MODES, _to_points(visit, 0))
        exchange = self._exchanges[0]
        visit.actions += exchange.turn() if visit.arriving or visit.leaving else []
        visit.actions += exchange.sending(side, visit.leaving, _whole(along_x))
        return visit

    def _point_visit(self, formula: Formula, sent: Visit | None, given: dict[str, Any]) -> Visit:
        point = Point(self.grid, self.decomposition.points)
        visit = Visit(point, formula, sent.manifest if sent else (), given, self.grid.cell_volume)
        coming = visit.arriving if sent and not sent.stays else 0
        going = 0 if visit.stays else visit.leaving
        fft_before = _to_points(sent, self.decomposition.points.axis) if coming else None
        fft_after = Transform.TO_MODES if going else None
        side = self._point_side
        last_axis = self._traversals(visit, side, side, fft_before, fft_after)
        if visit.arriving or visit.leaving:
            visit.actions += [turn for exchange in self._exchanges for turn in exchange.turn()]
        if len(self._exchanges) == 2:
            visit.actions += self._through_y(last_axis, coming, _to_points(sent, 1), going)
        elif self._exchanges:
            visit.actions += self._exchanges[0].sending(side, going, _whole(last_axis))
        else:
            visit.actions += _whole(last_axis)[0]
        return visit

    def _through_y(
        self, along_z: list[Traversal], coming: int, to_points: Transform, going: int
    ) -> list[Action]:
        """In 3-D, the transforms along y come before and after the work along z."""
        x_and_y, y_and_z = self._exchanges
        before = self._along_y(x_and_y.near, y_and_z.far, to_points, coming)
        after = self._along_y(y_and_z.far, x_and_y.near, Transform.TO_MODES, going)
        if y_and_z.is_local:  # nothing comes between, so finish a few slabs at a time
            step = max(1, SLAB_POINTS // math.prod(self.decomposition.point_part.shape[1:]))
            batches = zip(*filter(None, (before, along_z, after)), strict=True)
            return x_and_y.sending(x_and_y.near, going, [_in_turns(b, step) for b in batches])
        actions: list[Action] = []
        if coming:
            actions += y_and_z.sending(y_and_z.far, coming, _whole(before)) + y_and_z.turn()
        actions += y_and_z.sending(y_and_z.near, going, _whole(along_z))
        if going:
            actions += y_and_z.turn() + x_and_y.sending(x_and_y.near, going, _whole(after))
        return actions

    def _along_y(
        self, source: Side, target: Side, transform: Transform, fields: int
    ) -> list[Traversal]:
        def pass_on(site: Point, fields: list[Complex]) -> None:
            site.send(fields=fields)

        if not fields:
            return []
        site = Point(self.grid, source.layouts[0].lines)
        visit = Visit(site, pass_on, (Shipment("fields", fields, is_list=True),), {}, 1.0)
        return self._traversals(visit, source, target, transform, None)

    def _traversals(
        self,
        visit: Visit,
        source: Side,
        target: Side,
        fft_before: Transform | None,
        fft_after: Transform | None,
    ) -> list[Traversal]:
        """One for each batch."""
        if visit.leaving > self._fields:
            raise ValueError(f"There is room for {self._fields} fields in flight.")
        return [
            Traversal(
                visit.kernel,
                self._scratch,
                source=from_layout,
                arriving=visit.arriving,
                fft_before=fft_before,
                target=to_layout,
                leaving=visit.leaving,
                fft_after=fft_after,
            )
            for from_layout, to_layout in zip(source.layouts, target.layouts, strict=True)
        ]


def send_field(point: Point, u: Complex) -> None:
    """The formula that only transforms."""
    point.send(u=u)


def _to_points(sent: Visit | None, axis: int) -> Transform:
    is_derivative = sent is not None and sent.derived_axis == axis
    return Transform.TO_POINTS_AS_DERIVATIVE if is_derivative else Transform.TO_POINTS


def _whole(batches: list[Traversal]) -> list[list[Action]]:
    return [[traversal.action()] for traversal in batches]


def _in_turns(traversals: tuple[Traversal, ...], step: int) -> list[Action]:
    """Traversals of the same slabs, each going through `step` of them at a time."""
    slabs = traversals[0].slabs
    turns = (slabs[first : first + step] for first in range(0, len(slabs), step))
    return [traversal.action(turn) for turn in turns for traversal in traversals]
