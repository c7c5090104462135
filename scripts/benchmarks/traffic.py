"""What one rank sends in a usual SVM4 step, counted in real runs.

All ranks are on this machine, and pdrlogse is told that they are on several nodes.
"""

import ctypes
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from support.processes import ENVIRONMENT, command, finish, started

NAMES = ("messages", "bytes within", "bytes between", "barriers", "reductions", "other calls")
POINTS = 512


class Placement(NamedTuple):
    ranks: int
    nodes: int
    shares_memory: bool = True


PLACEMENTS = [
    *(Placement(2, nodes) for nodes in (1, 2)),
    *(Placement(8, 2, shares_memory) for shares_memory in (True, False)),
    *(Placement(64, nodes) for nodes in (1, 2, 4)),
]


def count() -> dict[Placement, dict[str, int]]:
    library = Path("count_calls.so").resolve()
    source = Path(__file__).with_name("count_calls.c")
    subprocess.run(
        ["mpicc", "-shared", "-fPIC", source, "-o", library], env=ENVIRONMENT, check=True
    )
    ranks = max(placement.ranks for placement in PLACEMENTS)
    words = command("--count", library, ranks=ranks, program=("-m", "benchmarks.traffic"))
    words[3:3] = ["env", f"LD_PRELOAD={library}"]
    with started(words, {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}) as job:
        finish(job, timeout=800)
    return dict(zip(PLACEMENTS, json.loads(Path("traffic.json").read_text()), strict=True))


def _count_in_this_job(path: str) -> None:
    """Each placement runs on the first ranks, and the counters are read as each step begins."""
    from mpi4py import MPI

    import pdrlogse
    from pdrlogse.driver import control
    from pdrlogse.runtime.shared_memory import SWITCH
    from pdrlogse.simulation.stepper import Stepper
    from pdrlogse.spectral import decomposition

    library = ctypes.CDLL(path)
    counters = (ctypes.c_longlong * len(NAMES)).in_dll(library, "counts")
    ranks_per_node = ctypes.c_int.in_dll(library, "ranks_per_node")
    decomposition.node_of = lambda comm: comm.rank // ranks_per_node.value
    control.TICK = math.inf  # on a slow machine, every step would carry a report's reductions
    readings, step = [], Stepper.step
    Stepper.step = lambda *arguments: (readings.append(list(counters)), step(*arguments))
    world, table = MPI.COMM_WORLD, []
    for placement in PLACEMENTS:
        ranks_per_node.value = placement.ranks // placement.nodes
        os.environ[SWITCH] = str(int(placement.shares_memory))
        comm = world.Split(0 if world.rank < placement.ranks else MPI.UNDEFINED)
        if comm != MPI.COMM_NULL:
            readings.clear()
            case = pdrlogse.load_case("pendulum-2d", {"time.end": 0.08})
            pdrlogse.run(case, "traffic", overwrite=True, comm=comm, quiet=True)
            # The least, as some steps also sample the error or write output.
            table.append(dict(zip(NAMES, np.diff(readings, axis=0).min(0).tolist(), strict=True)))
        waiting = world.Ibarrier()
        while not waiting.Test():
            time.sleep(0.05)
    if world.rank == 0:
        Path("traffic.json").write_text(json.dumps(table))


def main() -> None:
    print(f"{POINTS}², each rank, each step")
    print(*(f"{name:>13}" for name in (*Placement._fields, *NAMES)))
    for placement, row in count().items():
        print(*(f"{value!s:>13}" for value in (*placement, *row.values())))


if __name__ == "__main__":
    _count_in_this_job(sys.argv[2]) if "--count" in sys.argv else main()
