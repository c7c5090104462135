"""The errors that users are meant to see. Every rank of a job raises them together."""

import difflib
from collections.abc import Iterable

STOPPED = 75  # the exit status of a run that can be resumed: EX_TEMPFAIL
EXIT_STATUSES = {"finished": 0, "failed": 1, "stopped": STOPPED}  # by how some work ended


class PdrlogseError(Exception):
    """An error whose message names the cause and the fix, so that it needs no traceback."""

    exit_status = 1


class InputError(PdrlogseError, ValueError):
    """The input or the installation is at fault, and nothing was changed.

    The message names the cause and the fix. Under MPI, the error is raised on all ranks. It is a
    subclass of `ValueError`, and corresponds to exit status 2 on the command line.
    """

    exit_status = 2


class RunError(PdrlogseError, RuntimeError):
    """A computation failed after it had started.

    For example, a time step gave NaN, an iteration did not converge, or the disk is full. The
    message names the cause. Under MPI, the error is raised on all ranks. It is a subclass of
    `RuntimeError`, and corresponds to exit status 1 on the command line.
    """


class StepFailed(RunError):
    """A step could not be taken. The state before it is intact."""


class Interrupted(RunError):
    """A signal or the wall time ended the work before there was anything to save."""

    exit_status = STOPPED


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {nearest[0]}?"
    return f"The choices are {', '.join(choices)}."
