"""Remarks on how the work is done, such as that kernels are being compiled. Each is made once."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator

from pdrlogse.runtime import launcher


@dataclasses.dataclass
class _Listener:
    say: Callable[[str], None]
    heard: set[str] = dataclasses.field(default_factory=set)


def _to_standard_error(text: str) -> None:
    if launcher.rank() == 0:
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr, flush=True)


_listener = _Listener(_to_standard_error)


def give(text: str) -> None:
    if text not in _listener.heard:
        _listener.heard.add(text)
        _listener.say(text)


@contextlib.contextmanager
def given_through(say: Callable[[str], None]) -> Iterator[None]:
    """For a while, pass the notices to `say` instead of printing them."""
    global _listener
    before, _listener = _listener, _Listener(say)
    try:
        yield
    finally:
        _listener = before
