"""A text file as rows of cells, and the numbers that programs write into cells."""

import collections
import functools
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdrlogse.case.text import encoding_of
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array

LONGEST_LINE = 2**16
SPARE_BYTES, BYTES_PER_ROW = 2**22, 2**10
SPARE_LINES = 2**20  # a spreadsheet may write all its empty rows
MOST_TITLES = 1000
_LINES_NEAR_HEADER, _MOST_COMMENTS_KEPT = 100, 100_000

_UNSIGNED = r"(?:(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[ed][+-]?\d++)?|nan|inf(?:inity)?)"
_REAL = rf"[+-]?{_UNSIGNED}"
_IMAGINARY_UNIT = r"\*?(?:im|i|j)"
_NUMBER = re.compile(rf"{_REAL}(?:(?:[+-]{_UNSIGNED})?j)?")
_DECIMAL = re.compile(r"\d++(?:[.,]\d*+)?(?:e[+-]?\d++)?")
_EXPONENT_WITHOUT_E = re.compile(r"(\.\d*+)([+-]\d{3})(?![\d.*deij])")
_PAIR = re.compile(rf"\(\s*+({_REAL})\s*+,\s*+({_REAL})\s*+\)")
_SPACED_SIGN = re.compile(rf"(?<=[\d.nf]) *+([+-]) ++(?={_REAL}{_IMAGINARY_UNIT})")
_IMAGINARY = re.compile(rf"(?<=[\d.nf]){_IMAGINARY_UNIT}\b")
_BRACKETED = re.compile(r"\(([^\s()]++)(?<=j)\)")
_ERROR_CELL = r"#(?:N/[AD]|NV|[¡¿]?[A-Z/0]{3,9}[!?])(?=[ ]*+(?:$|[,;|\t])|\s++[-+.\d#])"
_COMMENT = re.compile(rf"%|(?!{_ERROR_CELL})#")
_BLANK = " \t\n,;|\0\x1a"


@dataclass
class Rows:
    path: Path
    above: list[str]  # titles, comments and the header, as written
    separator: str | None  # None stands for white space
    cells: dict[int, list[str]]  # by line number

    @functools.cached_property
    def used_columns(self) -> list[int]:
        return sorted({i for cells in self.cells.values() for i, cell in enumerate(cells) if cell})

    def counts_rows(self, column: int) -> bool:
        """Whether it starts 0, 1, 2 … or 1, 2, 3 … A footer is left to the other columns."""
        offsets = (
            float(cell.replace(",", ".")) - row if _DECIMAL.fullmatch(cell) else None
            for row, cell in enumerate(itertools.islice(self._column(column), 16))
        )
        start = next(offsets)
        return start in (0, 1) and all(offset == start for offset in offsets)

    def has_numbers(self, column: int) -> bool:
        return any(map(_is_value, self._column(column)))

    def is_complex(self, column: int) -> bool:
        return any(cell.endswith("j") for cell in self._column(column))

    def numbers(self, column: int) -> Array:
        cells = list(self._column(column))
        has_points = any("." in cell for cell in cells)
        for line, cell in zip(self.cells, cells, strict=True):
            if not _NUMBER.fullmatch(cell) or (has_points and "," in cell):
                raise InputError(f"{self.path}, line {line}: {_fault(cell, column)}.")
        convert = complex if self.is_complex(column) else float
        return np.array([convert(cell.replace(",", ".").replace("d", "e")) for cell in cells])

    def _column(self, column: int) -> Iterator[str]:
        return (row[column] if column < len(row) else "" for row in self.cells.values())


def read_rows(path: Path, points: int) -> Rows:
    """Gives up as soon as the file is too large for a grid of so many points."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in _lines(path, points):
        if _without_comment(line).strip(_BLANK):
            lines[number] = line
            if len(lines) > points + MOST_TITLES:
                raise _too_large(path, f"has more than {points + MOST_TITLES:,} rows", points)
        elif len(lines) < MOST_TITLES and len(comments) < _MOST_COMMENTS_KEPT:
            comments[number] = line
    texts = {number: _tidied(line) for number, line in lines.items()}
    separator = _separator(list(texts.values())[len(texts) // 2]) if texts else None
    cells = {number: split_cells(text, separator) for number, text in texts.items()}
    first = next((number for number in cells if _is_data(cells[number])), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers. It needs the columns x, re, im.")
    above = (line for number, line in sorted((comments | lines).items()) if number < first)
    rows = {number: row for number, row in cells.items() if number >= first}
    return Rows(path, list(collections.deque(above, _LINES_NEAR_HEADER)), separator, rows)


def split_cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip() for cell in line.split(separator)]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _lines(path: Path, points: int) -> Iterator[tuple[int, str]]:
    """Those that are not blank, with their numbers."""
    if (size := path.stat().st_size) > SPARE_BYTES + BYTES_PER_ROW * points:
        raise _too_large(path, f"has {size / 1e6:,.0f} MB of text", points)
    with open(path, "rb") as raw:
        file = io.TextIOWrapper(raw, encoding_of(raw.peek()), errors="replace")
        for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE + 1), ""), start=1):
            if len(line) > LONGEST_LINE:
                raise InputError(
                    f"{path}, line {number} has more than {LONGEST_LINE:,} characters. "
                    "Write one row for each grid point, or save the array as .npy."
                )
            if number > SPARE_LINES + 3 * points:
                raise _too_large(path, f"has more than {number - 1:,} lines", points)
            if line.strip(_BLANK):
                line = line.replace("\ufeff", "").replace('"', "").replace("'", "")
                yield number, line.rstrip("\n\0\x1a")


def _too_large(path: Path, finding: str, points: int) -> InputError:
    return InputError(
        f"{path} {finding}, which is too much for {points} grid points. A text file must hold 1-D "
        "data, with one row for each point. Change grid.points, or save the array that you want "
        "as .npy."
    )


def _without_comment(line: str) -> str:
    comment = _COMMENT.search(line)
    return line[: comment.start()] if comment else line


def _tidied(line: str) -> str:
    """In lower case, with each number in one word, and complex ones as Python writes them."""
    text = _without_comment(line).lower().replace("−", "-").rstrip().rstrip(_BLANK)
    text = _EXPONENT_WITHOUT_E.sub(r"\1e\2", text)
    if "(" in text or "i" in text or "j" in text:
        text = _SPACED_SIGN.sub(r"\1", _PAIR.sub(r"\1+\2j", text))
        text = _BRACKETED.sub(r"\1", _IMAGINARY.sub("j", text))
        text = text.replace("+-", "-").replace("++", "+")
    return text


def _separator(line: str) -> str | None:
    for mark in ";|":
        if mark in line:
            return mark
    spaced = re.search(r"[\dj]\s++[-+.\d]", line)
    return "," if "," in line and not spaced else None


def _is_error(cell: str) -> bool:
    return cell.startswith(("#", "err:"))


def _is_value(cell: str) -> bool:
    return is_number(cell) or _is_error(cell)


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers: a row with one bad cell must not pass for a title."""
    if cells[1:] and cells == ["", *map(str, range(len(cells) - 1))]:
        return False  # pandas' header for columns without names
    numeric = [_is_value(cell) for cell in cells if cell]
    return 2 * sum(numeric) + sum(numeric[:1]) > len(numeric)


def _fault(cell: str, column: int) -> str:
    if not cell:
        return f"column {column + 1} is empty. Put a number there"
    if _is_error(cell):
        return (
            f"column {column + 1} holds the spreadsheet error {cell[:30].upper()}. "
            "Fix that cell, and export the sheet again"
        )
    return f"{cell[:30]!r} is not a number like -1.5e-3"
