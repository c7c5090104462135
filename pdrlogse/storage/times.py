"""The times of a run's snapshots, known without opening each of them.

A run lists them in an index, one line `[step, time]` for each. That is only a short cut: what it
lacks is read from the files, and then kept in the user's cache, as readers never change a run.
"""

import contextlib
import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from pdrlogse.runtime import cache, paths
from pdrlogse.runtime.peeking import first_bytes
from pdrlogse.storage import atomic, faults
from pdrlogse.storage.header import read_header

CACHED_TOGETHER = 128  # files; fewer are read each time
SPARE_BYTES, BYTES_PER_SNAPSHOT = 2**20, 64  # a larger index is ignored

_LINE = re.compile(rb"^\[(\d+), (\d+(?:\.\d+)?(?:e[-+]\d+)?)\]$", re.MULTILINE)  # a torn one fails


def add_to_index(index: Path, step: int, time: float) -> None:
    with contextlib.suppress(OSError), open(index, "ab", buffering=0) as file:
        file.write(_line(step, time))


def restrict_index(index: Path, steps: Collection[int]) -> None:
    """Before a run writes other snapshots under the names of those that are gone."""
    if paths.is_present(index):
        known = _read_index(index, len(steps))
        kept = (_line(step, time) for step, time in known.items() if step in steps)
        atomic.write_bytes(index, b"".join(kept))


def times_of(files: Mapping[int, Path], index: Path) -> list[float]:
    """`files` are by their steps."""
    known = _read_index(index, len(files))
    listed = [step for step in files if step in known]
    # A release that knows no index may have put another run into the folder.
    if any(read_header(files[step]).time != known[step] for step in listed[:2] + listed[-1:]):
        known = {}
    missing = [step for step in files if step not in known]
    for first in range(0, len(missing), CACHED_TOGETHER):
        steps = missing[first : first + CACHED_TOGETHER]
        known.update(zip(steps, _read_times([files[step] for step in steps]), strict=True))
    return [known[step] for step in files]


def _line(step: int, time: float) -> bytes:
    return f"[{step}, {float(time)!r}]\n".encode()


def _read_index(index: Path, snapshots: int) -> dict[int, float]:
    most = SPARE_BYTES + BYTES_PER_SNAPSHOT * snapshots
    with contextlib.suppress(OSError, ValueError):  # int() refuses thousands of digits
        if len(data := first_bytes(index, most + 1)) <= most:
            return {int(step): float(time) for step, time in _LINE.findall(data)}
    return {}


def _read_times(files: list[Path]) -> list[float]:
    if len(files) < CACHED_TOGETHER:
        return [read_header(file).time for file in files]
    with faults.looking_at(files[0].parent):
        stamps = [(str(file), (found := file.stat()).st_size, found.st_mtime_ns) for file in files]
    if kept := cache.read(recipe := json.dumps(stamps), cache.TIMES):
        return list(json.loads(kept))
    times = [read_header(file).time for file in files]
    cache.write(recipe, json.dumps(times).encode(), cache.TIMES)
    return times
