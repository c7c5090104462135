"""The distributed transpose between two pencils, block by block.

Seen from here a field is a stack of matrices. On the near side each rank holds whole rows, on
the far side whole columns. The data wait in one chunk per peer, and the chunk that a rank would
send to itself is shared by both sides and never copied. Within a chunk each matrix is cut into
tiles a few columns wide, stored one after another, so that a block of rows and a block of
columns both touch memory in long runs.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from mpi4py import MPI
from numba import types
from numba.extending import intrinsic

from pdrlogse.arrays import Array, Complex, shares
from pdrlogse.jit import inline, kernel

# Chunks for the peers, the rank's own chunk, where each peer's chunk starts, the cuts of the
# lines among the peers, then (rank, matrices, local lines per matrix, tile width, stack is fastest).
Side = tuple[Complex, Complex, Array, Array, tuple[int, int, int, int, int]]


class Exchange:
    """Carries up to `fields` stacks of shape (matrices, rows, columns) between the two sides.

    Lines are numbered (matrix, column) on the far side. On the near side they are numbered
    (matrix, row), or (row, matrix) if `rows_first`. A `spare` array that is idle whenever this
    exchange's far side is in use saves allocating that side.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        shape: tuple[int, int, int],
        fields: int,
        tile: int,
        rows_first: bool = False,
        spare: Complex | None = None,
    ) -> None:
        self._comm = comm
        matrices, rows, columns = shape
        row_cuts, column_cuts = shares(rows, comm.size), shares(columns, comm.size)
        my_rows, my_columns = (int(np.diff(cuts)[comm.rank]) for cuts in (row_cuts, column_cuts))
        own = np.zeros(fields * matrices * my_rows * my_columns, np.complex128)
        self._messages: list[list[Any]] = []

        def side(cuts: Array, lines: int, spare: Complex | None) -> Side:
            sizes = matrices * lines * np.diff(cuts)
            sizes[comm.rank] = 0
            starts = fields * (np.cumsum(sizes) - sizes)
            if spare is None or spare.size < fields * sizes.sum():
                spare = np.zeros(fields * sizes.sum(), np.complex128)
            self._messages.append(
                [
                    [spare, ((count * sizes).tolist(), starts.tolist()), MPI.C_DOUBLE_COMPLEX]
                    for count in range(fields + 1)
                ]
            )
            return spare, own, starts, cuts, (comm.rank, matrices, lines, tile, int(rows_first))

        self.near = side(column_cuts, my_rows, None)
        self.far = side(row_cuts, my_columns, spare)

    def to_far(self, fields: int) -> None:
        if self._comm.size > 1:
            self._comm.Alltoallv(self._messages[0][fields], self._messages[1][fields])

    def to_near(self, fields: int) -> None:
        if self._comm.size > 1:
            self._comm.Alltoallv(self._messages[1][fields], self._messages[0][fields])


@intrinsic
def _move(_context: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """target.flat[to] = source.flat[at] as one 16-byte move, where Numba would make two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(position: int) -> Any:
            array = context.make_array(signature.args[position])
            data = array(context, builder, arguments[position]).data
            pair = ir.VectorType(ir.DoubleType(), 2).as_pointer()
            return builder.bitcast(builder.gep(data, [arguments[position + 1]]), pair)

        builder.store(builder.load(address(2), align=8), address(0), align=8)

    return types.void(target, types.int64, source, types.int64), generate


@inline
def _copy(block: Complex, here: int, chunk: Complex, there: int, store: bool) -> None:
    if store:
        _move(chunk, there, block, here)
    else:
        _move(block, here, chunk, there)


@kernel
def copy_rows(block: Complex, first: int, side: Side, store: bool) -> None:
    """Store a block (field, line, point) of near lines from `first` on, or load it."""
    others, own, starts, cuts, (rank, matrices, rows, tile, rows_first) = side
    fields, lines, length = block.shape
    for field in range(fields):
        for peer in range(len(starts)):
            chunk, start = (own, 0) if peer == rank else (others, starts[peer])
            columns = cuts[peer + 1] - cuts[peer]
            if rows_first:
                top_row, top_matrix = divmod(first, matrices)
            else:
                top_matrix, top_row = divmod(first, rows)
            for left in range(0, columns, tile):
                width = min(tile, columns - left)
                matrix, row = top_matrix, top_row
                for line in range(lines):
                    here = (field * lines + line) * length + cuts[peer] + left
                    there = start + ((field * matrices + matrix) * columns + left) * rows
                    there += row * width
                    for column in range(width):
                        _copy(block, here + column, chunk, there + column, store)
                    if rows_first:
                        matrix, row = (matrix + 1, row) if matrix + 1 < matrices else (0, row + 1)
                    else:
                        matrix, row = (matrix, row + 1) if row + 1 < rows else (matrix + 1, 0)


@kernel
def copy_columns(block: Complex, first: int, side: Side, store: bool) -> None:
    """Store a block (field, line, point) of far lines from `first` on, or load it."""
    others, own, starts, cuts, (rank, matrices, columns, tile, _) = side
    fields, lines, length = block.shape
    for field in range(fields):
        line = 0
        while line < lines:
            matrix, column = divmod(first + line, columns)
            left = column - column % tile
            width = min(tile, columns - left)
            count = min(lines - line, left + width - column)
            for peer in range(len(starts)):
                chunk, start = (own, 0) if peer == rank else (others, starts[peer])
                rows = cuts[peer + 1] - cuts[peer]
                here = (field * lines + line) * length + cuts[peer]
                there = start + ((field * matrices + matrix) * columns + left) * rows
                there += column - left
                # Four rows at a time fill a whole cache line of each of the block's lines.
                for top in range(0, rows - 3, 4):
                    for i in range(count):
                        for row in range(4):
                            at = there + (top + row) * width + i
                            _copy(block, here + i * length + top + row, chunk, at, store)
                for row in range(rows - rows % 4, rows):
                    for i in range(count):
                        _copy(block, here + i * length + row, chunk, there + row * width + i, store)
            line += count
