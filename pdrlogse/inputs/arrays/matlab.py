"""The arrays in a MATLAB file older than v7.3.

SciPy loads the values. Its `whosmat` cannot list them: it does not tell which are complex,
unpacks up to 128 MB of each, and fails on a workspace that holds a string or a table.
"""

import functools
import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from pdrlogse.inputs.arrays.deferred import Deferred, number_type
from pdrlogse.runtime.arrays import Array

_FILE_HEADER, _TAG, _LONGEST_DESCRIPTION = 128, 8, 4096  # bytes
_COMPRESSED, _COMPLEX_FLAG, _NUMERIC_CLASSES = 15, 0x800, range(6, 16)
_VERSION_4_ITEM_SIZES = (8, 4, 4, 2, 2, 1)


def matlab_arrays(file: BinaryIO) -> Iterator[tuple[str, Deferred]]:
    """The full, numeric variables by name. The file must stay open while they are used."""
    header = file.read(_FILE_HEADER)
    if 0 in header[:4]:
        return _version_4(file, "<" if header[2:4] == b"\0\0" else ">")
    if header[-2:] not in (b"IM", b"MI"):
        raise ValueError("its header is damaged")
    return _version_5(file, header, "<" if header.endswith(b"IM") else ">")


def _version_4(file: BinaryIO, order: str) -> Iterator[tuple[str, Deferred]]:
    file.seek(0)
    while description := file.read(20):
        kind, rows, columns, is_complex, name_length = struct.unpack(f"{order}5I", description)
        if not 0 < name_length < _LONGEST_DESCRIPTION:
            raise ValueError("a variable's header is damaged")
        name = file.read(name_length).strip(b"\0").decode("latin-1")
        size = rows * columns * _VERSION_4_ITEM_SIZES[kind // 10 % 10]
        file.seek(2 * size if is_complex else size, io.SEEK_CUR)
        if kind % 10 == 0:  # neither text nor sparse
            load = functools.partial(_load, file, name)
            yield name, Deferred((rows, columns), number_type(is_complex), load)


def _version_5(file: BinaryIO, header: bytes, order: str) -> Iterator[tuple[str, Deferred]]:
    def unpacked(start: int, most: int) -> bytes:
        """The first bytes of the variable at `start`."""
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", tag := file.read(_TAG))
        if kind == _COMPRESSED:
            return zlib.decompressobj().decompress(file.read(min(size, 2 * most)), most)
        return tag + file.read(min(size, most))

    def load(start: int, name: str, count: int) -> Array:
        return _load(io.BytesIO(header + unpacked(start, 16 * count + _LONGEST_DESCRIPTION)), name)

    start = _FILE_HEADER
    while tag := file.read(_TAG):
        _, size = struct.unpack(f"{order}II", tag)
        elements = _elements(unpacked(start, _LONGEST_DESCRIPTION)[_TAG:], order)
        (flags,) = struct.unpack_from(f"{order}I", next(elements, b""))
        if flags & 0xFF in _NUMERIC_CLASSES:
            shape = tuple(n for (n,) in struct.iter_unpack(f"{order}I", next(elements, b"")))
            if name := next(elements, b"").decode("latin-1"):
                loader = functools.partial(load, start, name, math.prod(shape))
                yield name, Deferred(shape, number_type(bool(flags & _COMPLEX_FLAG)), loader)
        start = file.seek(start + _TAG + size)


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if small_size := kind >> 16:  # up to four bytes are packed into the tag
            yield data[4 : 4 + small_size]
            data = data[_TAG:]
        else:
            yield data[_TAG : _TAG + size]
            data = data[_TAG + size + -size % 8 :]


def _load(file: BinaryIO, name: str) -> Array:
    import scipy.io  # slow to import, and rarely needed

    try:
        values: Array = scipy.io.loadmat(file, variable_names=[name])[name]
    except scipy.io.matlab.MatReadError as error:
        raise ValueError(error) from None
    return values
