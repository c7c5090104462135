"""Ways to carry a case to its end in a number of steps, each as a process of its own."""

import hashlib
import os
import re
import shutil
import string
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomli_w
from support.processes import command, finish, started

import pdrlogse

Contender = Callable[[int, int], tuple[float, np.ndarray]]  # (steps, ranks) to (seconds, field)

DEDALUS_PYTHON = os.environ.get("DEDALUS_PYTHON", sys.executable)
PROCESSOR = os.environ.get("NUMBA_CPU_NAME") or "native"  # XMDS2 is compiled for it, as we are


def _seconds(words: list[str]) -> float:
    with started(words) as process:
        return float(re.search(r"stepping: (\S+)", finish(process, timeout=3600))[1])


def in_python(kind: str, case: pdrlogse.Case, python: str = sys.executable) -> Contender:
    def run(steps: int, ranks: int) -> tuple[float, np.ndarray]:
        Path("case.toml").write_text(tomli_w.dumps(case.to_dict()))
        words = command(kind, steps, ranks=ranks, program=("-m", "benchmarks.steppers"))
        words[words.index(sys.executable)] = python
        return _seconds(words), np.load("result.npy")

    return run


def has_dedalus() -> bool:
    probe = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('dedalus'))"
    return subprocess.run([DEDALUS_PYTHON, "-c", probe], check=False).returncode == 0


def has_xmds() -> bool:
    return bool(shutil.which("xmds2"))


def xmds(algorithm: str, case: pdrlogse.Case) -> Contender:
    """For the adaptive ARK45, `steps` sets the tolerance: steps⁻⁴."""

    def run(steps: int, ranks: int) -> tuple[float, np.ndarray]:
        import h5py

        control = f'tolerance="{steps**-4.0}"' if algorithm == "ARK45" else f'steps="{steps}"'
        driver = '<driver name="distributed-mpi"/>' * (ranks > 1)
        template = string.Template(Path(__file__).with_name("peer.xmds").read_text())
        text = template.safe_substitute(
            _in_xmds(case), algorithm=algorithm, control=control, driver=driver
        )
        name = f"{algorithm}_{PROCESSOR}_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
        if not Path(name).exists():
            Path(f"{name}.xmds").write_text(text.replace("$name", name))
            _build(name)
        seconds = _seconds(["mpirun", "-n", str(ranks), f"./{name}"])
        with h5py.File("result.h5") as file:
            return seconds, file["1/uR"][...] + 1j * file["1/uI"][...]

    return run


def _build(name: str) -> None:
    """For another processor we repeat the commands of XMDS2, since its `cflags` fails in 3.1."""
    with started(["xmds2", "--verbose", f"{name}.xmds"], {"PATH": os.defpath}) as build:
        printed = finish(build)
    for line in re.findall(r"^/\S+ .* -o\S+.*$", printed, re.M) if PROCESSOR != "native" else ():
        with started(line.replace("=native", f"={PROCESSOR}").split()) as build:
            finish(build)


def _in_xmds(case: pdrlogse.Case) -> dict[str, object]:
    """For λ = −1, and Gaussons with real amplitudes."""
    axes = "xyz"[: len(case.grid.points)]

    def gausson(one) -> str:
        squares = " + ".join(f"pow({x} - ({c}), 2)" for x, c in zip(axes, one.center, strict=True))
        phase = " + ".join(f"({k}) * {x}" for x, k in zip(axes, one.wavevector, strict=True))
        return f"{one.amplitude} * exp(-0.5 * ({squares}) + i * ({phase}))"

    grid = zip(axes, case.grid.bounds, case.grid.points, strict=True)
    return {
        "dimensions": "".join(
            f'<dimension name="{x}" domain="({low}, {high})" lattice="{points}"/>'
            for x, (low, high), points in grid
        ),
        "points": " ".join(axes),
        "modes": " ".join(f"k{x}" for x in axes),
        "k2": " + ".join(f"k{x} * k{x}" for x in axes),
        "initial": " + ".join(map(gausson, case.initial.gaussians)),
        "epsilon": case.equation.epsilon,
        "end": case.time.end,
    }
