"""An SVM4 step on the two nodes of the tests' cluster, with their link at several rates.

The model is set from one rank, from two on one node, and from the free link. It then predicts the
limited links.
"""

import collections
import contextlib
import statistics
import subprocess
from collections.abc import Callable

from support.cluster import Cluster, Unavailable, running_cluster
from support.processes import command, started

from benchmarks.scaling import Machine, step_seconds, traffic

SIDE, WARM_UP, ROUNDS = 1024, 4, 21
SENT = traffic(SIDE, 2, 2).bytes_between
LOADS = (0.5, 1, 2)  # the time to send a step's bytes, over that of a step on the free link
FRAME_OVER_DATA = 1514 / 1448  # on Ethernet, with TCP's headers

_WORKER = f"""
import os, sys, time, pdrlogse
from mpi4py import MPI
rank, cores = MPI.COMM_WORLD.rank, sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, [cores[rank % len(cores)]])
simulation = pdrlogse.Simulation(pdrlogse.load_case("pendulum-2d", {{"grid.points": [{SIDE}] * 2}}))
for _ in sys.stdin:
    simulation.step()  # an idle connection starts slowly
    start = time.perf_counter()
    simulation.step()
    simulation.step()
    if rank == 0:
        print((time.perf_counter() - start) / 2, flush=True)
"""


class Jobs:
    """Each rate gets a job of its own, since TCP remembers the rate that it has met."""

    def __init__(self, cluster: Cluster, stack: contextlib.ExitStack) -> None:
        self._cluster, self._stack = cluster, stack
        cluster("salloc", "--no-shell", "--nodes=2", "--ntasks=4")
        self._allocation = cluster("squeue", "--noheader", "--format=%A")

    def start(self, ranks: int, nodes: int, worker: str = _WORKER) -> subprocess.Popen:
        launch = [f"--jobid={self._allocation}", "--overlap", "--mpi=pmix", "--unbuffered"]
        launch += [f"--nodes={nodes}", f"--ntasks={ranks}"]
        words = [*self._cluster.on(), "srun", *launch, *command(program=("-c", worker))]
        environment = self._cluster.environment | {"OMPI_MCA_mpi_yield_when_idle": "0"}
        return self._stack.enter_context(started(words, environment, stdin=subprocess.PIPE))

    def time_step(self, job: subprocess.Popen, link_seconds: float = 0) -> float:
        """On a link that needs `link_seconds` for a step's bytes, or on the free one."""
        return float(self.ask(job, link_seconds and FRAME_OVER_DATA * SENT / link_seconds))

    def ask(self, job: subprocess.Popen, bytes_per_second: float) -> str:
        """The job's next line, with the link limited to this rate unless it is 0."""
        self._cluster.limit_links(bytes_per_second)
        print(file=job.stdin, flush=True)
        return job.stdout.readline() or job.stderr.read()


def measure(jobs: Jobs) -> None:
    unlimited = {"one": jobs.start(1, 1), "two": jobs.start(2, 1), "free": jobs.start(2, 2)}
    limited = {load: jobs.start(2, 2) for load in LOADS}
    times = collections.defaultdict(list)
    for _ in range(WARM_UP + ROUNDS):
        for name, job in unlimited.items():
            times[name].append(jobs.time_step(job))
        # The rates follow the machine's speed, which drifts.
        times["link"].append(lately := statistics.median(times["free"][-5:]))
        for load, job in limited.items():
            times[load].append(jobs.time_step(job, load * lately))
    seconds = {name: statistics.median(all_[WARM_UP:]) for name, all_ in times.items()}

    one, two, free = seconds["one"], seconds["two"], seconds["free"]
    machine = Machine(one / SIDE**2, (two - one / 2) / SENT, (free - one / 2) / SENT, 0, 0)
    print(
        f"{SIDE}²: {1e3 * one:.0f} ms on one rank, {1e3 * two:.0f} on two, and {1e3 * free:.0f} on "
        f"two nodes with a free link.\nThat is {1e9 * machine.point:.0f} ns a point, "
        f"{1e9 * machine.byte_within:.2f} ns a byte within a node, and "
        f"{1e9 * machine.byte_between:.2f} ns a byte between nodes."
    )
    for load in LOADS:
        link = load * seconds["link"]
        predicted = step_seconds(machine._replace(byte_on_link=link / SENT), SIDE, 2, 2)
        print(
            f"At {SENT / link / 1e6:.0f} MB/s the bytes need {1e3 * link:.0f} ms "
            f"({link / free:.2f} free steps), and a step takes {1e3 * seconds[load]:.0f} ms "
            f"({seconds[load] / free:.2f}). The model gives {1e3 * predicted:.0f} ms, "
            f"{predicted / seconds[load] - 1:+.0%}."
        )


def on_two_nodes(task: Callable[[Jobs], None]) -> None:
    try:
        with running_cluster() as cluster, contextlib.ExitStack() as stack:
            task(Jobs(cluster, stack))
    except Unavailable as error:
        print(f"Skipped: {error}.")


if __name__ == "__main__":
    on_two_nodes(measure)
