"""Distributed Fourier transforms that stop, block by block, for the caller's kernel.

A scheme alternates between visits to space and to Fourier space:

    for block in transform.physical(arriving=2, leaving=2):
        nonlinearity(block.given, block.result, ...)
    for block in transform.spectral(arriving=2, leaving=2):
        solve_stages(block.given, block.result, ...)

The fields that leave one visit arrive at the next. Each block is a few whole lines: it is loaded,
transformed, handed over, transformed back and stored while it stays in cache. Transforms are not
normalised, so a spectral kernel multiplies what it sends back by `Transform.scale`.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mpi4py_fft import fftw

from pdrlogse.arrays import Complex, aligned_zeros
from pdrlogse.errors import InputError
from pdrlogse.libraries import INSTALL_FFTW
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.exchange import Exchange, copy_columns, copy_rows

BLOCK_POINTS = 8192
FEWEST_LINES = 8

Action = Callable[[], object]


@dataclass(frozen=True, slots=True)
class Block:
    """Lines from `first` on; `given` and `result` have the axes (field, line, point)."""

    given: Complex
    result: Complex
    results: tuple[Complex, ...]  # field by field: LLVM vectorises one write to each array
    first: int
    lines: slice


_Route = list[tuple[list[Action], Block, list[Action]]]


class Transform:
    """Plans, buffers and exchanges for up to `fields` fields in flight. Visits are collective."""

    def __init__(self, decomposition: Decomposition, fields: int) -> None:
        if "D" not in fftw.fftlib:  # mpi4py-fft imports without complaint when FFTW is missing
            raise InputError(f"mpi4py-fft cannot load FFTW. {INSTALL_FFTW}")
        self.scale = 1 / decomposition.grid.size
        points, pencils = decomposition.grid.points, decomposition.pencils
        self._shapes = [
            (pencil.size // n, n) for pencil, n in zip(pencils, points, strict=True)
        ]  # (lines, length) along each axis
        largest = max(min(lines, _block_lines(n)) * n for lines, n in self._shapes)
        self._scratch = [aligned_zeros(fields * largest) for _ in range(2)]
        self._exchanges = _exchanges(decomposition, fields)
        self._plans: dict[tuple[int, int, int], Action] = {}
        self._routes: dict[tuple[int, int, int, str], _Route] = {}

    def physical(self, arriving: int, leaving: int) -> Iterator[Block]:
        """Visit this rank's points."""
        self._bring_back(arriving)
        return self._visit(-1, arriving, leaving)

    def park(self, fields: int) -> Iterator[Block]:
        """Visit the points, and keep what arrives for `parked`. One result is free for scribbling.

        The fields wait in the exchange's buffers, until the next visit to Fourier space.
        """
        self._bring_back(fields)
        return self._visit(-1, fields, 1, "park")

    def parked(self, fields: int) -> Iterator[Block]:
        """Look at the parked fields again, with no transform and no communication."""
        return self._visit(-1, fields, 0, "parked")

    def spectral(self, arriving: int, leaving: int) -> Iterator[Block]:
        """Visit this rank's Fourier modes."""
        exchanges = self._exchanges
        if arriving and exchanges:
            if len(exchanges) == 2:
                exchanges[1].to_far(arriving)
                self._pass_through_y(arriving, fftw.FFTW_FORWARD)
            exchanges[0].to_far(arriving)
        return self._visit(0, arriving, leaving)

    def send(self, field: Complex) -> None:
        """Start one field, held as lines, on its way to Fourier space."""
        for block in self.physical(0, 1):
            block.result[0] = field[block.lines]

    def spare(self, fields: int, block: Block) -> Complex:
        """The memory of `block.given`, as room for any number of fields."""
        _, lines, length = block.result.shape
        return self._scratch[1][: fields * lines * length].reshape(fields, lines, length)

    def _bring_back(self, arriving: int) -> None:
        exchanges = self._exchanges
        if arriving and exchanges:
            exchanges[0].to_near(arriving)
            if len(exchanges) == 2:
                self._pass_through_y(arriving, fftw.FFTW_BACKWARD)
                exchanges[1].to_near(arriving)

    def _visit(self, axis: int, arriving: int, leaving: int, mode: str = "") -> Iterator[Block]:
        key = axis, arriving, leaving, mode
        route = self._routes.get(key)
        if route is None:
            route = self._routes[key] = self._route(*key)
        for before, block, after in route:
            for action in before:
                action()
            yield block
            for action in after:
                action()

    def _route(self, axis: int, arriving: int, leaving: int, mode: str) -> _Route:
        """What happens before and after each block of a visit, worked out once."""
        spectral = axis == 0
        inward, outward = fftw.FFTW_BACKWARD, fftw.FFTW_FORWARD
        if spectral:
            inward, outward = outward, inward
        route = []
        for lines in self._blocks(axis):
            loaded, given = self._views(axis, arriving, lines)
            result, stored = self._views(axis, leaving, lines)
            before = [self._plan(loaded, given, inward)] if arriving else []
            after = [self._plan(result, stored, outward)] if leaving else []
            if mode == "park":
                after, stored = [], given
            elif mode == "parked":
                before, loaded = [], given
            if self._exchanges:
                copy = copy_columns if spectral else copy_rows
                side = self._exchanges[0].far if spectral else self._exchanges[-1].near
                if arriving:
                    before.insert(0, functools.partial(copy, loaded, lines.start, side, False))
                if leaving:
                    after.append(functools.partial(copy, stored, lines.start, side, True))
            elif not spectral:
                # A single line needs no transpose, and its spectral visit does both transforms.
                before, after = [], []
            block = Block(given, result, tuple(result), lines.start, lines)
            route.append((before, block, after))
        return route

    def _pass_through_y(self, fields: int, sign: int) -> None:
        """The middle leg of a 3-D transform, where no kernel has work to do."""
        ends = [(copy_columns, self._exchanges[1].far), (copy_rows, self._exchanges[0].near)]
        (load, source), (store, target) = ends if sign == fftw.FFTW_FORWARD else ends[::-1]
        for lines in self._blocks(1):
            loaded, stored = self._views(1, fields, lines)
            load(loaded, lines.start, source, False)
            self._plan(loaded, stored, sign)()
            store(stored, lines.start, target, True)

    def _blocks(self, axis: int) -> list[slice]:
        lines, length = self._shapes[axis]
        step = _block_lines(length)
        return [slice(first, min(first + step, lines)) for first in range(0, lines, step)]

    def _views(self, axis: int, fields: int, lines: slice) -> list[Complex]:
        count, length = lines.stop - lines.start, self._shapes[axis][1]
        size = fields * count * length
        return [scratch[:size].reshape(fields, count, length) for scratch in self._scratch]

    def _plan(self, source: Complex, target: Complex, sign: int) -> Action:
        """From the first scratch array to the second."""
        key = (source.size, source.shape[-1], sign)
        if key not in self._plans:
            self._plans[key] = plan_lines(source, target, sign)
        return self._plans[key]


