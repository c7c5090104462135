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
from typing import Any, NamedTuple

import numpy as np
from support.processes import ENVIRONMENT, command, finish, started

NAMES = (
    *("messages", "bytes within", "bytes between", "barriers", "reductions", "gathers"),
    *("transfers", "wildcards", "other calls"),
)
POINTS = 512


class Placement(NamedTuple):
    ranks: int
    nodes: int
    shares_memory: bool = True
    backend: str = "compiled"
    strips: int = 1


PLACEMENTS = [
    *(Placement(2, nodes) for nodes in (1, 2)),
    *(Placement(8, 2, shares_memory) for shares_memory in (True, False)),
    *(Placement(64, nodes) for nodes in (1, 2, 4)),
]
LONG_BOX = {"grid.points": [8192, 32], "grid.bounds": [[-256, 256], [-8, 8]]}
ON_STRIPS = [
    *(Placement(ranks, ranks, strips=ranks) for ranks in (2, 4, 16, 64)),
    *(Placement(64, nodes, strips=nodes) for nodes in (2, 8)),
]


def count_steps(placements: list[Placement], changes: dict[str, Any]) -> list[dict[str, list[int]]]:
    """For each placement, the counts of each step of `pendulum-2d` with these changes."""
    library = Path("count_calls.so").resolve()
    source = Path(__file__).with_name("count_calls.c")
    subprocess.run(
        ["mpicc", "-shared", "-fPIC", source, "-o", library], env=ENVIRONMENT, check=True
    )
    ranks, order = max(one.ranks for one in placements), json.dumps([placements, changes])
    words = command("--count", library, order, ranks=ranks, program=("-m", "benchmarks.traffic"))
    words[3:3] = ["env", f"LD_PRELOAD={library}"]
    with started(words, {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}) as job:
        finish(job, timeout=800)
    return json.loads(Path("traffic.json").read_text())


def count(placements: list[Placement]) -> dict[Placement, dict[str, int]]:
    """The least of each count, as some steps also sample the error."""
    tables = zip(placements, count_steps(placements, {"time.end": 0.06}), strict=True)
    return {placement: {name: min(table[name]) for name in table} for placement, table in tables}


def _count_in_this_job(path: str, order: str) -> None:
    """Each placement runs on the first ranks, and the counters are read as each step begins."""
    from mpi4py import MPI

    import pdrlogse
    from pdrlogse.backends import VARIABLE
    from pdrlogse.backends.compiled import transpose
    from pdrlogse.backends.compiled.shared_memory import SWITCH
    from pdrlogse.solver.stepper import Stepper
    from pdrlogse.spectral import halos
    from pdrlogse.workflows.running import control

    library = ctypes.CDLL(path)
    counters = (ctypes.c_longlong * len(NAMES)).in_dll(library, "counts")
    ranks_per_node = ctypes.c_int.in_dll(library, "ranks_per_node")
    transpose.node_of = halos.node_of = lambda comm: comm.rank // ranks_per_node.value
    control.TICK = math.inf  # on a slow machine, every step would carry a report's reductions
    readings, step = [], Stepper.step
    Stepper.step = lambda *arguments: (readings.append(list(counters)), step(*arguments))
    world, tables, (placements, changes) = MPI.COMM_WORLD, [], json.loads(order)
    for placement in map(Placement._make, placements):
        ranks_per_node.value = placement.ranks // placement.nodes
        os.environ |= {SWITCH: str(int(placement.shares_memory)), VARIABLE: placement.backend}
        comm = world.Split(0 if world.rank < placement.ranks else MPI.UNDEFINED)
        if comm != MPI.COMM_NULL:
            readings.clear()
            cut = LONG_BOX | {"grid.strips": placement.strips} if placement.strips > 1 else {}
            case = pdrlogse.load_case("pendulum-2d", changes | cut | {"output.snapshot_every": 1})
            pdrlogse.run(case, "traffic", overwrite=True, comm=comm, quiet=True)
            tables.append(dict(zip(NAMES, np.diff(readings, axis=0).T.tolist(), strict=True)))
            of_the_first_node = comm.allgather(tables[-1]["bytes between"])[: ranks_per_node.value]
            tables[-1]["node's bytes"] = np.sum(of_the_first_node, axis=0).tolist()
        waiting = world.Ibarrier()
        while not waiting.Test():
            time.sleep(0.05)
    if world.rank == 0:
        Path("traffic.json").write_text(json.dumps(tables))


def main() -> None:
    print(f"One rank in one step, on {POINTS}² points, or on strips {LONG_BOX['grid.points']}")
    print(*(f"{name:>13}" for name in (*Placement._fields, *NAMES, "node's bytes")))
    for placement, row in count(PLACEMENTS + ON_STRIPS).items():
        print(*(f"{value!s:>13}" for value in (*placement, *row.values())))


if __name__ == "__main__":
    _count_in_this_job(*sys.argv[2:]) if "--count" in sys.argv else main()
