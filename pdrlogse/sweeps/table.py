"""A sweep's table, read from its members' folders. That takes no lock and disturbs no run."""

import csv
import dataclasses
import io
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pdrlogse.storage import atomic, diagnostics, lock
from pdrlogse.storage.folder import MEMBERS, RunFolder
from pdrlogse.storage.status import RunState
from pdrlogse.sweeps.folder import Manifest, SweepFolder
from pdrlogse.sweeps.variations import Label, described

MemberState = RunState | Literal["waiting"]

MOST_EXPLAINED, MOST_LISTED = 3, 20  # failed members, in a message


@dataclasses.dataclass(frozen=True)
class Result:
    """What a member's own folder says."""

    state: MemberState
    reason: str  # why it failed or stopped
    warnings: list[dict[str, Any]]
    numbers: dict[str, float]  # its last diagnostics


@dataclasses.dataclass(frozen=True)
class Row(Result):
    labels: dict[str, Label]
    folder: Path  # within the sweep's

    @property
    def description(self) -> str:
        return described(self.labels)

    @property
    def warning_kinds(self) -> str:
        return " ".join(warning["kind"] for warning in self.warnings)


class Table(NamedTuple):
    folder: SweepFolder
    manifest: Manifest
    rows: list[Row]

    @classmethod
    def read(cls, folder: SweepFolder) -> "Table":
        is_held = lock.seems_held(folder.path)  # first: a sweep writes its state before letting go
        manifest = folder.existing_manifest()
        if manifest.state == "running" and not is_held and not lock.seems_held(folder.path):
            manifest.state, manifest.reason = "stopped", "killed"
        table = cls.of(folder, manifest, {})
        if manifest.state == "finished" and "waiting" in table.counts():
            manifest.state, manifest.reason = "stopped", "runs were removed"
        return table

    @classmethod
    def of(cls, folder: SweepFolder, manifest: Manifest, known: Mapping[str, Result]) -> "Table":
        """The folders of the members that are `known` by name are not read."""
        rows, combinations = [], itertools.product(*manifest.varied.values())
        for name, values in zip(manifest.members, combinations, strict=False):
            member, labels = folder.member(name), dict(zip(manifest.varied, values, strict=True))
            result = _corrected(known.get(name) or read_result(member), member, manifest)
            rows.append(Row(labels=labels, folder=Path(MEMBERS, name), **vars(result)))
        return cls(folder, manifest, rows)

    @property
    def number_columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.numbers))

    def counts(self) -> dict[str, int]:
        """Of the members in each state that occurs."""
        states = [row.state for row in self.rows]
        order: list[MemberState] = ["finished", "failed", "running", "stopped", "waiting"]
        return {state: states.count(state) for state in order if state in states}

    def failures(self) -> list[str]:
        failed = [row for row in self.rows if row.state == "failed"]
        lines = [f"{row.description}: {row.reason}" for row in failed[:MOST_EXPLAINED]]
        if rest := [row.description for row in failed[MOST_EXPLAINED:MOST_LISTED]]:
            more = f"; and {len(failed) - MOST_LISTED} more" * (len(failed) > MOST_LISTED)
            lines.append(f"{'; '.join(rest)}{more}. The reasons are in sweep.csv.")
        return lines

    def warnings(self) -> list[str]:
        """A line for each kind, with the message of the first member that got it."""
        by_kind: dict[str, list[tuple[Row, str]]] = {}
        for row in self.rows:
            for warning in row.warnings:
                by_kind.setdefault(warning["kind"], []).append((row, warning["message"]))
        lines = []
        for kind, ((row, message), *others) in by_kind.items():
            more = f" and {len(others)} more" * bool(others)
            lines.append(f"{kind}, in the run with {row.description}{more}: {message}")
        return lines

    def write_csv(self) -> None:
        names, text = self.number_columns, io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*self.manifest.varied, "state", "warnings", *names, "folder", "reason"])
        for row in self.rows:
            numbers = (_cell(row.numbers.get(name, math.nan), name) for name in names)
            first = [*row.labels.values(), row.state, row.warning_kinds]
            writer.writerow([*first, *numbers, row.folder, row.reason])
        atomic.write_text(self.folder.table_file, text.getvalue())


def _cell(number: float, column: str) -> str:
    if math.isnan(number):
        return "NaN"
    return str(int(number)) if column == "step" else repr(number)


def read_result(member: RunFolder) -> Result:
    status = member.status()
    if status is None:
        return Result("waiting", "", [], {})
    if numbers := diagnostics.last_row(member.diagnostics_file):
        estimate = math.nan if status.time_error is None else status.time_error
        numbers = {"step": math.nan, "time": math.nan, "time_error": estimate} | numbers
    reason = "" if status.state == "finished" else status.reason
    return Result(status.state, reason, status.warnings, numbers)


def _corrected(result: Result, member: RunFolder, manifest: Manifest) -> Result:
    """A run that is killed, or refused as it starts, cannot say so in its own folder."""
    if reason := manifest.failures.get(member.path.name):
        return dataclasses.replace(result, state="failed", reason=reason)
    if result.state == "running" and not (
        manifest.state == "running" and lock.seems_held(member.path)
    ):
        return dataclasses.replace(result, state="stopped", reason="killed")
    return result
