"""Looking into a file that may be of any size."""

import io
from pathlib import Path
from typing import BinaryIO

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
SMALLEST_USER_BLOCK = 512


def first_bytes(path: Path, count: int) -> bytes:
    with open(path, "rb") as file:
        return file.read(count)


def is_hdf5(file: BinaryIO) -> bool:
    """The signature is at the start, or after a user block of 512, 1024, 2048 … bytes."""
    offset, size = 0, file.seek(0, io.SEEK_END) if file.seekable() else 0
    while offset < size:
        file.seek(offset)
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            return True
        offset = max(SMALLEST_USER_BLOCK, 2 * offset)
    return False
