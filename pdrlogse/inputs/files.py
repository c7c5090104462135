"""A rank's part of an array file. Collective."""

import contextlib
import itertools
import json
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.case.values import split_array_name
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.fitting import Fit, check_fit
from pdrlogse.inputs.arrays.formats import Stored, Transposed, is_ours, is_sliceable, kind_of
from pdrlogse.inputs.arrays.joining import open_array
from pdrlogse.inputs.arrays.selection import Request
from pdrlogse.inputs.node_data import at_centres, interpolation_of, part_to_read
from pdrlogse.inputs.user_fields import NO_FILE, NO_USER_FIELDS, UserFields
from pdrlogse.runtime.arrays import Array, ComplexArray, Subdomain
from pdrlogse.runtime.parallel import largest, on_root, together
from pdrlogse.runtime.redistribution import all_on, arriving_pieces
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import resample
from pdrlogse.spectral.sums import inner_product
from pdrlogse.storage import faults
from pdrlogse.storage.fields import Field, read_fields
from pdrlogse.storage.folder import START
from pdrlogse.storage.header import DamagedFile, Header, open_hdf5, read_header
from pdrlogse.storage.modes import dataset_name, read_rows
from pdrlogse.storage.sharing import check_same_file

END_POINT_MISMATCH = 1e-3  # of the largest value


def locate(source: str) -> tuple[Path, str | None]:
    """The file, and what is selected in it."""
    if found := split_array_name(source):
        file, selection = found
        return Path(file), selection
    # A name such as fort.10 has no suffix to tell where it ends.
    if ":" not in source or faults.is_present(Path(source)):
        return Path(source), None
    for colon in re.finditer(":", source):
        if faults.is_regular_file(Path(source[: colon.start()])):
            return Path(source[: colon.start()]), source[colon.end() :]
    return Path(source), None


class Inspection(NamedTuple):
    header: Header | None  # if it is a snapshot
    notes: list[str]


def inspect_file(source: str, key: str, grid: Grid) -> Inspection:
    """Check a file against the grid, on one process."""
    request = Request.of(key, *locate(source))
    if header := _snapshot_header(request, grid):
        return Inspection(header, [])
    with open_array(request, grid) as array:
        fit = check_fit(array, grid, str(request.path), request)
        if not is_sliceable(kind_of(request.path)):
            _load(array.values)
    return Inspection(None, fit.notes)


def inspect_files(case: Case, given: UserFields = NO_USER_FIELDS) -> list[str]:
    """Check the array files that a run would read, on one process. Returns the notes on them."""
    grid, notes = Grid.of(case), []
    if case.initial and case.initial.file and given.initial is None:
        notes += inspect_file(case.initial.file, "initial.file", grid).notes
        if case.initial.mode is not None:
            _header_with_mode(case.initial.file, case.initial.mode, grid)
    for key in case.equation.file_keys:
        if getattr(given, key, None) is None:
            notes += inspect_file(case.equation.sources[key], f"equation.{key}", grid).notes
    return notes


def read_file(source: str, key: str, decomposition: Decomposition, into: Array) -> list[str]:
    """Returns what was read as what, and then any notes. They are the same on all ranks."""
    comm, grid = decomposition.comm, decomposition.grid
    request = on_root(comm, lambda: Request.of(key, *locate(source)))
    path = request.path
    if header := on_root(comm, lambda: _snapshot_header(request, grid)):
        check_same_file(comm, path)
        name = (request.selection or "u").removeprefix("/")
        try:
            read_stored(path, header, name, decomposition, into)
        except DamagedFile as error:
            raise InputError(f"{error} If you edited it, name it as {path.name}:/u.") from None
        resampled = "" if header.parsed_case.grid.points == grid.points else ", resampled"
        return [f"{key}: read {request.symbol} from the snapshot {path.name}{resampled}."]
    return _read_array(request, decomposition, into)


def read_mode(source: str, number: int, decomposition: Decomposition) -> ComplexArray:
    """a + b̄, which is the mode at t = 0."""
    header = on_root(
        decomposition.comm, lambda: _header_with_mode(source, number, decomposition.grid)
    )
    a, b = np.empty((2, *decomposition.subdomain.shape), np.complex128)
    for part, into in (("a", a), ("b", b)):
        read_stored(locate(source)[0], header, dataset_name(part, number), decomposition, into)
    return np.asarray(a + b.conj())


def _header_with_mode(source: str, number: int, grid: Grid) -> Header:
    path = locate(source)[0]
    if path == Path(NO_FILE):
        raise InputError(
            "initial.mode cannot be combined with `initial=`. Add the mode to your own array."
        )
    header = inspect_file(source, "initial.file", grid).header
    if not (header and (count := len(read_rows(path)))):
        raise InputError(
            f"initial.mode needs the file that `stability` wrote, but {path} has no modes."
        )
    if number >= count:
        raise InputError(f"initial.mode is {number}, but {path} has the modes 0 to {count - 1}.")
    return header


