"""diagnostics.csv: one row for each recorded step, exactly once."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pydantic_core import to_json

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.storage import atomic, faults

LONGEST_LINE = 2**20  # bytes, other than NULs
MOST_NULS = 2**28  # in a line; a crash leaves them in the place of rows that missed the disk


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
        with open(path, "rb") as file:
            header = next(_complete_lines(file), b"").decode("ascii", "replace")
    except (FileNotFoundError, IsADirectoryError):
        return []
    return header.strip().split(",") if header else []


def _add_columns(path: Path, names: list[str]) -> None:
    with atomic.replacing(path) as temporary, open(path, "rb") as old, open(temporary, "wb") as new:
        lines = _lines(old)
        new.write(b",".join([next(lines).rstrip(), *map(str.encode, names)]) + b"\n")
        new.writelines(row.rstrip() + b",NaN" * len(names) + b"\n" for row in lines)


def read_columns(path: Path, names: Sequence[str]) -> dict[str, RealArray]:
    """The complete rows, also of a file that is being written or is not there yet."""
    table = np.empty((0, len(names)))
    try:
        with open(path, "rb") as file:
            rows = (line.decode("ascii") for line in _complete_lines(file))
            header, first = next(rows, "").strip().split(","), next(rows, None)
            if first:
                wanted = [header.index(name) for name in names]
                rest = itertools.chain([first], rows)
                table = np.loadtxt(rest, delimiter=",", usecols=wanted, ndmin=2)
    except FileNotFoundError:
        pass
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). If it was edited, restore the original."
        ) from None
    return dict(zip(names, table.T, strict=True))


def last_row(path: Path) -> dict[str, float]:
    """By the columns' names; empty if there is none. Only the end of a sound file is read."""
    with faults.looking_at(path):
        if not (names := names_in(path)):
            return {}
        with open(path, "rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - 64 * len(names)))
            lines = file.read().split(b"\n")[1:-1]  # the first and the last may be cut
    for line in reversed(lines):
        with contextlib.suppress(ValueError):
            return dict(zip(names, map(float, line.split(b",")), strict=True))
    with contextlib.suppress(InputError, IndexError):
        return {name: float(values[-1]) for name, values in read_columns(path, names).items()}
    return {}


def end_of_step(path: Path, step: int) -> int:
    """The length of the file up to its last complete row at or before `step`."""
    with open(path, "rb") as file:
        lines = _lines(file)
        length = file.tell() if next(lines, b"").endswith(b"\n") else 0
        for line in lines:
            first = line.partition(b",")[0]
            if not (line.endswith(b"\n") and _is_at_most(first, step)):
                break
            length += len(line)
        for _ in lines:  # refuse a long line now, before a restart moves anything
            pass
    return length


def _is_at_most(cell: bytes, step: int) -> bool:
    return cell.isdigit() and float(cell) <= step  # int() refuses thousands of digits


def move_rows(path: Path, length: int, target: Path) -> None:
    """Move all beyond `length` to a file of its own, with the header."""
    with open(path, "rb+") as file, open(target, "wb") as later:
        if length:
            later.write(next(_lines(file)))
        file.seek(length)
        shutil.copyfileobj(file, later)
        later.flush()
        os.fsync(later.fileno())
        file.truncate(length)


def _complete_lines(file: BinaryIO) -> Iterator[bytes]:
    """A spreadsheet may have saved them with any line breaks."""
    lines = (one for line in _lines(file) for one in line.splitlines(keepends=True))
    return (line for line in lines if line.endswith((b"\n", b"\r")))


def _lines(file: BinaryIO) -> Iterator[bytes]:
    """A line that is long only by its NULs comes as a single NUL, with its line break if any."""
    for number in itertools.count(1):
        if not (line := file.readline(LONGEST_LINE + 1)):
            return
        yield line if len(line) <= LONGEST_LINE else _skip_nuls(file, line, number)


def _skip_nuls(file: BinaryIO, piece: bytes, number: int) -> bytes:
    length = nuls = 0
    while piece:
        length, nuls = length + len(piece), nuls + piece.count(0)
        if length - nuls > LONGEST_LINE or nuls > MOST_NULS:
            raise InputError(
                f"{file.name}, line {number} is too long: a line has at most {LONGEST_LINE >> 20} "
                f"MiB of text, and {MOST_NULS >> 20} MiB of the NUL bytes that a crash may leave. "
                "Remove that line, or the file."
            )
        if piece.endswith(b"\n"):
            return b"\0\n"
        piece = file.readline(LONGEST_LINE)
    return b"\0"
