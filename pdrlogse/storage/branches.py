"""A branch's folder: branch.json, branch.csv, and a file for each point in states/."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pdrlogse.errors import InputError
from pdrlogse.spelling import option
from pdrlogse.storage import atomic, faults, lock
from pdrlogse.storage.folder import BRANCH_FILE, RunFolder, check_folder, holds_sweep, matching
from pdrlogse.storage.status import RunState, read_keys, write_keys

FOLD, STABILITY_CHANGE = "fold", "stability change"
LARGEST_RECORD = 2**24  # bytes

_STATE_FILE = re.compile(r"point-\d{4,}\.h5")


class BranchRow(NamedTuple):
    value: float
    mass: float
    energy: float
    chemical_potential: float
    growth_rate: float
    growing_modes: int
    event: str
    warnings: str  # their kinds
    spectral_tail: float
    edge_mass: float
    nonlinearity: float  # ⟨|ρF′|⟩, relative to the state's frequency


@dataclasses.dataclass
class Branch:
    """The keys of branch.json."""

    key: str
    first: float
    end: float
    settings: str  # that it must be resumed with
    state: RunState = "running"
    reason: str = ""
    rows: list[BranchRow] = dataclasses.field(default_factory=list)
    warnings: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # one of each kind
    # What it goes on from:
    fingerprint: str = ""  # of the initial data, if they were an array
    localised: str = ""
    sign: float = 0.0  # of the value's change at the last point
    step: float = 0.0

    def add_warnings(self, found: Iterable[dict[str, Any]]) -> None:
        for one in found:
            if all(one["kind"] != known["kind"] for known in self.warnings):
                self.warnings.append({"value": self.first} | one)

    def events(self) -> Iterator[str]:
        is_unstable = bool(self.rows and self.rows[0].growth_rate)
        for row in self.rows:
            if row.event == FOLD:
                yield f"There is a fold at {self.key} = {row.value:.8g}."
            elif row.event == STABILITY_CHANGE:
                word = "unstable" if (is_unstable := not is_unstable) else "stable"
                yield f"The state becomes {word} at {self.key} = {row.value:.5g}."

    def warning_lines(self) -> list[str]:
        return [
            f"Warning ({one['kind']}), first at {self.key} = {one['value']:.6g}: {one['message']}"
            for one in self.warnings
        ]


class BranchFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.record_file, self.table_file = path / BRANCH_FILE, path / "branch.csv"

    def state_file(self, number: int) -> Path:
        return self.path / "states" / f"point-{number:04}.h5"

    def read(self) -> Branch | None:
        """None if there is no such file of ours."""
        was_held = lock.seems_held(self.path)  # first: a job writes its last state before it ends
        try:
            found = Branch(**read_keys(self.record_file, Branch, LARGEST_RECORD) or {})
            stored: list[Any] = found.rows
            found.rows = [BranchRow(*(row[name] for name in BranchRow._fields)) for row in stored]
        except (TypeError, KeyError):
            return None
        if found.state == "running" and not (was_held or lock.seems_held(self.path)):
            found.state, found.reason = "stopped", "killed"
        return found

    def existing(self) -> Branch:
        if not (found := self.read()):
            raise InputError(f"{self.record_file} is damaged. Compute the branch again.")
        return found

    def write(self, branch: Branch) -> None:
        """The record vouches for the states, so they must reach the disk first."""
        self.make_room()
        atomic.sync(self.state_file(0).parent)
        write_keys(self.record_file, vars(branch) | {"rows": [r._asdict() for r in branch.rows]})
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(["point", *BranchRow._fields, "file"])
        for number, row in enumerate(branch.rows):
            writer.writerow([number, *row, self.state_file(number).relative_to(self.path)])
        atomic.write_text(self.table_file, text.getvalue())

    def make_room(self) -> None:
        self.state_file(0).parent.mkdir(exist_ok=True)

    def clear(self) -> None:
        """The record goes first, so that it never names a state of another branch."""
        states = matching(self.state_file(0).parent, _STATE_FILE)
        for path in (self.table_file, self.record_file, *states):
            path.unlink(missing_ok=True)

    def check_usable(self) -> None:
        """Refuse a place where a branch would replace or mix with other files."""
        check_folder(self.state_file(0).parent)
        if RunFolder(self.path).holds_run() or holds_sweep(self.path):
            raise InputError(f"{self.path} holds a run or a sweep. Choose another {option('out')}.")
        for file in () if self.read() else (self.record_file, self.table_file):
            if faults.is_present(file):
                raise InputError(
                    f"{file} is damaged, or not from a pdrlogse branch, and a branch would replace "
                    f"it. Remove it, or choose another folder with {option('out')}."
                )
