"""Running pdrlogse as a user does."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


# Taken from os.environ, which lacks what this process's own MPI start-up has set.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}
ON_PATH = {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}  # with `pdrlogse`


def sets(overrides):
    return [f"--set={key}={_toml(value)}" for key, value in overrides.items()]


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_toml(item)}' for key, item in value.items())}}}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def command(*arguments, ranks=None, program=("-m", "pdrlogse")):
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *program, *map(str, arguments)]


@contextlib.contextmanager
def started(words, env=None, **options):
    """A process that does not outlive the block."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    env = ENVIRONMENT | (env or {})
    with subprocess.Popen(words, env=env, text=True, **(pipes | options)) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    if process.poll() is None:
        for pid in [*descendants(process.pid), process.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.wait()


def descendants(pid):
    children = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += map(int, listing.read_text().split())
    return [pid for child in children for pid in (child, *descendants(child))]


def finish(process, status=0, timeout=120):
    """Wait for a process, check its exit status, and return all that it printed."""
    output = "".join(text or "" for text in process.communicate(timeout=timeout))
    assert process.returncode == status, f"exit status {process.returncode}:\n{output}"
    return output


def cli(*arguments, ranks=None, status=0, timeout=120, through=(), **options):
    """`through` are the words of a program that is to start the command."""
    with started([*through, *command(*arguments, ranks=ranks)], **options) as process:
        output = finish(process, status, timeout)
    assert "Traceback" not in output, output
    assert output.count("Error:") <= 1, output
    return output


def wait_for(condition, timeout=60, pause=0.02):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result
