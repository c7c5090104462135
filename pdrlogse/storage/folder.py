"""The run folder: where its files are, and the changes that are made to it as a whole."""

import contextlib
import itertools
import os
import re
import shutil
import time
from pathlib import Path
from typing import Any

from pdrlogse.case.loading import LARGEST_FILE, SAVED_MARK, Source, case_text, parse_case
from pdrlogse.case.schema import Case
from pdrlogse.case.writing import to_toml
from pdrlogse.errors import InputError
from pdrlogse.runtime import paths
from pdrlogse.spelling import option
from pdrlogse.storage import atomic, diagnostics, faults, times
from pdrlogse.storage.status import Status

RUNS = Path("runs")  # where a folder goes that the user has not named
INDEX = ".snapshot-times"
SWEEP_FILE, MEMBERS = "sweep.json", "members"  # in the folder of a sweep
BRANCH_FILE = "branch.json"
GROUND_STATE, STATIONARY_STATE = "ground-state.h5", "stationary-state.h5"
START = "start"  # in a run: keeps the initial data and the potential that were given in Python

_CASE_HEADING = SAVED_MARK + (
    "# If you change lambda or end, delete width or snapshot_every to get its new default.\n\n"
)
_STEP_FILE = re.compile(r"step-(\d{9,})\.h5")
_PICTURES = (
    "space-time|profiles|density|modulus|real|imag|phase|slices|column-density|spectrum|columns"
    "|drifts?|comparison"
)
_DERIVED = {
    "plots": re.compile(rf"({_PICTURES})\.(png|pdf|svg)|movie\.(gif|mp4)"),
    "paraview": re.compile(r"fields-\d{9,}\.h5|run\.xdmf"),
}


