"""diagnostics.csv: one row for each recorded step, exactly once."""

import itertools
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.storage import atomic


def append_rows(path: Path, columns: Mapping[str, Array]) -> None:
    """Each number gets the fewest digits, up to 17, that read back as exactly it.

    A restart may bring other columns. New ones are added, and a row has NaN where it has no value.
    """
    known = names_in(path)
    if known and (added := [name for name in columns if name not in known]):
        _add_columns(path, added)
    names, absent = list(dict.fromkeys([*known, *columns])), np.full(len(columns["step"]), np.nan)
    rows = list(zip(*(columns.get(name, absent).tolist() for name in names), strict=True))
    # Ten times as fast as %.17g, which would take a tenth of a 1-D step for each row.
    text = to_json(rows).decode()[2:-2].replace("],[", "\n") + "\n"
    with open(path, "a", encoding="ascii") as file:
        file.write(text if file.tell() else ",".join(names) + "\n" + text)


def names_in(path: Path) -> list[str]:
    """Of the columns, if the file has a header yet."""
    try:
        with open(path, encoding="ascii", errors="replace") as file:
            header = file.readline()
    except (FileNotFoundError, IsADirectoryError):
        return []
    return header.strip().split(",") if header.endswith("\n") else []


def _add_columns(path: Path, names: list[str]) -> None:
    with atomic.replacing(path) as temporary, open(path, "rb") as old, open(temporary, "wb") as new:
        new.write(b",".join([old.readline().rstrip(), *map(str.encode, names)]) + b"\n")
        new.writelines(row.rstrip() + b",NaN" * len(names) + b"\n" for row in old)


def read_columns(path: Path, names: Sequence[str]) -> dict[str, RealArray]:
    """The complete rows, also of a file that is being written or is not there yet."""
    table = np.empty((0, len(names)))
    try:
        with open(path, encoding="ascii") as file:
            rows = (line for line in file if line.endswith("\n"))
            header, first = next(rows, "").strip().split(","), next(rows, None)
            if first:
                wanted = [header.index(name) for name in names]
                rest = itertools.chain([first], rows)
                table = np.loadtxt(rest, delimiter=",", usecols=wanted, ndmin=2)
    except FileNotFoundError:
        pass
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Was it edited?") from None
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
