"""A rank's part of an array file. Collective."""

import contextlib
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdrlogse.case.values import split_array_name
from pdrlogse.errors import InputError
from pdrlogse.inputs.fitting import check_fit
from pdrlogse.inputs.formats import Stored, is_sliceable, kind_of, open_array
from pdrlogse.runtime.arrays import Array, Part
from pdrlogse.runtime.parallel import on_root, together
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import resample, source_part
from pdrlogse.storage.fields import read_field
from pdrlogse.storage.header import DamagedFile, Header, open_hdf5, read_header

END_POINT_MISMATCH = 1e-3  # of the largest value


def locate(source: str) -> tuple[Path, str | None]:
    file, name = split_array_name(source) or (source, None)
    return Path(file), name


def inspect_file(source: str, key: str, grid: Grid) -> Header | None:
    """Check a file against the grid, on one process. Returns the header if it is a snapshot."""
    path, name = locate(source)
    if kind_of(path) == "hdf5" and name is None and _is_snapshot(path):
        header = read_header(path)
        theirs = header.parsed_case.grid.bounds
        if len(theirs) != len(grid.bounds) or not np.allclose(theirs, grid.bounds, 1e-12, 0):
            raise InputError(
                f"{path} is on the box {np.array(theirs).tolist()}, but grid.bounds is "
                f"{np.array(grid.bounds).tolist()}. Only the number of points may differ."
            )
        return header
    with open_array(path, name, key) as array:
        check_fit(array, grid, str(path))
    return None


def read_file(source: str, key: str, decomposition: Decomposition, into: Array) -> None:
    comm, part = decomposition.comm, decomposition.point_part
    path, name = locate(source)
    if header := on_root(comm, lambda: inspect_file(source, key, decomposition.grid)):
        try:
            read_stored(path, header, "u", decomposition, into)
        except DamagedFile as error:
            raise InputError(f"{error} If you edited it, name it as {path.name}:/u.") from None
        return
    # Formats that can only be read whole are read by rank 0, and handed out.
    sliceable = on_root(comm, lambda: is_sliceable(kind_of(path)))
    with contextlib.ExitStack() as stack:
        values = None
        with together(comm):
            if sliceable or comm.rank == 0:
                values = stack.enter_context(open_array(path, name, key)).values
        if sliceable and values:
            with together(comm), stack.pop_all():
                mismatch = copy_part(values, part, into)
        else:
            mismatch = _hand_out(comm, values, part, into)
    check_end_points(comm, mismatch, into, str(path))


def read_stored(
    path: Path, header: Header, name: str, decomposition: Decomposition, into: Array
) -> float:
    """Read a dataset of one of our files, on whatever points it has; return its Σ|·|²/N there."""
    comm, points = decomposition.comm, header.parsed_case.grid.points
    same = points == decomposition.grid.points
    part = source_part(decomposition, points)
    values = into if same else np.empty(part.shape, into.dtype)
    read_field(comm, path, header, name, part, values)
    if not same:
        into.reshape(decomposition.point_part.shape)[...] = resample(decomposition, values, points)
    return float(comm.allreduce(np.vdot(values, values).real) / np.prod(points))


def copy_part(values: Stored, part: Part, into: Array) -> float:
    """Copy a part, and return how far repeated end points next to it are from the first ones."""
    into, mismatch = into.reshape(part.shape), 0.0
    for here, box in part.pieces():
        into[here] = values[box]
        for axis, n in enumerate(part.whole):
            if values.shape[axis] > n and box[axis].start == 0:
                first, last = (
                    values[(*box[:axis], slice(end, end + 1), *box[axis + 1 :])] for end in (0, n)
                )
                mismatch = max(mismatch, float(np.abs(first - last).max()))
    return mismatch


def check_end_points(comm: MPI.Intracomm, mismatch: float, local: Array, name: str) -> None:
    mismatch = comm.allreduce(mismatch, MPI.MAX)
    if mismatch and mismatch > END_POINT_MISMATCH * comm.allreduce(
        float(np.abs(local).max(initial=0)), MPI.MAX
    ):
        raise InputError(
            f"{name} has one point more than grid.points, but its last does not repeat its first "
            f"(they differ by {mismatch:.2g}). Drop the last point, or change grid.points."
        )


def _hand_out(comm: MPI.Intracomm, values: Stored | None, part: Part, into: Array) -> float:
    parts = comm.gather(part)
    if values is None or parts is None:
        comm.Recv(into, 0)
        return 0.0
    mismatch = copy_part(values, part, into)
    for rank, theirs in enumerate(parts[1:], start=1):
        piece = np.empty(theirs.shape, into.dtype)
        mismatch = max(mismatch, copy_part(values, theirs, piece))
        comm.Send(piece, rank)
    return mismatch


def _is_snapshot(path: Path) -> bool:
    with contextlib.suppress(OSError), open_hdf5(path) as file:
        return "format_version" in file.attrs and "case" in file.attrs
    return False
