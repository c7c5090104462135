"""What one rank sends in a usual SVM4 step, counted in real runs, and a scaling model from it."""

import ctypes
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from support.processes import ENVIRONMENT, command, finish, started

NAMES = ("transposes", "messages", "bytes", "allreduces", "other calls")
POINTS = 512

# The model's machine: 32 ranks a node behind one 100 Gbit/s link.
LATENCY, NODE_BANDWIDTH, RANKS_PER_NODE, SECONDS_PER_POINT = 2e-6, 12.5e9, 32, 170e-9


def count(most_ranks: int = 64) -> dict[int, dict[str, int]]:
    library = Path("count_calls.so").resolve()
    source = Path(__file__).with_name("count_calls.c")
    subprocess.run(
        ["mpicc", "-shared", "-fPIC", source, "-o", library], env=ENVIRONMENT, check=True
    )
    words = command("--count", library, ranks=most_ranks, program=("-m", "benchmarks.traffic"))
    words[3:3] = ["env", f"LD_PRELOAD={library}"]
    with started(words, {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}) as job:
        finish(job, timeout=800)
    return {int(ranks): row for ranks, row in json.loads(Path("traffic.json").read_text()).items()}


def _count_in_this_job(library: str) -> None:
    """Runs on the first 2, 4, 8 … ranks, reading the counters as each step begins."""
    from mpi4py import MPI

    import pdrlogse
    from pdrlogse.driver import control
    from pdrlogse.simulation.stepper import Stepper

    control.TICK = math.inf  # on a slow machine, every step would carry a report's reductions

    counters = (ctypes.c_longlong * len(NAMES)).in_dll(ctypes.CDLL(library), "counts")
    readings, step = [], Stepper.step
    Stepper.step = lambda *arguments: (readings.append(list(counters)), step(*arguments))
    world, table = MPI.COMM_WORLD, {}
    for ranks in (2**power for power in range(1, world.size.bit_length())):
        comm = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
        if comm != MPI.COMM_NULL:
            readings.clear()
            case = pdrlogse.load_case("pendulum-2d", {"time.end": 0.08})
            pdrlogse.run(case, "traffic", overwrite=True, comm=comm, quiet=True)
            # The least, as some steps also sample the error or write output.
            table[ranks] = dict(zip(NAMES, np.diff(readings, axis=0).min(0).tolist(), strict=True))
        waiting = world.Ibarrier()
        while not waiting.Test():
            time.sleep(0.05)
    if world.rank == 0:
        Path("traffic.json").write_text(json.dumps(table))


def modelled_step(points: float, ranks: int) -> float:
    """Seconds, with messages sent one after another and nothing overlapped."""
    sent = 16 * 16 * points / ranks * (1 - 1 / ranks)
    calls = 8 * (ranks - 1) + 3 * math.log2(ranks)
    bandwidth = NODE_BANDWIDTH / RANKS_PER_NODE
    return SECONDS_PER_POINT * points / ranks + calls * LATENCY + sent / bandwidth


def main() -> None:
    print(f"{POINTS}², each rank, each step\n{'ranks':>6}", *(f"{name:>12}" for name in NAMES))
    for ranks, row in count().items():
        print(f"{ranks:>6}", *(f"{value:>12}" for value in row.values()))
    print("A model, not a measurement: ms a step\n ranks   8192² in all   512² a rank")
    for ranks in (64, 128, 256, 512, 1024):
        strong, weak = modelled_step(8192**2, ranks), modelled_step(512**2 * ranks, ranks)
        print(f"{ranks:>6}{1e3 * strong:>15.0f}{1e3 * weak:>14.0f}")


if __name__ == "__main__":
    _count_in_this_job(sys.argv[2]) if "--count" in sys.argv else main()
