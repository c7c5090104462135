"""A file of modes: a snapshot of their state, with their table and their shapes."""

import json
from pathlib import Path
from typing import NamedTuple

from pdrlogse.storage.header import reading

ATTRIBUTE = "modes"


class ModeRow(NamedTuple):
    frequency: complex
    residual: float
    energy_sign: int
    symmetry: str
    warnings: str  # their kinds


def dataset_name(part: str, number: int) -> str:
    """Of the part a or b of a mode."""
    return f"shapes/{part}{number}"


def rows_to_json(rows: list[ModeRow]) -> str:
    split = ({"frequency": row.frequency.real, "growth_rate": row.frequency.imag} for row in rows)
    return json.dumps([row._asdict() | parts for row, parts in zip(rows, split, strict=True)])


def read_rows(path: Path) -> list[ModeRow]:
    """None for any other file of ours."""
    with reading(path) as file:
        rows = []
        for keys in json.loads(file.attrs.get(ATTRIBUTE, "[]")):
            keys["frequency"] += 1j * keys["growth_rate"]
            rows.append(ModeRow(*(keys[name] for name in ModeRow._fields)))
        return rows
