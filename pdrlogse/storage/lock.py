"""One writer for each run folder, with no lock left stuck by a killed job.

The holder keeps a file `.lock.N`, and the highest N counts. On the holder's own machine a
kernel lock on that file says at once whether it lives. Such locks may not reach across nodes,
so the holder also rewrites a counter in the file, and a job elsewhere that sees it stand still
takes over by creating `.lock.N+1`, which only one job can do. A holder that was merely
suspended finds this out through `check` before it writes again.
"""

import contextlib
import fcntl
import json
import os
import re
import socket
import threading
import time
from pathlib import Path
from typing import Any

from pdrlogse.errors import InputError, RunError
from pdrlogse.runtime import paths
from pdrlogse.runtime.peeking import first_bytes
from pdrlogse.spelling import option
from pdrlogse.storage.atomic import discard

HEARTBEAT = 2.0
SILENCE = 30.0  # after which a holder on another node counts as dead
DYING = 3.0  # ranks outlive a killed mpirun by about a second
LARGEST_LOCK = 4096  # bytes


class FolderLock:
    """Acquires the lock, or raises InputError if a live job holds it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        while True:
            generations = _generations(folder)
            if generations and (holder := _live_holder(generations[-1])):
                raise InputError(
                    f"{folder} is in use by process {holder.get('pid')} on {holder.get('host')}. "
                    "Wait for that run, stop it by creating a file named STOP in that folder, or "
                    f"use another {option('out')}."
                )
            number = int(generations[-1].suffix[1:]) + 1 if generations else 1
            self._path = folder / f".lock.{number}"
            with contextlib.suppress(FileExistsError):
                self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
                break
        self._identity = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine()}
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX)
        except OSError:
            self._identity["machine"] = None  # no locks here: only the heartbeat tells
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()
        try:
            self._beat(0)
        except OSError:
            self.release()
            raise
        for old in generations:
            discard(old)

    def check(self) -> None:
        if not self._is_mine() or _generations(self._folder)[-1:] != [self._path]:
            raise RunError(
                f"The lock on {self._folder} is lost: the folder was removed, or another job took "
                "it over while this one was suspended. Nothing more is written there."
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if self._is_mine():
            discard(self._path)
        os.close(self._descriptor)

    def _is_mine(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except OSError:
            return False

    def _beat(self, count: int) -> None:
        os.pwrite(self._descriptor, json.dumps({**self._identity, "beat": count}).encode(), 0)
        os.fsync(self._descriptor)

    def _keep_beating(self) -> None:
        count = 0
        while not self._released.wait(HEARTBEAT):
            count += 1
            with contextlib.suppress(OSError):
                self._beat(count)


def seems_held(folder: Path) -> bool:
    """Whether a job is writing the folder, as far as one look can tell."""
    for path in _generations(folder)[-1:]:
        with contextlib.suppress(OSError):
            if _read(path).get("machine") == _machine():
                return _kernel_lock_held(path)
            return time.time() - path.stat().st_mtime < 2 * SILENCE
    return False


def _generations(folder: Path) -> list[Path]:
    try:
        names = os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []
    locks = (folder / name for name in names if re.fullmatch(r"\.lock\.\d+", name))
    return sorted(locks, key=lambda path: int(path.suffix[1:]))


def _machine() -> str:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        boot = ""
    return f"{socket.gethostname()} {boot}"


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(first_bytes(path, LARGEST_LOCK)))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def _kernel_lock_held(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def _live_holder(path: Path) -> dict[str, Any] | None:
    """Watch a lock file until its holder proves alive or dead. No two clocks are compared."""
    first, start = _read(path), time.monotonic()
    while paths.is_present(path):
        holder, waited = _read(path), time.monotonic() - start
        if holder.get("machine") == _machine():
            if not _kernel_lock_held(path):
                break
            if waited > DYING:
                return holder
        elif holder and holder != first:
            return holder
        elif waited > SILENCE:
            break
        time.sleep(0.1)
    return None
