"""Writing and reading the distributed arrays of a snapshot or checkpoint. All is collective.

Rank 0 alone lays the file out, with its attributes and dimension scales, and reserves its space.
So all that can differ between ranks, or fail for lack of room, is over before they open it.
A small snapshot is not worth opening on all ranks: rank 0 writes it whole.
"""

import contextlib
import dataclasses
import errno
import functools
import importlib.metadata
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from pdrlogse.errors import RunError
from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.runtime.parallel import on_root, together
from pdrlogse.runtime.redistribution import all_on, arriving_pieces, gathered
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage import atomic, checksum, contents, faults
from pdrlogse.storage.contents import Shape
from pdrlogse.storage.header import DamagedFile, Header, read_part, reading, verify_checksum
from pdrlogse.version import __version__

LONGEST_MPI_NAME = 220  # bytes
SMALL_SNAPSHOT = 2**14  # points, which take 256 KiB


class Field(NamedTuple):
    """This rank's values of a global array."""

    subdomain: Subdomain
    local: Array


def write_fields(
    comm: MPI.Intracomm,
    path: Path,
    grid: Grid,
    header: Header,
    fields: Mapping[str, Field],
    notes: Mapping[str, float | str] | None = None,
    is_checkpoint: bool = True,
) -> None:
    """Write under a temporary name, flush, and only then rename.

    A checkpoint, and a file that several ranks wrote, are read back before that.
    """
    if not is_checkpoint and grid.size <= SMALL_SNAPSHOT:
        _write_small_snapshot(comm, path, grid, header, fields["u"], notes)
        return
    sums = {name: _checksum(comm, fields[name]) for name in fields}
    restart = {name.removeprefix("restart/"): sums[name] for name in sums if name != "u"}
    header = dataclasses.replace(header, checksum=sums["u"], restart_checksums=json.dumps(restart))
    attributes = _attributes(header, notes)
    temporary = comm.bcast(atomic.temporary_name(path))
    try:
        with faults.writing(path):
            on_root(comm, lambda: _lay_out(temporary, grid, attributes, fields, comm.size == 1))
            if comm.size > 1:
                fill = _fill_in_parallel if _suits_mpi_io(temporary) else _fill_through_root
                fill(comm, temporary, fields)
            if is_checkpoint or comm.size > 1:
                _verify(comm, temporary, header, fields)
            on_root(comm, lambda: atomic.publish(temporary, path))
    finally:
        if comm.rank == 0:
            atomic.discard(temporary)


def _write_small_snapshot(
    comm: MPI.Intracomm,
    path: Path,
    grid: Grid,
    header: Header,
    field: Field,
    notes: Mapping[str, float | str] | None,
) -> None:
    header = dataclasses.replace(header, checksum=_checksum(comm, field))
    u = gathered(comm, *field)
    with together(comm), faults.writing(path):
        if u is not None:
            atomic.write_bytes(path, contents.snapshot_bytes(grid, _attributes(header, notes), u))


def _attributes(header: Header, notes: Mapping[str, float | str] | None) -> dict[str, Any]:
    return {**header.attributes(), "versions": library_versions(), **(notes or {})}


def read_fields(
    comm: MPI.Intracomm,
    path: Path,
    header: Header,
    fields: Mapping[str, Field],
    only_check: bool = False,
) -> None:
    """Fill this rank's parts from the datasets of these names, and check them."""
    with together(comm), reading(path) as file:
        totals = {
            name: read_part(file, name, part, None if only_check else local)
            for name, (part, local) in fields.items()
        }
    for name, total in totals.items():
        verify_checksum(path, header, name, comm.allreduce(total))


@functools.cache
def library_versions() -> str:
    versions = {"pdrlogse": __version__, "hdf5": h5py.version.hdf5_version}
    for name in ("numpy", "llvmlite", "mpi4py", "mpi4py-fft", "h5py"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "unknown"
    vendor, version = MPI.get_vendor()
    return json.dumps({**versions, "mpi": f"{vendor} {'.'.join(map(str, version))}"})


def _checksum(comm: MPI.Intracomm, field: Field) -> str:
    return checksum.as_text(comm.allreduce(checksum.partial_checksum(*field)))


def _lay_out(
    path: Path, grid: Grid, attributes: dict[str, Any], fields: Mapping[str, Field], alone: bool
) -> None:
    data = sum(np.prod(field.subdomain.whole) * field.local.itemsize for field in fields.values())
    # HDF5 copes badly with a failed write, so first see that there is room.
    _reserve(path, int(data) + 8 * sum(grid.points) + len(attributes["case"]) + 2**15)
    path.unlink()
    with faults.writing_hdf5(path.parent), h5py.File(path, "w", locking=False) as file:
        shapes = {name: Shape(one.subdomain.whole, one.local.dtype) for name, one in fields.items()}
        contents.lay_out(file, grid, attributes, shapes)
        for name, (part, local) in fields.items() if alone else ():
            dataset = file[name]
            for here, box in part.pieces():
                dataset[box] = local.reshape(part.shape)[here]
    if not alone:
        _reserve(path, path.stat().st_size)


def _reserve(path: Path, size: int) -> None:
    with open(path, "ab+") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
                raise


def _suits_mpi_io(path: Path) -> bool:
    """Open MPI overruns a buffer on a long name, and ROMIO takes a colon for a prefix's end."""
    name = os.fsencode(path)
    return bool(h5py.get_config().mpi) and len(name) <= LONGEST_MPI_NAME and b":" not in name


def _fill_in_parallel(comm: MPI.Intracomm, path: Path, fields: Mapping[str, Field]) -> None:
    """Independent writes of bounded pieces: none waits for a rank with nothing to write."""
    writing = functools.partial(faults.writing_hdf5, path.parent)
    with contextlib.ExitStack() as stack:
        # Open MPI hangs if its own open fails on some ranks only, so see first that it will not.
        with together(comm), writing():
            plain = stack.enter_context(open(path, "r+b", buffering=0))
        with together(comm), writing():
            file = h5py.File(path, "r+", driver="mpio", comm=comm)
        try:
            with together(comm), writing():
                datasets = {name: file[name] for name in fields}
                for name, (part, local) in fields.items():
                    for here, box in part.pieces():
                        datasets[name][box] = local.reshape(part.shape)[here]
        finally:
            with together(comm), writing():
                file.close()
        with together(comm), writing(), stack.pop_all():
            atomic.flush(plain.fileno())  # each node has a cache of its own


def _fill_through_root(comm: MPI.Intracomm, path: Path, fields: Mapping[str, Field]) -> None:
    pieces = (
        (name, box, values)
        for name, (part, local) in fields.items()
        for box, values in arriving_pieces(
            comm, part, local, all_on(0, comm, part.whole), local.dtype
        )
    )
    with together(comm):
        try:
            if comm.rank == 0:
                with (
                    faults.writing_hdf5(path.parent),
                    h5py.File(path, "r+", locking=False) as file,
                ):
                    for name, box, values in pieces:
                        file[name][box] = values
        finally:
            for _ in pieces:  # after a failure too, or the senders would wait for ever
                pass


def _verify(comm: MPI.Intracomm, path: Path, header: Header, fields: Mapping[str, Field]) -> None:
    try:
        read_fields(comm, path, header, fields, only_check=True)
    except faults.UnreadableFile as error:
        raise RunError(f"A file could not be read back: {error}") from None
    except DamagedFile as error:
        raise RunError(
            f"A file did not read back as it was written: {error} Check the free space and quota. "
            "With Open MPI, try its other I/O layer: OMPI_MCA_io=^ompio."
        ) from None
