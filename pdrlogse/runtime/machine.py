"""How much more memory this node, and this job's control group, will give."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

# In versions 2 and 1 of control groups: the file with the limit, and the keys of memory.stat that
# count what is in use and cannot be dropped, as cached files can.
_IN_USE = {
    "memory.max": ("anon", "shmem", "kernel"),
    "memory.limit_in_bytes": ("total_rss", "total_shmem"),
}


def available_memory() -> float:
    """In bytes. What the ranks' interpreters hold already is taken off."""
    amounts = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with contextlib.suppress(OSError, IndexError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        amounts.append(1024 * float(free))
    for group in control_groups():
        for limit_file, keys in _IN_USE.items():
            with contextlib.suppress(OSError, ValueError):  # no limit reads "max"
                limit = float((group / limit_file).read_text())
                amounts.append(max(limit - _in_use(group, keys), 0))
    return min(amounts)


def control_groups() -> Iterator[Path]:
    """Those of this process, each before those that it lies in."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            for group in (Path(name), *Path(name).parents):
                yield Path(f"/sys/fs/cgroup/{controllers}{group}")


def _in_use(group: Path, keys: tuple[str, ...]) -> float:
    try:
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
    except OSError:
        return 0.0
    return sum(float(counts.get(key, 0)) for key in keys)
