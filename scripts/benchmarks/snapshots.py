"""Writing and opening many small snapshots, against the baseline of the section `release`."""

import statistics
import tempfile
from pathlib import Path

from support.processes import command, finish, started

from benchmarks.release import BASELINE, unpacked_baseline

ROUNDS, IN_A_TURN, MANY = 7, 400, 5000

# Both use the public interface only.
_WRITE = """
import sys, pdrlogse
from mpi4py import MPI
name, folder, count = sys.argv[1:]
points = [256] if name.endswith("1d") else [32, 32]
changes = {"time.step": 0.01, "time.end": int(count) / 100, "output.snapshot_every": 0.01}
case = pdrlogse.load_case(name, changes | {"grid.points": points})
result = pdrlogse.run(case, folder, quiet=True)
if MPI.COMM_WORLD.rank == 0:
    print(result.seconds["output"] / int(count))
"""
_OPEN = """
import sys, time
start = time.perf_counter()
from pdrlogse import open_run
imported = time.perf_counter()
count = open_run(sys.argv[1]).time.size
seconds = time.perf_counter() - imported
print(f"{count} in {seconds:.2f} s, after {imported - start:.2f} s of imports")
"""


def said_by(program: str, *arguments: object, environment: dict, ranks: int | None = None) -> str:
    with started(command(*arguments, ranks=ranks, program=("-c", program)), environment) as process:
        return finish(process, timeout=600).splitlines()[0]


def main() -> None:
    old = unpacked_baseline()
    # Nothing is removed before the end, as freshly freed inodes slow ext4 down.
    with tempfile.TemporaryDirectory(dir=".") as scratch:

        def seconds_each(name: str, count: int, environment: dict, ranks: int | None) -> float:
            folder = tempfile.mkdtemp(dir=scratch)
            return float(said_by(_WRITE, name, folder, count, environment=environment, ranks=ranks))

        for name, ranks in (("pendulum-1d", None), ("pendulum-2d", None), ("pendulum-2d", 2)):
            turns = [
                [seconds_each(name, IN_A_TURN, one, ranks) for one in (old, {})]
                for _ in range(ROUNDS)
            ]
            ratio = statistics.median(now / before for before, now in turns)
            cost = 1e3 * statistics.median(now for _, now in turns)
            print(f"{name}, {ranks or 1} rank(s): {ratio:.2f} of {BASELINE} ({cost:.2f} ms each)")

        cache = {"PDRLOGSE_CACHE_DIR": str(Path(scratch, "cache").resolve())}
        for writer, environment in (("this checkout", {}), (BASELINE, old)):
            folder = tempfile.mkdtemp(dir=scratch)
            said_by(_WRITE, "pendulum-1d", folder, MANY, environment=environment)
            for turn in ("first", "second"):
                print(
                    f"Written by {writer}, {turn} opening:",
                    said_by(_OPEN, folder, environment=cache),
                )


if __name__ == "__main__":
    main()
