"""Signals that ask for a stop. A handler only notes the signal; the loop acts on it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

received: set[str] = set()


def _note(number: int, _frame: object) -> None:
    received.add(signal.Signals(number).name)
    if number == signal.SIGINT:
        signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C ends the process at once


def catch() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, _note)
        signal.siginterrupt(number, False)  # MPI and HDF5 need not cope with EINTR


def ignore() -> None:
    """For a process on its way out, whose exit status a late signal must not change."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def caught() -> Iterator[None]:
    """Catch the signals for a while. Python allows that in the main thread only."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
        catch()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        received.clear()


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Hold back the handlers that may raise, such as Ctrl-C's, and run them after the block."""
    handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
    pending: list[int] = []
    if threading.current_thread() is threading.main_thread():
        found = {number: signal.getsignal(number) for number in signal.valid_signals()}
        handlers = {n: one for n, one in found.items() if callable(one) and one is not _note}
    is_postponing = False

    def handle(number: int, frame: FrameType | None) -> None:
        # It passes a signal on outside the block, in case an interrupt keeps it from being removed.
        if is_postponing:
            pending.append(number)
        else:
            handlers[number](number, frame)

    try:
        for number in handlers:
            signal.signal(number, handle)
        is_postponing = True
        yield
    finally:
        is_postponing = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in pending:
            signal.raise_signal(number)
