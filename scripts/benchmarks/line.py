"""1-D, where the cost of each Python call counts."""

import time

from helpers import cli, status_of
from reference import Plain, PlainSvm

from benchmarks.timing import in_turn, repeated, simulation


def main() -> None:
    ours = simulation(1024)
    plain = PlainSvm(Plain(ours.case), ours.gather(), ours.case.time.step)
    seconds = in_turn({"ours": repeated(ours.step, 100), "plain": repeated(plain.step, 100)}, 40)
    print(
        f"1024 points: {1e4 * seconds['ours']:.0f} µs a step, plain NumPy {1e4 * seconds['plain']:.0f} µs: "
        f"{seconds['plain'] / seconds['ours']:.1f} times as fast"
    )
    start = time.perf_counter()
    cli("run", "resting-pair-1d", "--out", "line", "--overwrite")
    whole, parts = time.perf_counter() - start, status_of("line")["seconds"]
    stepping = parts["stepping"]
    print(
        f"resting-pair-1d, a row at each of 100,000 steps and 201 snapshots: stepping {stepping:.1f} s, "
        f"with output {1 + parts['output'] / stepping:.2f} times that, the whole process {whole / stepping:.2f}"
    )


if __name__ == "__main__":
    main()
