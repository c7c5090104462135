"""An SVM4 step on all ranks against one. Shared cores differ in speed, so each has its turn."""

import functools
import statistics
import time

from mpi4py import MPI

from benchmarks.timing import in_turn, repeated, simulation

WORLD = MPI.COMM_WORLD


def compare(n: int, steps: int, rounds: int) -> None:
    alone = repeated(simulation(n, n, comm=MPI.COMM_SELF).step, steps)

    def alone_on(*ranks: int) -> None:
        if WORLD.rank in ranks:
            alone()
        waiting = WORLD.Ibarrier()
        while not waiting.Test():
            time.sleep(2e-4)  # a spinning rank would slow the working one

    ranks = range(WORLD.size)
    tasks = {f"rank {rank}": functools.partial(alone_on, rank) for rank in ranks}
    tasks["side by side"] = functools.partial(alone_on, *ranks)
    seconds = in_turn(tasks | {"all": repeated(simulation(n, n).step, steps)}, rounds)
    one = statistics.mean(seconds[f"rank {rank}"] for rank in ranks)
    if WORLD.rank == 0:
        print(
            f"{n}²: {1e3 * one / steps:.1f} ms on one rank, "
            f"{1e3 * seconds['all'] / steps:.1f} ms on {WORLD.size}: "
            f"{one / seconds['all']:.2f} times as fast. Independent runs side by side gain "
            f"{WORLD.size * one / seconds['side by side']:.2f}."
        )


if __name__ == "__main__":
    compare(512, 10, 31)
    compare(1024, 3, 31)
    compare(2048, 1, 31)