def _read_array(request: Request, decomposition: Decomposition, into: Array) -> list[str]:
    comm, grid, path = decomposition.comm, decomposition.grid, request.path
    order = request.order_on(grid)
    # Formats that can only be read whole are read by rank 0, and handed out.
    sliceable = on_root(comm, lambda: is_sliceable(kind_of(path)))
    if sliceable:
        check_same_file(comm, path)
    with contextlib.ExitStack() as stack:
        array = fit = None
        with together(comm), contextlib.ExitStack() as opening:
            if sliceable or comm.rank == 0:
                array = opening.enter_context(open_array(request, grid))
            if array and comm.rank == 0:
                fit = check_fit(array, grid, str(path), request)
                if not sliceable:
                    _load(array.values)
            stack.push(opening.pop_all())
        shared: Fit = comm.bcast(fit)
        nodes = shared.nodes
        part = part_to_read(decomposition, nodes)
        read = np.empty(part.shape, into.dtype) if nodes else into
        axes = [order.index(label) for label in sorted(order)]
        values = Stored(Transposed(array.values, axes)) if array else None
        if sliceable and values:
            with together(comm), stack.pop_all():
                mismatch = copy_part(values, part, read)
        else:
            mismatch = _hand_out(comm, values, part, read)
    check_end_points(comm, mismatch, read, str(path))
    account: str = comm.bcast(array.account if array else None)
    if list(order) != sorted(order):
        account += f" Its axes were taken as {', '.join(order)}."
    if nodes:
        centred = at_centres(decomposition, read, nodes, str(path), request.is_potential)
        into.reshape(centred.shape)[...] = centred
        account += f" {interpolation_of(nodes)}"
    return [account, *shared.notes]


def read_stored(
    path: Path, header: Header, name: str, decomposition: Decomposition, into: Array
) -> float:
    """Read a dataset of one of our files, on whatever points it has; return its Σ|·|²/N there."""
    comm, points = decomposition.comm, header.parsed_case.grid.points
    same = points == decomposition.grid.points
    held = decomposition.subdomain_of(points)
    values = into if same else np.empty(held.shape, into.dtype)
    read_fields(comm, path, header, {name: Field(held, values)})
    if not same:
        resampled = resample(decomposition, values, held, name.startswith("restart/"))
        into.reshape(decomposition.subdomain.shape)[...] = resampled
    return inner_product(comm, values, values) / math.prod(points)


def copy_part(values: Stored, part: Subdomain, into: Array) -> float:
    """Copy a part, and return how far repeated end points next to it are from the first ones."""
    for here, box in part.pieces():
        into.reshape(part.shape)[here] = values[box]
    return _end_point_mismatch(values, part)


def _end_point_mismatch(values: Stored, part: Subdomain) -> float:
    mismatch = 0.0
    for (_, box), (axis, n) in itertools.product(part.pieces(), enumerate(part.whole)):
        if values.shape[axis] > n and box[axis].start == 0:
            first, last = (
                values[(*box[:axis], slice(end, end + 1), *box[axis + 1 :])] for end in (0, n)
            )
            mismatch = max(mismatch, float(np.abs(first - last).max()))
    return mismatch


def check_end_points(comm: MPI.Intracomm, mismatch: float, local: Array, name: str) -> None:
    mismatch = largest(comm, mismatch)
    if mismatch and mismatch > END_POINT_MISMATCH * largest(comm, np.abs(local).max(initial=0)):
        raise InputError(
            f"{name} has one point more than grid.points, but its last value does not repeat the "
            f"first (they differ by {mismatch:.2g}). Drop the last point, or change grid.points."
        )


def _hand_out(comm: MPI.Intracomm, values: Stored | None, part: Subdomain, into: Array) -> float:
    """From rank 0, which alone has the values. Returns the mismatch, as `copy_part` does."""
    held = all_on(0, comm, part.whole)
    for box, piece in arriving_pieces(
        comm, held, into if values is None else values, part, into.dtype
    ):
        into.reshape(part.shape)[box] = piece
    return _end_point_mismatch(values, held) if values is not None else 0.0


def _load(values: Stored) -> None:
    """Meet any fault in the values now, while no rank is waiting for its part."""
    for _, box in Subdomain.all_of(values.shape).pieces():
        values[box]


def _snapshot_header(request: Request, grid: Grid) -> Header | None:
    path = request.path
    if path == Path(NO_FILE):
        raise InputError(
            f"{request.key} was given in Python as an array or a function, which a case cannot "
            "store. Pass it again."
        )
    is_kept = path.parent.name == START and request.selection == "/restart/potential"
    if kind_of(path) != "hdf5" or (request.selection and not is_kept) or not _is_snapshot(path):
        return None
    if list(order := request.order_on(grid)) != sorted(order):
        raise InputError(
            f"{path} is a snapshot, whose axes are in the grid's order. Remove axes={order}."
        )
    header = read_header(path)
    theirs = header.parsed_case.grid.bounds
    if len(theirs) != len(grid.bounds) or not np.allclose(theirs, grid.bounds, 1e-12, 0):
        raise InputError(
            f"{path} is on the box {np.array(theirs).tolist()}, but grid.bounds is "
            f"{np.array(grid.bounds).tolist()}. Set grid.bounds to the file's box; only the number "
            "of points may differ."
        )
    if (boundaries := header.parsed_case.grid.boundaries) != grid.boundaries:
        raise InputError(
            f"{path} has the boundaries {json.dumps(boundaries)}, but grid.boundaries is "
            f"{json.dumps(grid.boundaries)}. Set grid.boundaries to the file's; only the number of "
            "points may differ."
        )
    return header


def _is_snapshot(path: Path) -> bool:
    with contextlib.suppress(OSError), open_hdf5(path) as file:
        return is_ours(file)
    return False
