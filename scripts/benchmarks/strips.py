"""Weak scaling of SVM4 to the two nodes of the tests' cluster, with strips and without.

Each node has 2048² points of the default case's spacing. The yardstick is one such box on each of
two busy cores, by the mean of their times. Coupled ranks wait for the slower core, so the model is
set from that one's time and from the free link without strips. It then predicts the runs on strips.
"""

import collections
import statistics
import subprocess
from typing import NamedTuple

from benchmarks.nodes import FRAME_OVER_DATA, Jobs, on_two_nodes
from benchmarks.scaling import Machine, strip_seconds, strip_traffic

SIDE, ROUNDS = 2048, 13  # so that no later step samples its error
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
    both = world.allgather(time.perf_counter() - start)
    if world.rank == 0:
        print(sum(both) / 2, max(both), (resident("VmHWM") - interpreter) / ny**2, flush=True)
"""


class Contender(NamedTuple):
    strips: int  # 0 for a box of its own on each rank
    rate: float = 0  # of the link, or 0 for no limit
    every: int = 1  # rounds, of which it runs in one


YARDSTICK, FREE = "one of two busy cores", "whole box, free link"
CONTENDERS = {
    "strips, free link": Contender(2),
    "strips, 1 Gbit/s": Contender(2, GIGABIT),
    YARDSTICK: Contender(0),
    FREE: Contender(1, every=3),
    "whole box, 1 Gbit/s": Contender(1, GIGABIT, every=6),
    "strips, 100 Mbit/s": Contender(2, GIGABIT / 10, every=3),
}


def _start(jobs: Jobs, contender: Contender) -> subprocess.Popen:
    shape = (2 * SIDE if contender.strips else SIDE, SIDE, contender.strips)
    return jobs.start(2, 2, _WORKER.format(shape))


def measure(jobs: Jobs) -> None:
    running = {name: _start(jobs, contender) for name, contender in CONTENDERS.items()}
    times, slower, memory = collections.defaultdict(dict), {}, {}
    for job in running.values():
        jobs.ask(job, 0)  # the first step compiles, and samples its error
    for turn in range(ROUNDS):
        for name, contender in CONTENDERS.items():
            if turn % contender.every == 0:
                answer = jobs.ask(running[name], contender.rate)
                times[name][turn], slower[name, turn], memory[name] = map(float, answer.split())
    # The machine's speed drifts, so each time counts as a ratio to the yardstick of its round.
    ratios = {
        name: [t / times[YARDSTICK][turn] for turn, t in times[name].items()] for name in times
    }
    one = statistics.median(times[YARDSTICK].values())
    seconds = {name: one * statistics.median(ratios[name]) for name in times}
    lag = statistics.mean(slower[YARDSTICK, turn] / t for turn, t in times[YARDSTICK].items())
    machine = Machine(lag * one / SIDE**2, 0, (seconds[FREE] - lag * one) / WHOLE_BYTES, 0, 0)
    sent = strip_traffic((2 * SIDE, SIDE), 2, 2).bytes_between
    print(
        f"The slower core takes {lag:.2f} times the mean, or {1e9 * machine.point:.0f} ns a point."
    )
    print(f"A strip sends {sent / 1e6:.1f} MB in a step.")
    print(f"{'':<24}ms a step  efficiency         range  bytes a point   model")
    for name, contender in CONTENDERS.items():
        row = f"{name:<24}{1e3 * seconds[name]:>9.0f}{one / seconds[name]:>12.2f}"
        row += f"{1 / max(ratios[name]):>6.2f} to {1 / min(ratios[name]):.2f}{memory[name]:>15.0f}"
        if contender.strips == 2:
            linked = machine._replace(
                byte_on_link=contender.rate and FRAME_OVER_DATA / contender.rate
            )
            row += f"{strip_seconds(linked, (2 * SIDE, SIDE), 2, 2) / seconds[name] - 1:>+8.0%}"
        print(row)


if __name__ == "__main__":
    on_two_nodes(measure)
