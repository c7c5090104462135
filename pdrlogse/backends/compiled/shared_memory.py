"""Arrays that the ranks of one node write into together.

Each is a nameless file in memory, which the others open through /proc. Unlike MPI's shared windows,
such a file needs no room in /dev/shm, leaves nothing behind a killed job, and is freed with its
last array, without a collective call. Where any of this fails, the ranks send messages instead.

A page counts in the resident size of every rank that has it mapped, and some sites add those sizes
up. So a file can hold several arrays, of which a rank maps only those that it asks for.
"""

import contextlib
import ctypes
import itertools
import mmap
import os
import resource
import secrets
import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.runtime.parallel import together

SWITCH = "PDRLOGSE_SHARED_MEMORY"

_HUGE_PAGE = 2**21
_MAP_FIXED, _MADV_COLLAPSE = 0x10, 25  # Linux's, which Python has no names for


class _File(NamedTuple):
    link: str  # under /proc
    name: str
    offsets: list[int]  # in bytes: where each array starts, and where the last one ends


def check_switch(comm: MPI.Intracomm) -> None:
    with together(comm):
        if (value := os.environ.get(SWITCH, "")) not in ("", "0", "1"):
            raise InputError(f"{SWITCH} is {value!r}. Set it to 0 or 1, or unset it.")


def shared_zeros(
    comm: MPI.Intracomm, sizes: list[int], wanted: Iterable[tuple[int, int]]
) -> list[ComplexArray] | None:
    """Each rank makes arrays of at least these `sizes`, and gets the `wanted`. Collective.

    An array is named by its owner's rank and its index there. If any rank fails, all get None.
    """
    with contextlib.ExitStack() as until_all_have_opened:
        mine = arrays = None
        with contextlib.suppress(OSError):
            mine = _create(sizes, until_all_have_opened) if _is_wanted() else None
        files = comm.allgather(mine)
        with contextlib.suppress(OSError):
            if all(files):
                arrays = [_open(files[owner], index) for owner, index in wanted]
        return arrays if comm.allreduce(arrays is not None, MPI.LAND) else None


def _is_wanted() -> bool:
    """Not under `ulimit -v`, which would count the other ranks' arrays too."""
    is_unlimited = resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY
    can = sys.platform == "linux" and hasattr(os, "memfd_create")
    return can and is_unlimited and os.environ.get(SWITCH) != "0"


def _create(sizes: list[int], cleanup: contextlib.ExitStack) -> _File:
    lengths = (_rounded_up(size * np.dtype(complex).itemsize, mmap.PAGESIZE) for size in sizes)
    offsets, name = [0, *itertools.accumulate(lengths)], f"pdrlogse-{secrets.token_hex(8)}"
    if offsets[-1] > _HUGE_PAGE:
        offsets[-1] = _rounded_up(offsets[-1], _HUGE_PAGE)
    descriptor = os.memfd_create(name)
    cleanup.callback(os.close, descriptor)
    # Now, and by its owner: a lack of memory is then an error, and the pages are near this core.
    os.posix_fallocate(descriptor, 0, offsets[-1])
    _mapped(descriptor, 0, offsets[-1])  # which makes the pages huge
    return _File(f"/proc/{os.getpid()}/fd/{descriptor}", name, offsets)


def _rounded_up(length: int, page: int) -> int:
    return -(-length // page) * page


def _open(file: _File, index: int) -> ComplexArray:
    if file.name not in os.readlink(file.link):  # in another container, that is another process
        raise FileNotFoundError(file.link)
    with open(file.link, "r+b", buffering=0) as opened:
        start, stop = file.offsets[index : index + 2]
        return _mapped(opened.fileno(), start, stop - start)


def _mapped(descriptor: int, offset: int, length: int) -> ComplexArray:
    """On huge pages if Linux gives them, as every point of a column is on a small page of its own.

    For that the file must start at a multiple of their size, so it is laid over a larger mapping.
    """
    room = mmap.mmap(-1, length + _HUGE_PAGE, mmap.MAP_PRIVATE)
    start = np.frombuffer(room, np.uint8).ctypes.data
    skip = (offset - start) % _HUGE_PAGE
    place = ctypes.CDLL(None, use_errno=True).mmap
    place.restype = ctypes.c_size_t
    place.argtypes = [ctypes.c_size_t, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED
    if place(start + skip, length, access, flags, descriptor, offset) != start + skip:
        raise OSError(ctypes.get_errno(), "mmap failed")
    with contextlib.suppress(OSError):  # before Linux 6.1
        room.madvise(_MADV_COLLAPSE, skip, length)
    return np.frombuffer(room, np.uint8, length, skip).view(np.complex128)
