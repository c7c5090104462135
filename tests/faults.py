"""Failing system calls, which strace injects into a real run."""

import subprocess
from pathlib import Path

import pytest
from support.processes import command, finish, started


def traced(calls, *options, paths=()):
    """The words that start a program, and list its `calls` on `paths` in files named trace.PID."""
    if subprocess.run("strace -o /dev/null true", shell=True, capture_output=True).returncode:
        pytest.skip("strace is not installed, or may not trace")
    # It matches a name as the program gives it, and a descriptor by its full path.
    names = [f"--trace-path={name}" for path in paths for name in (path, Path(path).absolute())]
    words = ["strace", "--seccomp-bpf", "-ff", "-y", "--quiet=all", "--output=trace"]
    return [*words, f"--trace={calls}", *names, *options]


def injecting(calls, fault, *paths):
    """`fault` is as for strace: error=EIO:when=3 fails the third of the calls."""
    return traced(calls, f"--inject={calls}:{fault}", paths=paths)


def calls_traced():
    """The lines of each process and thread that has some."""
    return [lines for path in Path().glob("trace.*") if (lines := path.read_text().splitlines())]


def on_one_of_two_ranks(through, *arguments, rank=1, status):
    """Run a command line, with one rank started `through` some words."""
    first, second = ([*(through if rank == r else []), *command(*arguments)] for r in (0, 1))
    with started(["mpirun", "-n", "1", *first, ":", "-n", "1", *second]) as process:
        output = finish(process, status, timeout=60)
    assert "Traceback" not in output, output
    assert output.count("Error:") == bool(status), output
    return output
