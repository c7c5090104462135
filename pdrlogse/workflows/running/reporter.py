"""What a run says, on the screen and in run.log."""

import contextlib
import time
from pathlib import Path

from pdrlogse.solver.stepper import Stepper
from pdrlogse.workflows import progress


class Reporter:
    """Silent on all ranks but 0. A failure to print or to log never ends a run."""

    def __init__(self, rank: int, quiet: bool) -> None:
        self._logs, self._prints = rank == 0, rank == 0 and not quiet
        self._log: Path | None = None
        self._unlogged: list[str] = []

    def log_to(self, path: Path | None) -> None:
        self._log = path

    def say(self, text: str) -> None:
        self.log(text)
        if self._prints:
            progress.say(text)

    def log(self, text: str) -> None:
        if self._logs:
            self._unlogged.append(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")
        if self._logs and self._log:
            with (
                contextlib.suppress(OSError),
                open(self._log, "a", encoding="utf-8", errors="replace") as file,
            ):
                file.writelines(self._unlogged)
            self._unlogged.clear()

    def display(self) -> progress.Display:
        return progress.Display(self._prints, self.log)

    def progress_of(self, stepper: Stepper) -> progress.Progress:
        return progress.Progress(stepper, stepper.problem.case.time.end, self._prints, self.log)
