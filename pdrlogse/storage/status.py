"""status.json: the status of a run, for people and job scripts."""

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
    """The result of `run` and `restart`, with the contents of the run's `status.json`.

    It can be passed wherever a run folder is expected, as to `open_run` or `plot`.

    Attributes:
        state: `"finished"` or `"stopped"`. In `status.json` it can also be `"running"` or
            `"failed"`.
        reason: Why the run ended: `"end"`, `"walltime"`, `"stop-file"`, `"SIGUSR1"`, `"SIGTERM"` or
            `"SIGINT"`, or the error message of a failed run.
        step: The number of time steps taken since t = 0.
        time: The time t that the run has reached.
        end: The time at which the run is to end, `time.end`.
        warnings: The accuracy warnings. Each is a dict with its `kind`, the `time` when it first
            occurred, and a `message` about the `worst` value of its `quantity`, at `worst_time`.
        mass_drift: The relative change of the mass since t = 0.
        energy_drift: The relative change of the energy since t = 0.
        mass_balance: For a driven or lossy equation, the relative change of the mass that its
            balance law does not explain. Otherwise `None`.
        energy_balance: The same as `mass_balance`, for the energy.
        time_error: The estimated relative L² time-stepping error, or `None` before the first step.
        ranks: The number of MPI ranks of the latest job.
        start_step: The step at which the latest job started.
        seconds: The latest job's wall time in seconds, under the keys `"setup"`, `"stepping"` and
            `"output"`.
        checkpoint_seconds: The measured time to write a checkpoint, in seconds.
        updated: When the status was last written, in UTC and ISO 8601 format.
        folder: The run folder, as a `pathlib.Path`.
        cut_error: The estimated relative L² error from the cuts between strips, or `None` if no
            step was taken on strips.
    """

    state: RunState = "running"
    reason: str = ""
    step: int = 0
    time: float = 0.0
    end: float = 0.0
    warnings: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    mass_drift: float = 0.0
    energy_drift: float = 0.0
    mass_balance: float | None = None
    energy_balance: float | None = None
    time_error: float | None = None
    ranks: int = 1
    start_step: int = 0
    seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    checkpoint_seconds: float = 0.0
    updated: str = ""
    folder: Path = Path()
    cut_error: float | None = None

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        state = f"stopped ({self.reason})" if self.state == "stopped" else self.state
        kinds = ", ".join(warning["kind"] for warning in self.warnings) or "none"
        return f"<run in {self.folder}: {state} at t = {self.time:g}; warnings: {kinds}>"

    @property
    def has_progressed(self) -> bool:
        """Whether the latest job advanced the run.

        A job that is out of time from its start still takes one step, which does not count.
        """
        return self.step - self.start_step > (1 if self.reason == "walltime" else 0)

    def write(self, path: Path) -> None:
        """Write the status to the JSON file `path`. This is internal."""
        self.updated = timestamp()
        write_keys(path, {key: value for key, value in vars(self).items() if key != "folder"})

    @classmethod
    def read(cls, path: Path) -> "Status | None":
        """Read a status file; return `None` if it is missing or invalid. This is internal."""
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
