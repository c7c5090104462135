"""diagnostics.csv: one row for each recorded step, exactly once."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pdrlogse.arrays import Real

# Invariants keep every bit. The rest are read by eye, and printing is most of a row's cost.
_EXACT = ("time", "mass", "energy", "mass_drift", "energy_drift", "center", "momentum", "peak")
_WHOLE = ("step", "iterations")


def append_rows(path: Path, columns: Mapping[str, Real]) -> None:
    formats = [
        "%d" if name in _WHOLE else "%.17g" if name.startswith(_EXACT) else "%.6g"
        for name in columns
    ]
    table = np.column_stack(list(columns.values()))
    text = (",".join(formats) + "\n") * len(table) % tuple(table.ravel().tolist())
    with open(path, "a", encoding="ascii") as file:
        file.write(text if file.tell() else ",".join(columns) + "\n" + text)


def read_columns(path: Path) -> dict[str, Real]:
    """The complete rows, also of a file that is being written."""
    with open(path, encoding="ascii") as file:
        names = file.readline().strip().split(",")
        lines = [line for line in file if line.endswith("\n")]
    table = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(names)))
    return dict(zip(names, table.T, strict=True))


def end_of_step(path: Path, step: int) -> int:
    """The length of the file up to its last complete row at or before `step`."""
    with open(path, "rb") as file:
        header = file.readline()
        length = len(header) if header.endswith(b"\n") else 0
        for line in file:
            first = line.partition(b",")[0]
            if not (line.endswith(b"\n") and first.isdigit() and int(first) <= step):
                break
            length += len(line)
    return length


def move_rows(path: Path, length: int, target: Path) -> None:
    """Move all beyond `length` to a file of its own, with the header."""
    with open(path, "rb+") as file, open(target, "wb") as later:
        if length:
            later.write(file.readline())
        file.seek(length)
        shutil.copyfileobj(file, later)
        later.flush()
        os.fsync(later.fileno())
        file.truncate(length)
