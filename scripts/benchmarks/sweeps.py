"""A sweep: what a second rank gains, what a member costs, and the memory over many members."""

import json
import statistics
import tempfile
import time
from pathlib import Path

from support.processes import cli, command, finish, sets, started

from benchmarks.timing import in_turn

ROUNDS, MANY = 3, 1000
UNEVEN = ["pendulum-1d", "--set=output.snapshot_every=none", "--vary=time.end=10:240:24"]
TINY = {"grid.points": [256], "time.end": 0.05, "output.snapshot_every": 1}


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 2**20


def second_rank(scratch: str) -> None:
    def sweep_on(ranks: int) -> None:
        cli("sweep", *UNEVEN, "--out", tempfile.mkdtemp(dir=scratch), ranks=ranks, timeout=900)

    seconds = in_turn({"one": lambda: sweep_on(1), "two": lambda: sweep_on(2)}, ROUNDS)
    print(
        f"24 uneven 1-D runs, from launch to exit: two ranks are "
        f"{seconds['one'] / seconds['two']:.2f} times as fast as one ({seconds['one']:.1f} s)"
    )


def many_members(scratch: str) -> None:
    out, sizes = Path(tempfile.mkdtemp(dir=scratch)), {}
    vary = f"--vary=initial.gaussians.0.amplitude=0.5:1:{MANY}"
    began = time.perf_counter()
    with started(command("sweep", "pendulum-1d", *sets(TINY), vary, "--out", out)) as process:
        while process.poll() is None:
            if count := len(list(out.glob("members/*"))):
                sizes[count] = resident_megabytes(process.pid)
            time.sleep(0.2)
        finish(process)
    whole = time.perf_counter() - began
    parts = [json.loads(path.read_text())["seconds"] for path in out.glob("members/*/status.json")]
    own = statistics.mean(part["stepping"] + part["output"] for part in parts)
    print(
        f"{MANY} members: each takes {1e3 * whole / MANY:.1f} ms, which is "
        f"{1e3 * (whole / MANY - own):.1f} ms beyond its steps and its output"
    )
    early, late = (max(count for count in sizes if count < last) for last in (MANY // 5, MANY))
    print(f"Resident memory: {sizes[early]:.0f} MiB at {early}, {sizes[late]:.0f} MiB at {late}")


def main() -> None:
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        many_members(scratch)
        second_rank(scratch)


if __name__ == "__main__":
    main()
