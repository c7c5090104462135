"""An SVM4 step on all ranks against one."""

import time

from mpi4py import MPI

from benchmarks.timing import in_turn, repeated, simulation

WORLD = MPI.COMM_WORLD


def compare(n: int, steps: int, rounds: int) -> None:
    alone = simulation(n, n, comm=MPI.COMM_SELF) if WORLD.rank == 0 else None

    def one() -> None:
        if alone:
            repeated(alone.step, steps)()
        waiting = WORLD.Ibarrier()
        while not waiting.Test():
            time.sleep(1e-4 if alone else 1e-3)  # a spinning rank would slow the working one

    seconds = in_turn({"one": one, "all": repeated(simulation(n, n).step, steps)}, rounds)
    if alone:
        print(
            f"{n}²: {1e3 * seconds['one'] / steps:.1f} ms on one rank, "
            f"{1e3 * seconds['all'] / steps:.1f} ms on {WORLD.size}: "
            f"{seconds['one'] / seconds['all']:.2f} times as fast"
        )


if __name__ == "__main__":
    compare(512, 10, 21)
    compare(2048, 1, 15)
