"""How far the stepping is: a bar on a terminal or in a notebook, and sparse lines in a log."""

import contextlib
import html
import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.case.durations import describe_duration
from pdrlogse.runtime import launcher
from pdrlogse.solver.stepper import Stepper

TICK = 0.25  # seconds between updates, at least
SHORTEST_GAP = 5.0  # seconds between lines, which come at every tenth of the way
LONGEST_GAP = 600.0


class _Mark(NamedTuple):
    wall_time: float
    time: float


def say(text: str) -> None:
    """A failure to print never ends a run."""
    with contextlib.suppress(OSError):
        print(text, flush=True)


def speaker(comm: MPI.Intracomm, quiet: bool) -> Callable[[str], None]:
    """What prints on rank 0, and nowhere else."""
    return say if comm.rank == 0 and not quiet else lambda _text: None


class _TerminalBar:
    """It vanishes at the end."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.BarColumn(bar_width=12),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.description}"),
            console=Console(force_terminal=True, soft_wrap=True),
            auto_refresh=False,
            transient=True,
        )
        self._task = self._bar.add_task("", total=1)
        self._bar.start()  # which moves what is printed above the bar

    def show(self, share: float, text: str) -> None:
        self._bar.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """Plain HTML, which needs no widgets. It stays."""

    def __init__(self) -> None:
        from IPython.display import display

        self._output = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, share: float, text: str) -> None:
        bar = f'<progress value="{share:.4f}"></progress> {share:.0%}, {html.escape(text)}'
        self._output.update({"text/html": bar, "text/plain": f"{share:.0%}, {text}"}, raw=True)

    def close(self) -> None:
        pass


def _new_bar() -> _TerminalBar | _NotebookBar | None:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar()
    return _TerminalBar() if launcher.output_is_terminal() else None


class Progress:
    """Of a stepper on its way to `end`. It does not communicate, so one rank may have it alone.

    Its lines go to `log`, and if it `is_shown` but has no bar, they are printed too.
    """

    def __init__(
        self,
        stepper: Stepper,
        end: float,
        is_shown: bool = True,
        log: Callable[[str], None] = lambda _line: None,
    ) -> None:
        self._stepper, self._end, self._is_shown, self._log = stepper, end, is_shown, log
        self._start = self._last_line = _Mark(time.monotonic(), stepper.now.clock.time)
        self._next_update = 0.0
        self._bar = _new_bar() if is_shown else None

    def update(self) -> None:
        if (wall_time := time.monotonic()) < self._next_update:
            return
        self._next_update, clock = wall_time + TICK, self._stepper.now.clock
        done = clock.time - self._start.time
        seconds = wall_time - self._start.wall_time
        left = (self._end - clock.time) * seconds / done if done else math.inf
        text = self._show(f"{describe_duration(left)} left")
        gap, advance = wall_time - self._last_line.wall_time, clock.time - self._last_line.time
        if gap > LONGEST_GAP or (gap > SHORTEST_GAP and advance >= self._end / 10):
            self._last_line = _Mark(wall_time, clock.time)
            self._log(line := f"{self._share:4.0%}  step {clock.step}, {text}")
            if self._is_shown and not self._bar:
                say(line)

    def close(self) -> None:
        self._show(f"after {describe_duration(time.monotonic() - self._start.wall_time)}")
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.close()

    @property
    def _share(self) -> float:
        return self._stepper.now.clock.time / self._end if self._end else 1.0

    def _show(self, duration: str) -> str:
        now = self._stepper.now
        faults = now.imbalance if now.balance else now.drift
        sizes = f"M {faults.mass:.0e} E {faults.energy:.0e}"
        kind = "balance" if now.balance else "drift"
        text = f"t = {now.clock.time:.5g}, {duration}, {kind} {sizes}"
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.show(self._share, text)
        return text
