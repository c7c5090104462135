"""Weak scaling of SVM4 to the two nodes of the tests' cluster, with strips and without.

Each node has 2048² points of the default case's spacing. The yardstick is one such box on each of
two busy cores. The model is set from that and from the free link without strips, and then predicts
the runs on strips.
"""

import collections
import contextlib
import statistics
import subprocess
from typing import NamedTuple

from support.cluster import Unavailable, running_cluster

from benchmarks.nodes import FRAME_OVER_DATA, Jobs
from benchmarks.scaling import Machine, strip_seconds, strip_traffic

SIDE, WARM_UP, ROUNDS = 2048, 1, 7
GIGABIT = 1e9 / 8  # bytes a second
WHOLE_BYTES = 16 * 16 * SIDE**2 // 2  # that a node sends without strips

_WORKER = """
import os, sys, time, pdrlogse
from mpi4py import MPI
from pathlib import Path
world, cores, (nx, ny, strips) = MPI.COMM_WORLD, sorted(os.sched_getaffinity(0)), {}
os.sched_setaffinity(0, [cores[world.rank % len(cores)]])
def resident(key):
    return 1024 * int(Path("/proc/self/status").read_text().split(key + ":")[1].split()[0])
def simulation_on(nx, ny):
    grid = dict(points=[nx, ny], bounds=[[-nx / 32, nx / 32], [-ny / 32, ny / 32]])
    case = pdrlogse.load_case("pendulum-2d", dict(grid=grid | dict(strips=strips or 1)))
    return pdrlogse.Simulation(case, comm=world if strips else MPI.COMM_SELF)
with simulation_on(256, 64) as small:
    small.step()
interpreter, simulation = resident("VmRSS"), simulation_on(nx, ny)
while True:
    asked = world.Ibarrier() if world.rank or sys.stdin.readline() else world.Abort()
    while not asked.Test():  # so that it leaves the cores to the other jobs
        time.sleep(0.02)
    world.Barrier()
    start = time.perf_counter()
    simulation.step()
    seconds = world.allreduce(time.perf_counter() - start) / 2
    if world.rank == 0:
        print(seconds, (resident("VmHWM") - interpreter) / ny**2, flush=True)
"""


class Contender(NamedTuple):
    strips: int  # 0 for a box of its own on each rank
    rate: float = 0  # of the link, or 0 for no limit


CONTENDERS = {
    "one of two busy cores": Contender(0),
    "whole box, free link": Contender(1),
    "whole box, 1 Gbit/s": Contender(1, GIGABIT),
    "strips, free link": Contender(2),
    "strips, 1 Gbit/s": Contender(2, GIGABIT),
    "strips, 100 Mbit/s": Contender(2, GIGABIT / 10),
}


def _start(jobs: Jobs, contender: Contender) -> subprocess.Popen:
    shape = (2 * SIDE if contender.strips else SIDE, SIDE, contender.strips)
    return jobs.start(2, 2, _WORKER.format(shape))


def measure(jobs: Jobs) -> None:
    running = {name: _start(jobs, contender) for name, contender in CONTENDERS.items()}
    times, memory = collections.defaultdict(list), {}
    for _ in range(WARM_UP + ROUNDS):
        for name, job in running.items():
            seconds, memory[name] = map(float, jobs.ask(job, CONTENDERS[name].rate).split())
            times[name].append(seconds)
    seconds = {name: statistics.median(all_[WARM_UP:]) for name, all_ in times.items()}
    one, free = seconds["one of two busy cores"], seconds["whole box, free link"]
    machine = Machine(one / SIDE**2, 0, (free - one) / WHOLE_BYTES, 0, 0)
    sent = strip_traffic((2 * SIDE, SIDE), 2, 2).bytes_between
    print(f"{1e9 * machine.point:.0f} ns a point. A strip sends {sent / 1e6:.1f} MB in a step.")
    print(f"{'':<24}{'ms a step':>10}{'efficiency':>12}{'bytes a point':>15}{'model':>8}")
    for name, (strips, rate) in CONTENDERS.items():
        row = f"{name:<24}{1e3 * seconds[name]:>10.0f}{one / seconds[name]:>12.2f}{memory[name]:>15.0f}"
        if strips == 2:
            linked = machine._replace(byte_on_link=rate and FRAME_OVER_DATA / rate)
            row += f"{strip_seconds(linked, (2 * SIDE, SIDE), 2, 2) / seconds[name] - 1:>+8.0%}"
        print(row)


def main() -> None:
    try:
        with running_cluster() as cluster, contextlib.ExitStack() as stack:
            measure(Jobs(cluster, stack))
    except Unavailable as error:
        print(f"Skipped: {error}.")


if __name__ == "__main__":
    main()
