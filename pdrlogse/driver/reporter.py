"""What a run says: a bar on a terminal, sparse lines in a batch log, and run.log."""

import contextlib
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from pdrlogse.case.durations import describe_duration
from pdrlogse.runtime import launcher
from pdrlogse.storage.status import Status

if TYPE_CHECKING:
    from rich.progress import Progress

SHORTEST_GAP = 5.0  # seconds between progress lines, which come at every tenth of the run
LONGEST_GAP = 600.0


class _Mark(NamedTuple):
    wall_time: float
    time: float


class Reporter:
    """Silent on all ranks but 0. A failure to print or to log never ends a run."""

    def __init__(self, rank: int, quiet: bool) -> None:
        self._speaks, self._quiet = rank == 0, quiet
        self._log: Path | None = None
        self._unlogged: list[str] = []
        self._bar: Progress | None = None
        self._start = self._last_line = _Mark(0.0, 0.0)

    def log_to(self, path: Path | None) -> None:
        self._log = path

    def say(self, text: str) -> None:
        self.log(text)
        if self._speaks and not self._quiet:
            with contextlib.suppress(OSError):
                if self._bar:
                    self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
                else:
                    print(text, flush=True)

    def log(self, text: str) -> None:
        if self._speaks:
            self._unlogged.append(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")
        if self._speaks and self._log:
            with (
                contextlib.suppress(OSError),
                open(self._log, "a", encoding="utf-8", errors="replace") as file,
            ):
                file.writelines(self._unlogged)
            self._unlogged.clear()

    def begin_progress(self, status: Status) -> None:
        self._start = self._last_line = _Mark(time.monotonic(), status.time)
        if self._speaks and not self._quiet and launcher.output_is_terminal():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            self._bar = Progress(
                BarColumn(bar_width=12),
                TaskProgressColumn(),
                TextColumn("{task.description}"),
                console=Console(force_terminal=True),
                auto_refresh=False,
                transient=True,
            )
            self._bar.add_task("", total=status.end)
            self._bar.start()

    def progress(self, status: Status) -> None:
        now = time.monotonic()
        done = status.time - self._start.time
        left = (
            (status.end - status.time) * (now - self._start.wall_time) / done if done else math.inf
        )
        faults = f"drift M {status.mass_drift:.0e} E {status.energy_drift:.0e}"
        if status.mass_balance is not None:
            faults = f"balance M {status.mass_balance:.0e} E {status.energy_balance:.0e}"
        text = f"t = {status.time:.5g}, {describe_duration(left)} left, {faults}"
        if self._bar:
            with contextlib.suppress(OSError):
                task = self._bar.task_ids[0]
                self._bar.update(task, completed=status.time, description=text, refresh=True)
        gap, advance = now - self._last_line.wall_time, status.time - self._last_line.time
        if gap > LONGEST_GAP or (gap > SHORTEST_GAP and advance >= status.end / 10):
            self._last_line = _Mark(now, status.time)
            line = f"{status.time / status.end:4.0%}  step {status.step}, {text}"
            (self.log if self._bar else self.say)(line)

    def end_progress(self) -> None:
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.stop()
            self._bar = None
