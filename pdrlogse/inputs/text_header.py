"""Finding the header among the titles and remarks above the rows of a text file."""

import re
from dataclasses import dataclass

from pdrlogse.inputs.names import Role, axis_of, is_coordinate, is_x, meaning_of_column
from pdrlogse.inputs.rows import Rows, is_number, split_cells

_MOST_NAMES = 1000
_LABEL = re.compile(r"^[#% ]*+(\w++:)?")
_WORD = re.compile(r"\S++(?: ++(?:[\[(][^\])]{0,40}[\])]|parts?\b|function\b))*+", re.IGNORECASE)


@dataclass
class TextHeader:
    names: list[str]
    units: list[str]
    is_aligned: bool  # whether there is one name for each column


def find_header(rows: Rows) -> TextHeader | None:
    """The line that names most columns; of equal ones, the last."""
    lines = [line for line in rows.above if len(_words(line)) <= _MOST_NAMES]
    aligned = [_aligned(line, rows) for line in lines]
    candidates = [i for i, line in enumerate(lines) if _may_be_header(line, aligned[i], rows)]
    if not candidates:
        return None
    best = max(candidates, key=lambda i: (_known(aligned[i] or _words(lines[i])), i))
    if names := aligned[best]:
        below = next(filter(None, aligned[best + 1 :]), None)
        return TextHeader(names, below or [""] * len(names), is_aligned=True)
    words = _words(lines[best])
    return TextHeader(words, [""] * len(words), is_aligned=False)


def _words(line: str) -> list[str]:
    """Units and the "part" of "real part" stay with their name."""
    words = _WORD.findall(re.sub(r"[,;](?![^()]{0,9}\))", " ", _LABEL.sub("", line)))
    return [word for word in words if word not in ("and", "|")]


def _aligned(line: str, rows: Rows) -> list[str] | None:
    """A name for each used column, if the line can be parted so."""
    text, used = _LABEL.sub("", line).rstrip(" \t,;"), rows.used_columns
    mark = rows.separator or "\t"
    if mark in text:
        names = split_cells(text.removesuffix(mark), mark)
        if len(names) == used[-1] + 1:
            return [names[column] for column in used]
    by_gaps = re.split(r"\s{2,}", text.strip())
    by_commas = split_cells(text, ",")
    for names in (_words(line), by_gaps, by_commas) if len(used) > 1 else (_words(line),):
        if len(names) == len(used):
            return names
    if len(used) == 1 and _known([text]) and meaning_of_column(text).is_field:
        return [text.strip()]
    if rows.counts_rows and len(names := _words(line)) == len(used) - 1 and _known(names):
        return ["", *names]  # R leaves the column of row names out
    return None


def _may_be_header(line: str, names: list[str] | None, rows: Rows) -> bool:
    """As against a title, or a line of parameters."""
    words = _words(line)
    has_values = any("=" in word.partition("(")[0] or is_number(word) for word in words)
    if not names:
        starts_with_axis = any(is_x(word) or axis_of(word) for word in words[:1])
        return _known(words) > 2 if has_values else _known(words) > 1 or starts_with_axis
    if has_values:
        return _known(names) > 1 or ((rows.separator or "\t") in line and "=" not in line)
    if _known(names) or len(names) == 1 or (rows.separator or "\t") in line:
        return True
    text = " ".join(names)
    return not (text == text.capitalize() or meaning_of_column(text).is_field)


def _known(names: list[str]) -> int:
    """How many of the names are ones that a title is unlikely to have."""
    return sum(
        is_coordinate(name) or meaning.is_symbol or meaning.is_rho or meaning.role is not Role.WHOLE
        for name, meaning in zip(names, map(meaning_of_column, names), strict=True)
        if "=" not in name.partition("(")[0]
    )
