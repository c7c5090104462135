"""Numba decorators, and a cache of compiled kernels that many ranks can share."""

import fcntl
import functools
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

from pdrlogse.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums vectorise only if they may be reordered, and a real times a complex number is cheap only
# if 0·x may be dropped. NaN still flows through the arithmetic; test for it outside kernels.
_FAST = {"contract", "reassoc", "nsz", "nnan", "ninf"}
# Without Numba's runtime a kernel cannot allocate, and is cheaper to call.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_KERNEL_SOURCES = ("jit.py", "spectral/*.py", "equation/*.py", "schemes/*.py")


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    if numba.config.DISABLE_JIT:
        raise InputError("The kernels cannot run uncompiled. Unset NUMBA_DISABLE_JIT.")
    compiled: Any = numba.njit(fastmath=_FAST, **_OPTIONS)(function)
    if folder := cache_folder():
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        compiled.enable_caching()
        numba.config.CACHE_DIR = users_folder
        compiled.compile = functools.partial(_compile_in_turn, compiled, compiled.compile, folder)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a formula for use inside kernels."""
    decorate = numba.njit(fastmath=_FAST, forceinline=True, **_OPTIONS)
    return cast(Function, decorate(function))


def ordered(function: Function) -> Function:
    """Like `inline`, for a formula whose accuracy depends on the order of its operations."""
    decorate = numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)
    return cast(Function, decorate(function))


def _compile_in_turn(
    dispatcher: Any, compile_or_load: Callable[[Any], Any], folder: Path, signature: Any
) -> Any:
    """Let one process compile while the others sleep: Numba's cache index has no lock."""
    name = f"{dispatcher.__module__}.{dispatcher.__name__}{signature}"
    ready = folder / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.ready"
    try:
        if not ready.exists():
            with open(folder / "lock", "a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                compile_or_load(signature)
                ready.touch()
        return compile_or_load(signature)
    except OSError:
        # The cache's disk is full. Numba keeps what it compiled before it tries to save it.
        return compile_or_load(signature)


@functools.cache
def cache_folder() -> Path | None:
    """The first cache folder that can be written and locked; None means compile at each start."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "pdrlogse"
    for temporary in (False, True):
        try:
            folder = (_private_temporary_folder() if temporary else preferred) / _fingerprint()
            folder.mkdir(parents=True, exist_ok=True)
            with open(folder / "probe", "a+") as probe:
                fcntl.flock(probe, fcntl.LOCK_SH)
        except OSError:
            continue
        return folder
    return None


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"pdrlogse-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"others could put code in {folder}")
    return folder


def _fingerprint() -> str:
    """Differs by CPU type and by source: Numba misses changes to the formulas a kernel inlines."""
    package = Path(__file__).parent
    llvm: Any = llvmlite.binding
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    digest = hashlib.sha256(f"{features} {sys.version} {numba.__version__} {package}".encode())
    for path in sorted(path for pattern in _KERNEL_SOURCES for path in package.glob(pattern)):
        digest.update(path.read_bytes())
        digest.update(str(path.stat().st_mtime).encode())
    return f"{llvm.get_host_cpu_name()}-{digest.hexdigest()[:16]}"