def plan_lines(source: Complex, target: Complex, sign: int) -> Action:
    """An FFTW plan along the last axis, which may destroy `source`.

    On contiguous lines in cache FFTW_ESTIMATE is about as fast as FFTW_MEASURE. It tries nothing
    out, so it takes next to no time on any grid. And it picks the same algorithm in every run,
    which bit-identical restarts rely on, provided that no wisdom from other code sways it.
    """
    fftw.forget_wisdom()
    flags = (fftw.FFTW_ESTIMATE, fftw.FFTW_DESTROY_INPUT)
    arrays = (array.reshape(-1, source.shape[-1]) for array in (source, target))
    plan: Action = fftw.get_planned_FFT(*arrays, (1,), sign, 1, flags, 1.0)
    return plan


def _block_lines(length: int) -> int:
    return max(FEWEST_LINES, BLOCK_POINTS // length // 4 * 4)


def _exchanges(decomposition: Decomposition, fields: int) -> list[Exchange]:
    """The exchange between lines along y and along x, then in 3-D that between z and y."""
    points, subcomms = decomposition.grid.points, decomposition.subcomms
    if len(points) == 1:
        return []
    nx, ny = points[:2]
    if len(points) == 2:
        return [Exchange(subcomms[0], (1, nx, ny), fields, _block_lines(nx))]
    my_x, _, my_z = decomposition.pencils[1].shape
    z_to_y = Exchange(subcomms[1], (my_x, ny, points[2]), fields, _block_lines(ny))
    y_to_x = Exchange(
        subcomms[0], (my_z, nx, ny), fields, _block_lines(nx), rows_first=True, spare=z_to_y.near[0]
    )
    return [y_to_x, z_to_y]
