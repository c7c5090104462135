"""The distributed transpose between two pencils, block by block.

Seen from here a field is a stack of matrices. On the near side each rank holds whole rows, on
the far side whole columns. The data wait in one chunk per peer, and the chunk that a rank would
send to itself is shared by both sides and never copied. Within a chunk each matrix is cut into
tiles a few columns wide, stored one after another, so that a block of rows and a block of
columns both touch memory in long runs.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.arrays import Array, Complex, aligned_zeros, shares
from pdrlogse.jit import inline, kernel
from pdrlogse.spectral.moves import move_four, move_one, prefetch, transpose_four

PREFETCH_POINTS = 256

# Chunks for the peers, the rank's own chunk, where each peer's chunk starts, the cuts of the
# lines among the peers, then (rank, matrices, local lines per matrix, tile width, rows first).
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
        own = aligned_zeros(fields * matrices * my_rows * my_columns)
        self._messages: list[list[Any]] = []

        def side(cuts: Array, lines: int, spare: Complex | None) -> Side:
            sizes = matrices * lines * np.diff(cuts)
            sizes[comm.rank] = 0
            starts = fields * (np.cumsum(sizes) - sizes)
            if spare is None or spare.size < fields * sizes.sum():
                spare = aligned_zeros(fields * sizes.sum())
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


@kernel
def copy_rows(block: Complex, first: int, side: Side, store: bool) -> None:
    """Store a block (field, line, point) of near lines from `first` on, or load it."""
    others, own, starts, cuts, (rank, matrices, rows, tile, rows_first) = side
    fields, lines, length = block.shape
    line = 0
    while line < lines:
        # The next `count` lines are rows of one matrix, or the same row of several.
        if rows_first:
            row, matrix = divmod(first + line, matrices)
            count = min(lines - line, matrices - matrix)
        else:
            matrix, row = divmod(first + line, rows)
            count = min(lines - line, rows - row)
        for field in range(fields):
            for peer in range(len(starts)):
                chunk, start = (own, 0) if peer == rank else (others, starts[peer])
                columns = cuts[peer + 1] - cuts[peer]
                for left in range(0, columns, tile):
                    width = min(tile, columns - left)
                    here = (field * lines + line) * length + cuts[peer] + left
                    there = start + ((field * matrices + matrix) * columns + left) * rows
                    there += row * width
                    step = columns * rows if rows_first else width
                    ahead = 2 * (step if rows_first else tile * rows)
                    for _ in range(count):
                        for i in range(0, width - 3, 4):
                            prefetch(chunk, there + ahead + i)
                            if store:
                                move_four(chunk, there + i, block, here + i)
                            else:
                                move_four(block, here + i, chunk, there + i)
                        for i in range(width & ~3, width):
                            _copy_one(block, here + i, chunk, there + i, store)
                        here += length
                        there += step
        line += count


@kernel
def copy_columns(block: Complex, first: int, side: Side, store: bool) -> None:
    """Store a block (field, line, point) of far lines from `first` on, or load it."""
    others, own, starts, cuts, (rank, matrices, columns, tile, _) = side
    fields, lines, length = block.shape
    line = 0
    while line < lines:
        # The next `count` lines are columns of one tile.
        matrix, column = divmod(first + line, columns)
        left = column - column % tile
        width = min(tile, columns - left)
        count = min(lines - line, left + width - column)
        for field in range(fields):
            for peer in range(len(starts)):
                chunk, start = (own, 0) if peer == rank else (others, starts[peer])
                rows = cuts[peer + 1] - cuts[peer]
                here = (field * lines + line) * length + cuts[peer]
                there = start + ((field * matrices + matrix) * columns + left) * rows
                there += column - left
                for row in range(0, rows - 3, 4):
                    for i in range(0, count - 3, 4):
                        in_block, in_chunk = here + i * length + row, there + row * width + i
                        for below in range(4):
                            prefetch(chunk, in_chunk + below * width + PREFETCH_POINTS)
                        if store:
                            transpose_four(chunk, in_chunk, width, block, in_block, length)
                        else:
                            transpose_four(block, in_block, length, chunk, in_chunk, width)
                for i in range(count):
                    for row in range(rows & ~3 if i < count & ~3 else 0, rows):
                        _copy_one(
                            block, here + i * length + row, chunk, there + row * width + i, store
                        )
        line += count


@inline
def _copy_one(block: Complex, here: int, chunk: Complex, there: int, store: bool) -> None:
    if store:
        move_one(chunk, there, block, here)
    else:
        move_one(block, here, chunk, there)
