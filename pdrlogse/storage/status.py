"""status.json: how a run stands, for people and job scripts."""

import dataclasses
import datetime
import json
from pathlib import Path
from typing import Any, Literal

from pdrlogse.storage.atomic import write_text
from pdrlogse.storage.faults import read_if_there

RunState = Literal["running", "finished", "stopped", "failed"]

LARGEST_STATUS = 2**22  # bytes; a longer file is cut short, and then is no JSON


@dataclasses.dataclass
class Status:
    """The keys of status.json, and the result of `run`. As a path, it is the run's folder."""

    state: RunState = "running"
    reason: str = ""
    step: int = 0
    time: float = 0.0
    end: float = 0.0
    warnings: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    mass_drift: float = 0.0
    energy_drift: float = 0.0
    # The drifts, less what a driven or lossy equation accounts for. None for any other.
    mass_balance: float | None = None
    energy_balance: float | None = None
    time_error: float | None = None  # an estimate; None before the first step
    ranks: int = 1
    start_step: int = 0
    seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    checkpoint_seconds: float = 0.0
    updated: str = ""
    folder: Path = Path()
    cut_error: float | None = None  # an estimate; None unless some steps were taken on strips

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        state = f"stopped ({self.reason})" if self.state == "stopped" else self.state
        kinds = ", ".join(warning["kind"] for warning in self.warnings) or "none"
        return f"<run in {self.folder}: {state} at t = {self.time:g}; warnings: {kinds}>"

    @property
    def has_progressed(self) -> bool:
        """In its last job. Any job takes one step, even if writing needs the rest of its time."""
        return self.step - self.start_step > (1 if self.reason == "walltime" else 0)

    def write(self, path: Path) -> None:
        self.updated = timestamp()
        write_keys(path, {key: value for key, value in vars(self).items() if key != "folder"})

    @classmethod
    def read(cls, path: Path) -> "Status | None":
        """None if there is no such file of ours."""
        keys = read_keys(path, cls, LARGEST_STATUS)
        return None if keys is None else dataclasses.replace(cls(**keys), folder=path.parent)


def timestamp() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")


def write_keys(path: Path, keys: dict[str, Any]) -> None:
    """As JSON, marked as ours."""
    write_text(path, json.dumps({"program": "pdrlogse", **keys}, indent=2) + "\n")


def read_keys(path: Path, kind: type, most_bytes: int) -> dict[str, Any] | None:
    """Those that are fields of the dataclass `kind`. None if there is no such file of ours."""
    data = read_if_there(path, most_bytes)
    try:
        keys = json.loads(data or b"")
        if keys["program"] != "pdrlogse":
            return None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return {
        field.name: keys[field.name] for field in dataclasses.fields(kind) if field.name in keys
    }
