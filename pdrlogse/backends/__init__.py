"""The two back ends, and the choice between them.

`mpi4py_fft` is the plain one, and the reference for `compiled`, which is the default.
"""

import ctypes
import functools
import mmap
import os
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.errors import InputError
from pdrlogse.runtime import notices
from pdrlogse.spectral.space import Space

VARIABLE = "PDRLOGSE_BACKEND"
COMPILED, MPI4PY_FFT = "compiled", "mpi4py-fft"

_mprotect = ctypes.CDLL(None).mprotect
_mprotect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]


class Choice(NamedTuple):
    space: type[Space]
    obstacle: str = ""  # why it is not the compiled back end, although that was wanted


def choose_backend(comm: MPI.Intracomm | None) -> Choice:
    """The same on all ranks, or for this process alone. It falls back with a notice. Collective."""

    def on_all_ranks(text: str) -> list[str]:
        return sorted(set(comm.allgather(text) if comm else [text]) - {""})

    # A launcher may pass the variable to its own node only, so ranks that lack it follow the rest.
    names = on_all_ranks(os.environ.get(VARIABLE, "").strip().lower().replace("_", "-"))
    if unknown := [name for name in names if name not in (COMPILED, MPI4PY_FFT)]:
        raise InputError(
            f"{VARIABLE} is {unknown[0][:40]!r}. Set it to {COMPILED} or {MPI4PY_FFT}, or unset it."
        )
    if len(names) > 1:
        raise InputError(f"{VARIABLE} differs between the ranks. Give all of them the same value.")
    obstacles = [] if MPI4PY_FFT in names else on_all_ranks(_obstacle_to_compiling())
    if MPI4PY_FFT not in names and not obstacles:
        from pdrlogse.backends.compiled.space import CompiledSpace

        return Choice(CompiledSpace)
    from pdrlogse.backends.mpi4py_fft.space import NumpySpace

    if not obstacles:
        return Choice(NumpySpace)
    notices.give(
        f"Note: {obstacles[0]}, so the slower {MPI4PY_FFT} back end is used instead of the "
        f"{COMPILED} one. Set {VARIABLE}={MPI4PY_FFT} to silence this note."
    )
    return Choice(NumpySpace, obstacles[0])


def _obstacle_to_compiling() -> str:
    # Asked each time, since a process can give up the right while it runs.
    if not _may_execute_memory():
        return "this system forbids executable memory"
    return _failure_of_llvmlite()


def _may_execute_memory() -> bool:
    """LLVM does not report that it was refused, and its code would then crash the process."""
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.addressof(ctypes.c_char.from_buffer(page))
        return not _mprotect(address, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_EXEC)


@functools.cache
def _failure_of_llvmlite() -> str:
    try:
        import llvmlite.binding  # noqa: F401
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        return f"llvmlite cannot be loaded ({cause})"
    return ""
