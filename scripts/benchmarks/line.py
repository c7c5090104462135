"""1-D, where the cost of each Python call counts."""

import time

from support.folders import status_of
from support.plain import Plain, PlainSvm
from support.processes import cli

from benchmarks.timing import in_turn, repeated, simulation


def main() -> None:
    ours = simulation(1024)
    plain = PlainSvm(Plain(ours.case), ours.gather(), ours.case.time.step)
    seconds = in_turn({"ours": repeated(ours.step, 100), "plain": repeated(plain.step, 100)}, 40)
    fast, slow = (1e4 * seconds[name] for name in ("ours", "plain"))
    print(f"1024 points: {fast:.0f} µs a step, plain NumPy {slow:.0f} µs: {slow / fast:.1f} times")
    start = time.perf_counter()
    cli("run", "resting-pair-1d", "--out", "line", "--overwrite")
    whole, parts = time.perf_counter() - start, status_of("line")["seconds"]
    stepping = parts["stepping"]
    print(
        "resting-pair-1d, with 100,000 rows and 201 snapshots: "
        f"stepping {stepping:.1f} s, with output {1 + parts['output'] / stepping:.2f} times that, "
        f"from launch to exit {whole / stepping:.2f} times"
    )


if __name__ == "__main__":
    main()
