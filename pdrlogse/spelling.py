"""How messages name arguments and calls: as in Python, or in a command, as its flags."""

import os
import shlex

_FLAGS = {"overrides": "--set", "schemes": "--scheme"}  # those that differ from Python's names
_is_command = False


def use_flags() -> None:
    """For the rest of the process."""
    global _is_command
    _is_command = True


def option(name: str, value: object = None) -> str:
    """`out=` or --out; with a value, `overwrite=True` or --overwrite."""
    if not _is_command:
        return f"`{name}={'' if value is None else repr(value)}`"
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    if isinstance(value, tuple):
        return f"{flag}={','.join(map(str, value))}"
    return flag if value is None or value is True else f"{flag} {value}"


def call(name: str, path: str | os.PathLike[str], with_overrides: bool = False) -> str:
    """`pdrlogse.plot('runs/a')` or `pdrlogse plot runs/a`."""
    if _is_command:
        return f"`pdrlogse {name} {shlex.quote(os.fspath(path))}{' --set ...' * with_overrides}`"
    return f"`pdrlogse.{name}({os.fspath(path)!r}{', {...}' * with_overrides})`"
