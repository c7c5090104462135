"""The errors that users are meant to see. Every rank of a job raises them together."""

import difflib
from collections.abc import Iterable

STOPPED = 75  # the exit status of a run that can be resumed: EX_TEMPFAIL
EXIT_STATUSES = {"finished": 0, "failed": 1, "stopped": STOPPED}  # by how some work ended


class PdrlogseError(Exception):
    """An error whose message names the cause and the fix, so that it needs no traceback."""

    exit_status = 1


class InputError(PdrlogseError, ValueError):
    """Bad input or set-up, found before any work is done."""

    exit_status = 2


class RunError(PdrlogseError, RuntimeError):
    """A failure while running."""


class StepFailed(RunError):
    """A step could not be taken. The state before it is sound."""


class Interrupted(RunError):
    """A signal or the wall time ended the work before there was anything to save."""

    exit_status = STOPPED


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {nearest[0]}?"
    return f"The choices are {', '.join(choices)}."
