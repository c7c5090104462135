"""Ways to carry `pendulum-2d` to t = 1 in a number of steps, each as a process of its own.

This module is also that process, for pdrlogse, plain NumPy and Dedalus. It prints the seconds
spent stepping and leaves the field in result.npy.
"""

import json
import os
import re
import shutil
import string
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from helpers import command, finish, started

Contender = Callable[[int, int], tuple[float, np.ndarray]]  # (steps, ranks) to (seconds, field)

DEDALUS_PYTHON = os.environ.get("DEDALUS_PYTHON", sys.executable)


def _seconds(words: list[str]) -> float:
    with started(words) as process:
        return float(re.search(r"stepping: (\S+)", finish(process, timeout=3600))[1])


def in_python(kind: str, settings: dict[str, Any], python: str = sys.executable) -> Contender:
    def run(steps: int, ranks: int) -> tuple[float, np.ndarray]:
        words = command(kind, steps, json.dumps(settings), ranks=ranks, program=("-m", __name__))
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


def _pdrlogse(steps: int, settings: dict[str, Any]) -> tuple[float, np.ndarray | None]:
    import pdrlogse

    case = pdrlogse.load_case("pendulum-2d", settings | {"time.step": 1 / steps})
    with pdrlogse.Simulation(case) as simulation:
        simulation._solver.warm_up()
        start = time.perf_counter()
        simulation.advance(1)
        return time.perf_counter() - start, simulation.gather()


def _numpy(steps: int, settings: dict[str, Any]) -> tuple[float, np.ndarray]:
    from reference import Plain, PlainSvm

    import pdrlogse

    with pdrlogse.Simulation("pendulum-2d") as simulation:
        scheme = PlainSvm(Plain(simulation.case), simulation.gather(), 1 / steps)
    start = time.perf_counter()
    u = scheme.advance(steps)
    return time.perf_counter() - start, u


def _dedalus(steps: int, settings: dict[str, Any]) -> tuple[float, np.ndarray | None]:
    from dedalus import public

    plane = public.CartesianCoordinates("x", "y")
    layout = public.Distributor(plane, dtype=complex)
    axes = [public.ComplexFourier(axis, size=512, bounds=(-16, 16)) for axis in plane.coords]
    psi = layout.Field(name="psi", bases=axes)
    x, y = layout.local_grids(*axes)
    psi["g"] = np.exp(-(y**2) / 2) * (np.exp(-((x + 2) ** 2) / 2) + np.exp(-((x - 2) ** 2) / 2))
    psi["g"] /= np.pi**0.25
    equation = public.IVP([psi])
    equation.add_equation(
        (1j * public.dt(psi) + public.lap(psi), -2 * psi * np.log(1e-12 + np.absolute(psi)))
    )
    integrator = equation.build_solver(public.RK443)
    clock = []
    for _ in range(steps):
        integrator.step(1 / steps)
        clock.append(time.perf_counter())
    u = psi.allgather_data("g")
    # The first step factorises, so it is counted at the price of the others.
    return (clock[-1] - clock[0]) * steps / (steps - 1), None if layout.comm.rank else u


if __name__ == "__main__":
    solve = {"pdrlogse": _pdrlogse, "numpy": _numpy, "dedalus": _dedalus}[sys.argv[1]]
    took, field = solve(int(sys.argv[2]), json.loads(sys.argv[3]))
    if field is not None:
        np.save("result.npy", field)
        print(f"stepping: {took}")
