"""Finding the header among the titles and remarks above the rows of a text file."""

import re
from dataclasses import dataclass

from pdrlogse.inputs.arrays.names import Role, axis_of, is_coordinate, is_x, meaning_of_column
from pdrlogse.inputs.arrays.rows import Rows, is_number, split_cells

_MOST_NAMES = 1000
_LABEL = re.compile(r"^[#% ]*+(\w++:)?")
_WORD = re.compile(r"\S++(?: ++(?:[\[(][^\])]{0,40}[\])]|parts?\b|function\b))*", re.IGNORECASE)


@dataclass
class TextHeader:
    names: list[str]
    units: list[str]
    is_aligned: bool  # whether there is one name for each column


def find_header(rows: Rows) -> TextHeader | None:
    """The line that names most columns; of equal ones, the last."""
    lines = [line for line in rows.above if 0 < len(_words(line)) <= _MOST_NAMES]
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
    used, text = rows.used_columns, _LABEL.sub("", line)
    cells = split_cells(text, rows.separator or "\t")
    is_whole_row = len(cells) == used[-1] + 1 or (len(cells) > used[-1] and _known(cells))
    if is_whole_row and sum(map(bool, cells)) > 1:
        of_empty_columns = [cell for column, cell in enumerate(cells) if column not in used]
        return None if _known(of_empty_columns) else [cells[column] for column in used]
    text, words = text.strip(" \t,;"), _words(line)
    if len(used) == 1:
        is_one_name = len(words) == 1 or (_known([text]) and meaning_of_column(text).is_field)
        return [text] if text and is_one_name else None
    for names in (words, re.split(r"\s{2,}", text), split_cells(text, ",")):
        if len(names) == len(used):
            return names
    if len(words) == len(used) - 1 and _known(words) and rows.counts_rows(used[0]):
        return ["", *words]  # R gives the column of row numbers no name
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
    is_sentence = names[0].istitle() and names[1].islower()
    return not (is_sentence or meaning_of_column(" ".join(names)).is_field)


def _known(names: list[str]) -> int:
    """How many of the names are ones that a title is unlikely to have."""
    return sum(
        is_coordinate(name) or meaning.is_symbol or meaning.is_rho or meaning.role is not Role.WHOLE
        for name, meaning in zip(names, map(meaning_of_column, names), strict=True)
        if "=" not in name.partition("(")[0]
    )
