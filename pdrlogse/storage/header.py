"""What a snapshot or checkpoint says about itself, and how one process reads it."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py

from pdrlogse.case.loading import parse_case
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.storage import checksum, faults

FORMAT_VERSION = 3
UNKNOWN = "?"  # for `localised`, until a run has looked


class DamagedFile(InputError):
    """The file is not what was written, so an older one may serve instead."""


@dataclasses.dataclass(frozen=True)
class Header:
    """The file's root attributes (see docs/reference/output.md). A new one needs a default."""

    case: str
    step: int
    time: float
    mass: float
    energy: float
    initial_mass: float
    initial_energy: float
    initial_energy_size: float
    origin_step: int
    origin_time: float
    last_step: float
    next_step: float
    solved: int
    localised: str = UNKNOWN
    warnings: str = "[]"
    checksum: str = ""  # of u
    restart_checksums: str = "{}"  # of the others, by path or by name in the group `restart`
    # Since version 2:
    time_error: float = 0.0  # the estimate, if there is one
    time_error_samples: str = "{}"  # what the estimate goes on from
    initial_fingerprint: str = ""  # if the initial data came from a file
    balance: str = ""  # what a driven or lossy equation has been given
    # Since version 3:
    boundary: str = ""  # what the watch on absorbing layers and backgrounds goes on from
    halo: int = 0  # of the strips, if there were any
    cut_error: float = 0.0

    @functools.cached_property
    def parsed_case(self) -> Case:
        return parse_case(self.case, "the stored case")

    @property
    def checksums(self) -> dict[str, str]:
        """Of every dataset, by its path in the file."""
        extra = json.loads(self.restart_checksums)
        paths = {name if "/" in name else f"restart/{name}": extra[name] for name in extra}
        return {"u": self.checksum, **paths}

    def attributes(self) -> dict[str, Any]:
        values = _typed(vars(self))
        return {"format_version": FORMAT_VERSION, **values, "header_checksum": _digest(values)}


def _typed(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the header's fields that are there. An older file lacks the fields added since."""
    return {
        field.name: field.type(attributes[field.name])  # type: ignore[operator]
        for field in dataclasses.fields(Header)
        if field.name in attributes
    }


def _digest(values: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def open_hdf5(path: Path) -> h5py.File:
    """For reading, without a lock: it could stop a writer, and many file systems have none."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" in str(error):
            return h5py.File(path, "r")  # this process has it open already, with a lock
        if error.errno:
            raise
    # HDF5 gives no cause if its own lstat fails, which would then look like damage.
    os.lstat(path)
    return h5py.File(path, "r", locking=False)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open one of our files, and call it damaged if HDF5 stumbles over what it reads."""
    try:
        with open_hdf5(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        faults.raise_if_unreadable(path, error)
        cause = str(error).partition("(")[2].rstrip(")'\"") or str(error)
        raise DamagedFile(f"{path} is damaged, or not from pdrlogse ({cause}).") from None


def read_header(path: Path) -> Header:
    with reading(path) as file:
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this pdrlogse reads up to "
                f"{FORMAT_VERSION}. Upgrade pdrlogse."
            )
        values = _typed(file.attrs)
        if _digest(values) != file.attrs["header_checksum"]:
            raise DamagedFile(f"{path} is damaged (its attributes fail their checksum).")
        return Header(**values)


def read_part(file: h5py.File, name: str, part: Subdomain, into: Array | None) -> int:
    """Read a part of a dataset, if there is somewhere to put it, and return its checksum."""
    total, dataset = 0, file[name]
    if dataset.shape != part.whole or dataset.dtype.str not in ("<c16", "<f8"):
        raise DamagedFile(f"{file.filename} is damaged ({name} has the wrong shape or type).")
    for here, box in part.pieces():
        values = dataset[box]
        total += checksum.partial_checksum(Subdomain.of_box(part.whole, box), values)
        if into is not None:
            into.reshape(part.shape)[here] = values
    return total


def verify_checksum(path: Path, header: Header, name: str, total: int) -> None:
    if checksum.as_text(total) != header.checksums[name]:
        raise DamagedFile(f"{path} is damaged ({name} fails its checksum).")
