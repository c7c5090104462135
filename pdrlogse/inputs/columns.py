"""1-D data in text columns: x, re, im."""

import re
from pathlib import Path

import numpy as np

from pdrlogse.case.text import decode
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)")
_ROLES = {
    "x": r"x\b",
    "re": r"re(al)?(\b|_)|.*[_ ]re(al)?$|(u0?|psi)_?r$",
    "im": r"im(ag\w*)?(\b|_)|.*[_ ]im(ag)?$|(u0?|psi)_?i$",
}
_POLAR = r"(phase|phi|arg|angle|theta|rho|density|abs|mod(ulus)?|amp(litude)?)\b|\|"


def read_columns(path: Path) -> dict[str, Array]:
    """The columns as "u" and, if given, "x". Titles, a header and comments may come first."""
    text = decode(path.read_bytes()).lower().replace("−", "-").replace('"', "").replace("'", "")
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if _has_text(line)}
    bare = {number: re.split("[#%]", line)[0] for number, line in lines.items()}
    numbers = [number for number in bare if _has_text(bare[number])]
    separator = _separator(bare[numbers[len(numbers) // 2]]) if numbers else None
    rows = {number: _cells(bare[number], separator) for number in numbers}
    first = next((number for number in numbers if _is_data(rows[number])), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers. It needs the columns x, re, im.")
    rows = {number: cells for number, cells in rows.items() if number >= first}
    above = [_names(line, separator) for number, line in lines.items() if number < first]
    # The header is the last line that names a column; units or remarks may follow it.
    names = next((names for names in reversed(above) if _named(names)), [])

    roles = _roles(f"{path}, line {first}", names, list(rows.values()))
    columns = {role: _column(path, rows, index) for index, role in roles.items()}
    u = columns["re"] + 1j * columns["im"] if "im" in columns else columns["re"]
    return {"u": u, **({"x": columns["x"]} if "x" in columns else {})}


def _has_text(line: str) -> bool:
    return bool(re.search(r"[^\s,;|]", line))


def _separator(line: str) -> str | None:
    """None stands for white space."""
    for mark in ";|":
        if mark in line:
            return mark
    spaced = re.search(r"\d\s+[-+.\d]", line)
    return "," if "," in line and not spaced else None


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip() for cell in re.sub(r"[\s;,|]+$", "", line).split(separator)]


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers: a row with one bad cell must not pass for a title."""
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    return 2 * sum(numeric) + numeric[0] > len(numeric)


def _names(line: str, separator: str | None) -> list[str]:
    """The cells of a header, without a label in front and units behind."""
    line = re.sub(r"^[#% ]*(\w+:)?|\s+[\[(][^\])]*[\])]", "", line)
    return _cells(line, separator or ("\t" if "\t" in line.strip() else None))


def _named(names: list[str]) -> list[tuple[int, str]]:
    return [
        (i, role) for i, name in enumerate(names) for role in _ROLES if re.match(_ROLES[role], name)
    ]


def _roles(place: str, names: list[str], rows: list[list[str]]) -> dict[int, str]:
    """What the columns are: as the header says, and otherwise by position."""
    used = sorted({index for cells in rows for index, cell in enumerate(cells) if cell})
    named = _named(names)
    in_order = [role for _, role in named]
    complete = sorted(in_order) == sorted(_ROLES)
    aligned = len(names) == used[-1] + 1
    if complete and aligned:
        return dict(named)
    if len(used) > 3:
        raise InputError(
            f"{place}: there are {len(used)} columns. Give three, or name x, re and im in a "
            "header. With decimal commas, part the columns by semicolons."
        )
    usual = ["re"] if len(used) == 1 else list(_ROLES)[: len(used)]
    if complete and len(used) == 3:
        return dict(zip(used, in_order, strict=True))  # names of several words
    roles = dict(zip(used, usual, strict=True)) | dict(named if aligned else ())
    unclear = (
        any(re.match(_POLAR, name) for name in names)
        or len(set(roles.values())) < len(roles)
        or "re" not in roles.values()
        or (aligned and len(used) == 3 and "im" not in in_order)
        or ("im" in in_order and "im" not in roles.values())
    )
    if unclear:
        raise InputError(
            f"{place}: the header has {', '.join(names)}, over {len(used)} columns. "
            "They must be x, re and im."
        )
    return roles


def _column(path: Path, rows: dict[int, list[str]], index: int) -> Array:
    cells = {number: row[index] if index < len(row) else "" for number, row in rows.items()}
    has_points = any("." in cell for cell in cells.values())
    for number, cell in cells.items():
        if not _NUMBER.fullmatch(cell) or (has_points and "," in cell):
            found = repr(cell[:30]) if cell else f"column {index + 1} is empty, which"
            raise InputError(f"{path}, line {number}: {found} is not a number like -1.5e-3.")
    return np.array([float(cell.replace(",", ".").replace("d", "e")) for cell in cells.values()])
