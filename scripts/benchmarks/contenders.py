"""Ways to carry `pendulum-2d` to t = 1 in a number of steps, each as a process of its own."""

import json
import os
import re
import shutil
import string
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from support.processes import command, finish, started

Contender = Callable[[int, int], tuple[float, np.ndarray]]  # (steps, ranks) to (seconds, field)

DEDALUS_PYTHON = os.environ.get("DEDALUS_PYTHON", sys.executable)


def _seconds(words: list[str]) -> float:
    with started(words) as process:
        return float(re.search(r"stepping: (\S+)", finish(process, timeout=3600))[1])


def in_python(kind: str, settings: dict[str, Any], python: str = sys.executable) -> Contender:
    def run(steps: int, ranks: int) -> tuple[float, np.ndarray]:
        words = command(
            kind, steps, json.dumps(settings), ranks=ranks, program=("-m", "benchmarks.steppers")
        )
        words[words.index(sys.executable)] = python
        return _seconds(words), np.load("result.npy")

    return run


def has_dedalus() -> bool:
    probe = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('dedalus'))"
    return subprocess.run([DEDALUS_PYTHON, "-c", probe], check=False).returncode == 0


def has_xmds() -> bool:
    return bool(shutil.which("xmds2"))


def xmds(algorithm: str) -> Contender:
    """For the adaptive ARK45, `steps` sets the tolerance: steps⁻⁴."""

    def run(steps: int, ranks: int) -> tuple[float, np.ndarray]:
        import h5py

        name = f"{algorithm}_{steps}_{ranks}"
        control = f'tolerance="{steps**-4.0}"' if algorithm == "ARK45" else f'steps="{steps}"'
        program = ["mpirun", "-n", str(ranks), f"./{name}"]
        if not Path(name).exists():
            template = string.Template(Path(__file__).with_name("pendulum.xmds").read_text())
            driver = '<driver name="distributed-mpi"/>' * (ranks > 1)
            text = template.substitute(
                name=name, algorithm=algorithm, control=control, driver=driver
            )
            Path(f"{name}.xmds").write_text(text)
            with started(["xmds2", f"{name}.xmds"], {"PATH": os.defpath}) as build:
                finish(build)
        seconds = _seconds(program)
        with h5py.File("result.h5") as file:
            return seconds, file["1/uR"][...] + 1j * file["1/uI"][...]

    return run
