"""Signals that ask for a stop. A handler only notes the signal; the loop acts on it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

received: set[str] = set()
_on_second_interrupt: Any = signal.SIG_DFL  # which ends the process at once


def _note(number: int, _frame: object) -> None:
    received.add(signal.Signals(number).name)
    if number == signal.SIGINT:
        signal.signal(number, _on_second_interrupt)


def catch() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, _note)
        signal.siginterrupt(number, False)  # MPI and HDF5 need not cope with EINTR


def ignore() -> None:
    """For a process on its way out, whose exit status a late signal must not change."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def caught(pass_on: bool = False) -> Iterator[None]:
    """Catch the signals for a while. Python allows that in the main thread only.

    With `pass_on`, the earlier handlers get those that are `received` by the end.
    """
    global _on_second_interrupt
    before = {}
    if threading.current_thread() is threading.main_thread():
        before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
        # Python's KeyboardInterrupt is as prompt, and leaves a notebook's kernel alive.
        is_pythons = before[signal.SIGINT] is signal.default_int_handler
        _on_second_interrupt = signal.default_int_handler if is_pythons else signal.SIG_DFL
        catch()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        pending = [number for number in before if pass_on and number.name in received]
        received.clear()
        for number in pending:
            signal.raise_signal(number)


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
