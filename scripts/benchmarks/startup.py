"""How soon the command line answers, a run steps, and a huge grid is planned."""

import time

from support.processes import cli

from benchmarks.timing import in_turn
from pdrlogse.backends.compiled.line_fft import FORWARD, LineFft


def one_step() -> None:
    cli("run", "--out", "startup", "--overwrite", "--set", "time.end=0.01")


def main() -> None:
    seconds = in_turn({"--help": lambda: cli("--help"), "run": one_step}, 7)
    print(f"--help: {seconds['--help']:.2f} s")
    print(f"the default case for one step, from launch to exit: {seconds['run']:.2f} s")
    for length in (720, 2**16, 100_003, 2**24):
        start = time.perf_counter()
        LineFft(length, FORWARD)
        print(f"planning lines of {length} points: {time.perf_counter() - start:.3f} s")


if __name__ == "__main__":
    main()
