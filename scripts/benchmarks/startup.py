"""How soon the command line answers, a run steps, and a huge grid is planned."""

import time

from pdrlogse.spectral.transform import plan_lines
from support.processes import cli

from benchmarks.timing import in_turn
from pdrlogse.runtime.arrays import aligned_zeros


def one_step() -> None:
    cli("run", "--out", "startup", "--overwrite", "--set", "time.end=0.01")


def main() -> None:
    seconds = in_turn({"--help": lambda: cli("--help"), "run": one_step}, 7)
    print(f"--help: {seconds['--help']:.2f} s")
    print(f"the default case for one step, from launch to exit: {seconds['run']:.2f} s")
    for lines, length in ((8, 2**16), (8, 100_003), (1, 2**24)):
        arrays = [aligned_zeros(lines * length).reshape(lines, length) for _ in range(2)]
        start = time.perf_counter()
        plan_lines(*arrays, -1)
        print(f"planning lines of {length} points: {time.perf_counter() - start:.3f} s")


if __name__ == "__main__":
    main()
