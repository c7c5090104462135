"""1-D data in text columns: x, re, im."""

import re
from pathlib import Path

import numpy as np

from pdrlogse.arrays import Array
from pdrlogse.case.text import decode
from pdrlogse.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)")
_ROLES = {
    "x": r"x\b",
    "re": r"re(al)?(\b|_)|.*[_ ]re(al)?$",
    "im": r"im(ag\w*)?(\b|_)|.*[_ ]im(ag)?$",
}


def read_columns(path: Path) -> dict[str, Array]:
    """The columns as "u" and, if given, "x". Titles, a header and comments may come first."""
    text = decode(path.read_bytes()).lower().replace("−", "-").replace('"', "").replace("'", "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if _has_text(line)]
    data = [(number, re.split("[#%]", line)[0]) for number, line in lines]
    data = [(number, line) for number, line in data if _has_text(line)]
    separator = _separator(data[len(data) // 2][1]) if data else None
    rows: list[list[float]] = []
    first = 0
    for number, line in data:
        cells = _cells(line, separator)
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if not rows and not all(numeric) and not (numeric[0] and len(cells) <= 3):
            continue
        place = f"{path}, line {number}"
        if not all(numeric):
            raise InputError(f"{place}: {cells[numeric.index(False)][:30]!r} is not a number.")
        if len(cells) > 3 or (rows and len(cells) != len(rows[0])):
            expected = len(rows[0]) if rows else "at most 3 (x, re, im)"
            raise InputError(
                f"{place}: there are {len(cells)} columns where {expected} are expected. "
                "With decimal commas, part the columns by semicolons."
            )
        first = first or number
        rows.append([float(cell.replace(",", ".").replace("d", "e")) for cell in cells])
    if not rows:
        raise InputError(f"{path} has no rows of numbers. It needs the columns x, re, im.")
    body = [line for number, line in data if number >= first]
    if separator != "," and any("," in line for line in body) and any("." in line for line in body):
        raise InputError(f"{path} has both commas and points in its numbers. Use points alone.")
    above = [line for number, line in lines if number < first]
    names = _cells(above[-1].lstrip("#% "), separator) if above else []
    columns = dict(zip(_roles(path, names, len(rows[0])), np.array(rows).T, strict=True))
    u = columns["re"] + 1j * columns["im"] if "im" in columns else columns["re"]
    return {"u": u, **({"x": columns["x"]} if "x" in columns else {})}


def _has_text(line: str) -> bool:
    return bool(re.search(r"[^\s,;|]", line))


def _separator(line: str) -> str | None:
    """None stands for white space."""
    for mark in ";|":
        if mark in line:
            return mark
    spaced = re.search(r"[^\s,]\s+[^\s,]", line)
    return "," if "," in line and not spaced else None


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip() for cell in re.sub(r"^[\s;,|]+|[\s;,|]+$", "", line).split(separator)]


def _roles(path: Path, names: list[str], count: int) -> list[str]:
    """What each column is: as the header says, and otherwise by position."""
    default = ["re"] if count == 1 else ["x", "re", "im"][:count]
    if len(names) != count:
        return default
    named = [next((role for role in _ROLES if re.match(_ROLES[role], name)), "") for name in names]
    polar = any(re.match(r"phase|arg|angle|theta|rho|density", name) for name in names)
    roles = [role or usual for role, usual in zip(named, default, strict=True)]
    if polar or len(set(roles)) < count or "re" not in roles:
        raise InputError(f"{path} has the columns {', '.join(names)}. It needs x, re and im.")
    return roles
