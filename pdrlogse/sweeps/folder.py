"""A sweep's folder: sweep.json, sweep.csv, and a run folder for each member in members/."""

import dataclasses
import os
import re
from pathlib import Path

from pdrlogse.errors import InputError
from pdrlogse.runtime import paths
from pdrlogse.spelling import option
from pdrlogse.storage import faults
from pdrlogse.storage.folder import MEMBERS, SWEEP_FILE, RunFolder, check_folder, refuse_if_queued
from pdrlogse.storage.status import RunState, read_keys, timestamp, write_keys
from pdrlogse.sweeps.variations import Label

DIGEST_LENGTH = 12
LARGEST_MANIFEST = 2**26  # bytes
OWN_COLUMNS = ("state", "reason", "warnings", "time_error", "folder")

_MEMBER_NAME = re.compile(rf"[^/]*_[0-9a-f]{{{DIGEST_LENGTH}}}")


def digest_in(folder_name: str) -> str:
    return folder_name[-DIGEST_LENGTH:]


@dataclasses.dataclass
class Manifest:
    """The keys of sweep.json: the members of the last command, and how it ended."""

    varied: dict[str, list[Label]]
    members: list[str]  # their folders' names, with the last key changing fastest
    state: RunState = "running"
    reason: str = ""
    has_progressed: bool = False  # whether that command got any further than the one before
    failures: dict[str, str] = dataclasses.field(default_factory=dict)  # by folder name
    updated: str = ""


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest_file = path / SWEEP_FILE
        self.table_file = path / "sweep.csv"
        self.stop_file = RunFolder(path).stop_file

    def member(self, folder_name: str) -> RunFolder:
        return RunFolder(self.path / MEMBERS / folder_name)

    def member_names(self) -> list[str]:
        """Of all folders that are there, also those of earlier commands."""
        if not faults.is_folder(members := self.path / MEMBERS):
            return []
        with faults.looking_at(members):
            return sorted(filter(_MEMBER_NAME.fullmatch, os.listdir(members)))

    def manifest(self) -> Manifest | None:
        """None if there is no such file of ours."""
        keys = read_keys(self.manifest_file, Manifest, LARGEST_MANIFEST)
        try:
            found = Manifest(**keys or {})
            return found if all(map(_MEMBER_NAME.fullmatch, found.members)) else None
        except TypeError:  # a key is missing, or of another type
            return None

    def existing_manifest(self) -> Manifest:
        if found := self.manifest():
            return found
        if RunFolder(self.path).holds_run():
            raise InputError(f"{self.path} holds a single run. Give the folder of a sweep.")
        refuse_if_queued(self.path)
        cause = "holds no pdrlogse sweep" if faults.is_present(self.path) else "does not exist"
        raise InputError(f"{self.path} {cause}. Give the folder that `sweep` wrote.")

    def write(self, manifest: Manifest) -> None:
        manifest.updated = timestamp()
        write_keys(self.manifest_file, vars(manifest))

    def check_usable(self) -> None:
        """Refuse a place where a sweep would replace or mix with someone else's files."""
        check_folder(self.path / MEMBERS)
        if RunFolder(self.path).holds_run():
            raise InputError(f"{self.path} holds a single run. Choose another {option('out')}.")
        for file in () if self.manifest() else (self.manifest_file, self.table_file):
            with faults.looking_at(self.path):
                if paths.is_present(file, follow_links=False):
                    raise InputError(
                        f"{file} is damaged, or not from a pdrlogse sweep, and a sweep would "
                        f"replace it. Remove it, or choose another folder with {option('out')}."
                    )
