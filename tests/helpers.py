"""Small cases, and running pdrlogse as a user does."""

import contextlib
import hashlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np

import pdrlogse

ROOT = Path(__file__).parent.parent
SERIAL_H5PY = Path(sys.prefix) / "serial-h5py"

# Taken from os.environ, which lacks what this process's own MPI start-up has set.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}

SMALL = {
    "grid.points": [48, 40],
    "grid.bounds": [[-10, 10], [-8, 8]],
    "time.end": 0.2,
    "output.snapshot_every": 0.05,
}
LONG = SMALL | {"time.end": 1e4, "output.snapshot_every": 100}


def small(**changes):
    """`pendulum-2d` on few points. In the keywords, __ stands for the dot."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return pdrlogse.load_case("pendulum-2d", SMALL | dotted)


def sets(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


def evolved(case, **options):
    """The first and the last field of a case."""
    with pdrlogse.Simulation(case, **options) as simulation:
        first = simulation.gather()
        simulation.advance()
        return first, simulation.gather()


def run(case, out="run", **options):
    return pdrlogse.run(case, out, quiet=True, **options)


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


def cli(*arguments, ranks=None, status=0, timeout=120, **options):
    with started(command(*arguments, ranks=ranks), **options) as process:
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


def status_of(folder):
    path = Path(folder, "status.json")
    return json.loads(path.read_text()) if path.exists() else {}


def wait_until_stepping(folder):
    wait_for(
        lambda: (path := Path(folder, "diagnostics.csv")).exists() and path.stat().st_size > 2000
    )


def files_of(folder, kind="snapshots"):
    return sorted(Path(folder, kind).glob("step-*.h5"))


def field_in(path):
    with h5py.File(path, "r") as file:
        return file["u"][...]


def final_field(folder):
    return field_in(files_of(folder)[-1])


def rows_of(folder):
    return np.genfromtxt(Path(folder, "diagnostics.csv"), delimiter=",", names=True, ndmin=1)


def contents(folder):
    """A digest of every file, to show that nothing has changed."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def assert_same_run(folder, unbroken):
    """Bit for bit, with every row and snapshot there exactly once."""
    assert [path.name for path in files_of(folder)] == [path.name for path in files_of(unbroken)]
    for ours, theirs in zip(files_of(folder), files_of(unbroken), strict=True):
        assert np.array_equal(field_in(ours), field_in(theirs)), ours
    ours, theirs = rows_of(folder), rows_of(unbroken)
    for name in ("step", "time", "mass", "energy"):
        assert np.array_equal(ours[name], theirs[name]), name