def path_argument(given: Any, name: str) -> Path:
    """With ~ understood. A run's result stands for its folder."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{option(name)} needs a path, not {repr(given)[:40]}.")
    return Path(os.path.expanduser(given))


def step_of(path: Path) -> int:
    return int(path.stem.removeprefix("step-"))


def name_for(source: Source) -> str:
    """What to call the folder of a case."""
    return Path(source).stem if isinstance(source, str | os.PathLike) else "run"


def fresh_path(name: str) -> Path:
    """A name under runs/ that seems free. Only creating it settles that."""
    stem = f"{re.sub(r'[^A-Za-z0-9_.-]+', '-', name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
    return next(path for name in names if not paths.seems_present(path := RUNS / name))


def check_folder(path: Path | None) -> None:
    """Refuse a path that can never be a folder, before any work is done for it."""
    for place in (path, *path.parents) if path else ():
        with contextlib.suppress(OSError):  # the first write will report that
            if paths.is_present(place, follow_links=False) and not paths.is_folder(place):
                raise InputError(f"{place} is a file. {option('out')} needs a folder.")


def make_fresh(name: str) -> Path:
    """Create a folder under runs/, which jobs that start in the same second do not share."""
    with faults.writing(RUNS):
        RUNS.mkdir(exist_ok=True)
        while True:
            with contextlib.suppress(FileExistsError):
                (path := fresh_path(name)).mkdir()
                return path


def holds_sweep(path: Path) -> bool:
    return _is_ours(path / SWEEP_FILE)


def holds_branch(path: Path) -> bool:
    return _is_ours(path / BRANCH_FILE)


def _is_ours(record: Path) -> bool:
    return b'"program": "pdrlogse"' in (faults.read_if_there(record, 64) or b"")


def refuse_if_queued(path: Path) -> None:
    """For a folder that has no results yet."""
    if faults.is_present(path / "job.sh"):
        raise InputError(
            f"The run in {path} has been submitted but has not started. Check `squeue`. Once the "
            "job starts, see slurm-*.out in that folder."
        )


def refuse_if_member(path: Path) -> None:
    """A sweep takes the name of a member's folder as proof of its settings."""
    place = Path(os.path.realpath(path))
    if place.parent.name == MEMBERS and holds_sweep(place.parent.parent):
        raise InputError(
            f"{path} belongs to a sweep, and only the sweep may change it. Start the sweep again, "
            f"or choose a new folder with {option('out')}."
        )


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.case_file = path / "case.toml"
        self.status_file = path / "status.json"
        self.diagnostics_file = path / "diagnostics.csv"
        self.log_file = path / "run.log"
        self.stop_file = path / "STOP"
        self.index_file = path / INDEX
        self.start_file = path / START / self.snapshot(0).name
        self._files = (self.diagnostics_file, self.log_file, self.case_file, self.status_file)

    @classmethod
    def existing(cls, path: Path) -> "RunFolder":
        folder = cls(path)
        if not folder.holds_run():
            if holds_sweep(path):
                raise InputError(
                    f"{path} holds a sweep, and a single run is needed here, such as one of those "
                    f"in {path / MEMBERS}. Sweeps are plotted one at a time, and a sweep resumes "
                    "when it is started again with the same arguments."
                )
            refuse_if_queued(path)
            for state in filter(faults.is_present, (path / GROUND_STATE, path / STATIONARY_STATE)):
                raise InputError(f"{path} holds a stationary state, not a run. Give {state}.")
            cause = "holds no pdrlogse run" if faults.is_present(path) else "does not exist"
            raise InputError(f"{path} {cause}. Give the folder that `run` wrote.")
        return folder

    @classmethod
    def home_of(cls, path: Path) -> "RunFolder | None":
        """The run at a path, or the one that a checkpoint or snapshot there is part of."""
        with faults.looking_at(path):
            if not paths.is_regular_file(path):
                return cls.existing(path)
            folder = cls(Path(os.path.normpath(path.parent / "..")))
            members = [*folder.checkpoints(), *folder.snapshots()]
            is_member = any(one.name == path.name and one.samefile(path) for one in members)
        return folder if is_member and folder.status() else None

    def snapshot(self, step: int) -> Path:
        return self.path / "snapshots" / f"step-{step:09}.h5"

    def checkpoint(self, step: int) -> Path:
        return self.path / "checkpoints" / self.snapshot(step).name

    def snapshots(self) -> list[Path]:
        return sorted(matching(self.path / "snapshots", _STEP_FILE), key=step_of)

    def checkpoints(self) -> list[Path]:
        return sorted(matching(self.path / "checkpoints", _STEP_FILE), key=step_of)

    def status(self) -> Status | None:
        return Status.read(self.status_file)

    def case(self) -> Case | None:
        if (data := faults.read_if_there(self.case_file, LARGEST_FILE + 1)) is None:
            return None
        try:
            name = str(self.case_file)
            return parse_case(case_text(data, name), name, folder=self.path)
        except InputError as error:
            raise InputError(
                f"{error} Fix that file, or remove it: checkpoints hold the case too."
            ) from None

    def column_names(self) -> list[str]:
        with faults.looking_at(self.diagnostics_file):
            return diagnostics.names_in(self.diagnostics_file)

    def holds_run(self) -> bool:
        return bool(self.status() or self.checkpoints() or self.snapshots())

    def check_usable(self) -> None:
        """Refuse a place where starting a run would replace someone else's files."""
        check_folder(self.path)
        if self.status():
            return
        if holds_sweep(self.path) or holds_branch(self.path):
            kind = "sweep" if holds_sweep(self.path) else "branch"
            raise InputError(f"{self.path} holds a {kind}. Choose another {option('out')}.")
        with faults.looking_at(self.path):
            taken = [file for file in self._files if paths.is_present(file, follow_links=False)]
        if taken:
            raise InputError(
                f"{taken[0]} is not from a pdrlogse run, and a run would replace it. "
                f"Choose another folder with {option('out')}."
            )

    def begin(self, case: Case, status: Status) -> None:
        """The status comes first: from then on the folder counts as a run."""
        status.write(self.status_file)
        movable = self._with_start_named(case, f"{START}/{self.start_file.name}")
        atomic.write_text(self.case_file, _CASE_HEADING + to_toml(movable))
        for name in ("snapshots", "checkpoints"):
            (self.path / name).mkdir(exist_ok=True)
        for name in ("", "snapshots", "checkpoints", START):
            for path in matching(self.path / name, atomic.TEMPORARY):
                atomic.discard(path)
        times.restrict_index(self.index_file, {step_of(path) for path in self.snapshots()})

    def copy_start(self, other: "RunFolder", case: Case) -> Case:
        """From the run that this one branches off, which may go. The case then names the copy."""
        moved = other._with_start_named(case, os.path.abspath(self.start_file))
        if moved is case or not paths.is_present(other.start_file):
            return case
        self.start_file.parent.mkdir(exist_ok=True)
        with atomic.replacing(self.start_file) as temporary:
            shutil.copyfile(other.start_file, temporary)
        return moved

    def _with_start_named(self, case: Case, new: str) -> Case:
        absolute = os.path.abspath(self.start_file)
        for name, key in (("initial", "file"), ("equation", "potential")):
            section = getattr(case, name)
            if (source := getattr(section, key, None) or "").startswith(absolute):
                source = source.replace(absolute, new)
                case = case.model_copy(update={name: section.model_copy(update={key: source})})
        return case

    def sync_output(self) -> None:
        """A checkpoint vouches for all output before it, so that must reach the disk first."""
        for path in (self.diagnostics_file, self.path / "snapshots", self.path / START, self.path):
            if paths.is_present(path):
                atomic.sync(path)

    def prune(self, keep: int) -> None:
        atomic.sync(self.path / "checkpoints")
        for path in self.checkpoints()[:-keep]:
            path.unlink()

    def set_aside_after(self, step: int, damaged: list[Path]) -> Path | None:
        """Move what a restart from `step` would write again, and return where it went.

        Checkpoints go first, newest first: at any moment the newest one left has all its output.
        """
        later = [
            path
            for path in [*self.checkpoints()[::-1], *self.snapshots()]
            if step_of(path) > step or path in damaged
        ]
        rows = self.diagnostics_file
        has_rows = paths.is_present(rows)
        length = diagnostics.end_of_step(rows, step) if has_rows else 0
        later_rows = has_rows and rows.stat().st_size > length
        if not later and not later_rows:
            return None
        names = (self.path / "superseded" / f"{n:03}" for n in itertools.count(1))
        target = next(path for path in names if not paths.is_present(path))
        target.mkdir(parents=True)
        for path in later:
            (target / path.parent.name).mkdir(exist_ok=True)
            path.rename(target / path.parent.name / path.name)
        if later_rows:
            diagnostics.move_rows(rows, length, target / rows.name)
        return target

    def clear(self) -> None:
        """Remove what pdrlogse wrote, and nothing else."""
        for path in self.checkpoints():
            path.unlink()
        superseded = self.path / "superseded"
        for path in matching(superseded, re.compile(r"\d{3,}")):
            RunFolder(path).clear()
            _remove_if_empty(path)
        _remove_if_empty(superseded)
        for name, pattern in {
            "checkpoints": _STEP_FILE,
            "snapshots": _STEP_FILE,
            START: _STEP_FILE,
            **_DERIVED,
        }.items():
            for path in matching(self.path / name, pattern):
                path.unlink()
            _remove_if_empty(self.path / name)
        for path in (self.stop_file, self.index_file, *self._files):
            path.unlink(missing_ok=True)


def matching(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    try:
        return [folder / name for name in os.listdir(folder) if pattern.fullmatch(name)]
    except OSError as error:
        is_absent = isinstance(error, FileNotFoundError | NotADirectoryError)
        with faults.looking_at(folder):  # a link may lead to a mount that is missing
            if is_absent and not paths.is_link(folder):
                return []
        raise faults.unreadable(folder, faults.errno_of(error)) from None


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
