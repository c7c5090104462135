"""How far some work is: a bar on a terminal or in a notebook, and sparse lines in a log."""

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
    share: float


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


class Display:
    """Its lines go to `log`, and if it `is_shown` but has no bar, they are printed too."""

    def __init__(
        self,
        is_shown: bool = True,
        log: Callable[[str], None] = lambda _line: None,
        first_share: float = 0.0,
    ) -> None:
        self._is_shown, self._log = is_shown, log
        self._start = self._last_line = _Mark(time.monotonic(), first_share)
        self._next_update = 0.0
        self._bar = _new_bar() if is_shown else None

    def is_due(self) -> bool:
        return time.monotonic() >= self._next_update

    def update(self, share: float, place: str, details: str = "", in_lines: str = "") -> None:
        """The time that is left goes between `place` and `details`, and `in_lines` before them."""
        self._next_update = (wall_time := time.monotonic()) + TICK
        done, seconds = share - self._start.share, wall_time - self._start.wall_time
        left = (1 - share) * seconds / done if done > 0 else math.inf
        text = self._show(share, place, f"{describe_duration(left)} left" * (done > 0), details)
        gap, advance = wall_time - self._last_line.wall_time, share - self._last_line.share
        if gap > LONGEST_GAP or (gap > SHORTEST_GAP and advance >= 0.1):
            self._last_line = _Mark(wall_time, share)
            self._log(line := f"{share:4.0%}  {in_lines}{text}")
            if self._is_shown and not self._bar:
                say(line)

    def close(self, share: float, place: str, details: str = "") -> None:
        spent = describe_duration(time.monotonic() - self._start.wall_time)
        self._show(share, place, f"after {spent}", details)
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.close()

    def _show(self, share: float, *parts: str) -> str:
        text = ", ".join(filter(None, parts))
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.show(share, text)
        return text


class Progress:
    """Of a stepper on its way to `end`. It does not communicate, so one rank may have it alone."""

    def __init__(
        self,
        stepper: Stepper,
        end: float,
        is_shown: bool = True,
        log: Callable[[str], None] = lambda _line: None,
    ) -> None:
        self._stepper, self._end = stepper, end
        self._display = Display(is_shown, log, self._share)

    def update(self) -> None:
        if self._display.is_due():
            step = f"step {self._stepper.now.clock.step}, "
            self._display.update(self._share, self._place, self._faults, in_lines=step)

    def close(self) -> None:
        self._display.close(self._share, self._place, self._faults)

    @property
    def _share(self) -> float:
        return self._stepper.now.clock.time / self._end if self._end else 1.0

    @property
    def _place(self) -> str:
        return f"t = {self._stepper.now.clock.time:.5g}"

    @property
    def _faults(self) -> str:
        now = self._stepper.now
        faults = now.imbalance if now.balance else now.drift
        return f"{'balance' if now.balance else 'drift'} M {faults.mass:.0e} E {faults.energy:.0e}"
