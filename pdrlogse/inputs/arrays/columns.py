"""The columns of a text file, by name or by number."""

import functools
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pdrlogse.inputs.arrays.coordinates import nodes_at
from pdrlogse.inputs.arrays.deferred import Deferred, number_type
from pdrlogse.inputs.arrays.names import (
    Role,
    is_coordinate,
    is_index,
    is_placeholder,
    is_x,
    meaning_of_column,
)
from pdrlogse.inputs.arrays.rows import Rows, read_rows
from pdrlogse.inputs.arrays.text_header import TextHeader, find_header
from pdrlogse.spectral.grid import Grid

_BY_POSITION = {
    1: (Role.WHOLE,),
    2: (Role.X, Role.WHOLE),
    3: (Role.X, Role.REAL, Role.IMAGINARY),
}


@dataclass
class Table:
    """A column's label is its name, or its number if it has no name of its own."""

    columns: dict[str, Deferred]
    labels_by_number: dict[str, str]
    units: dict[str, str]
    index: str | None  # the column that only counts the rows
    named_x: str | None = None
    implied: dict[Role, str] = field(default_factory=dict)  # by the order of the columns
    doubt: str | None = None  # why the columns must be picked by hand


def read_table(path: Path, grid: Grid) -> Table:
    rows = read_rows(path, grid.points[0])
    header, used = find_header(rows), rows.used_columns
    aligned = header if header and header.is_aligned else None
    names = dict(zip(used, aligned.names if aligned else [""] * len(used), strict=True))
    is_nameless = all(map(is_placeholder, names.values()))
    labels: dict[int, str] = {}
    for column, name in names.items():
        is_own = not (is_nameless or name.isdecimal() or not name or name in labels.values())
        labels[column] = name if is_own else str(column + 1)
    index = _index_column(rows, names, grid)
    table = Table(
        columns={
            label: _column(rows, column)
            for column, label in labels.items()
            if is_nameless or _is_needed(names[column]) or rows.has_numbers(column)
        },
        labels_by_number={str(column + 1): label for column, label in labels.items()},
        units=dict(zip(labels.values(), aligned.units, strict=True)) if aligned else {},
        index=None if index is None else labels[index],
    )
    data = [label for label in table.columns if label != table.index]
    if header and not aligned:
        _imply_by_words(table, data, header)
    elif is_nameless:
        _imply_by_position(table, data, rows, grid)
    else:
        _find_x(table, data)
    return table


def _column(rows: Rows, column: int) -> Deferred:
    load = functools.partial(rows.numbers, column)
    return Deferred((len(rows.cells),), number_type(rows.is_complex(column)), load)


def _is_needed(name: str) -> bool:
    """Unlike a column of notes, such a one may not be skipped for having no numbers."""
    meaning = meaning_of_column(name)
    return is_x(name) or meaning.is_symbol or meaning.role is not Role.WHOLE


def _index_column(rows: Rows, names: dict[int, str], grid: Grid) -> int | None:
    """Without a header, 0, 1, 2 … may be x, unless the next column is."""
    first, *others = rows.used_columns
    called_so = [column for column, name in names.items() if is_index(name)]
    if others and any(names.values()) and (found := list(filter(rows.counts_rows, called_so))):
        return found[0]
    if len(others) < 2 or is_coordinate(names[first]) or not rows.counts_rows(first):
        return None
    if not rows.has_numbers(others[0]):
        return None
    if nodes_at((second := rows.numbers(others[0])).real, 0, grid):
        return first
    second = second[: grid.points[0]]
    wanted, half_cell = grid.coordinates(0), grid.lengths[0] / grid.points[0] / 2
    is_on_grid = len(second) == len(wanted) and np.allclose(second, wanted, 0, half_cell)
    return first if is_on_grid else None


def _imply_by_position(table: Table, data: list[str], rows: Rows, grid: Grid) -> None:
    line, last_line = min(rows.cells), max(rows.cells)
    is_closed = len(rows.cells) == grid.points[0] + 1
    if is_closed and rows.cells[line] == ["0"] != rows.cells[last_line]:
        table.doubt = f"line {line}: 0 may be the first value, or the header that pandas writes"
    elif _may_count_columns(rows.cells[line], grid):
        cells = ", ".join(rows.cells[line])
        table.doubt = (
            f"line {line}: {cells} may be the first node, or the header that pandas writes"
        )
    elif roles := _BY_POSITION.get(len(data)):
        table.implied = dict(zip(roles, data, strict=True))
    else:
        table.doubt = (
            f"line {line}: there are {len(data)} columns without names. If the numbers have "
            "decimal commas, separate the columns with semicolons"
        )


def _may_count_columns(cells: list[str], grid: Grid) -> bool:
    """Elsewhere such a header fails as a value of x. On a wall at 0, it would pass for a node."""
    has_wall_at_0 = bool(grid.walled_axes) and grid.bases[0].low == 0
    return has_wall_at_0 and len(cells) > 1 and cells == list(map(str, range(len(cells))))


def _imply_by_words(table: Table, data: list[str], header: TextHeader) -> None:
    """A header in prose still gives the order of x, re and im."""
    roles = [Role.X if is_x(word) else meaning_of_column(word).role for word in header.names]
    roles = [role for role in roles if role is not Role.WHOLE]
    is_spectrum = any(meaning_of_column(word).is_spectrum for word in header.names)
    if len(roles) == len(data) and set(roles) == set(_BY_POSITION[3]) and not is_spectrum:
        table.implied = dict(zip(roles, data, strict=True))
    else:
        table.doubt = (
            f"the header has {', '.join(header.names)[:200]}, but there are {len(data)} columns"
        )


def _find_x(table: Table, data: list[str]) -> None:
    """A first column of any other name may pass for x too, as it is checked against the grid."""
    if len(data) < 2:
        return
    first = meaning_of_column(data[0])
    may_be_x = first.role is Role.WHOLE and not (first.is_symbol or first.is_potential)
    table.named_x = next(filter(is_x, data), None)
    if not table.named_x and may_be_x and is_coordinate(data[0]):
        table.named_x = data[0]
    elif not table.named_x and may_be_x and not first.is_field:
        table.implied = {Role.X: data[0]}
