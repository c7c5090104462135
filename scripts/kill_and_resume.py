"""Kill a 2-rank run at random moments, resume it each time, and compare it with an unbroken one.

.venv/bin/python scripts/kill_and_resume.py [--kills 100] [--seed 0]
"""

import argparse
import os
import random
import signal
import tempfile
import time
from pathlib import Path

from support.folders import assert_same_run
from support.processes import cli, command, descendants, kill, sets, started, wait_for

STEPS_PER_KILL = 40


def half_written(folder: Path) -> set[Path]:
    return set(folder.glob("*/.step-*.partial"))


def strike(process, folder: Path, chance: random.Random) -> bool:
    """Kill the job, or one of its ranks. Returns whether a file was left half written."""
    stale, moment = half_written(folder), chance.random()
    if moment < 0.15:
        time.sleep(chance.uniform(0.1, 1.8))  # while it starts up, or repairs the folder
    else:
        wait_for(lambda: half_written(folder) - stale or process.poll() is not None, pause=0.001)
        time.sleep(chance.uniform(0, 0.15))
        if moment < 0.7:
            wait_for(lambda: half_written(folder) - stale or process.poll() is not None, pause=2e-4)
    assert process.poll() is None, f"the run ended by itself:\n{process.stderr.read()}"
    if chance.random() < 0.25 and (ranks := descendants(process.pid)):
        os.kill(chance.choice(ranks), signal.SIGKILL)
        time.sleep(0.05)
    kill(process)
    return bool(half_written(folder) - stale)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance = random.Random(options.seed)
    settings = {
        "grid.points": [192, 160],
        "time.end": STEPS_PER_KILL * (options.kills + 5) / 100,
        "output.snapshot_every": 0.05,
        "output.checkpoint_every": 0.07,
    }
    with tempfile.TemporaryDirectory() as scratch:
        unbroken, broken = Path(scratch, "unbroken"), Path(scratch, "broken")
        cli("run", "--out", unbroken, *sets(settings), ranks=2, timeout=3600)
        resume = ["run", "--out", broken, "--resume", *sets(settings)]
        # Killed ranks leave Open MPI's own files behind; keep those in the scratch folder too.
        tidy = {"TMPDIR": scratch, "OMPI_MCA_btl_vader_backing_directory": scratch}
        inside = 0
        for _ in range(options.kills):
            with started(command(*resume, ranks=2), tidy) as process:
                inside += strike(process, broken, chance)
        cli(*resume, ranks=2, timeout=3600)
        assert_same_run(broken, unbroken)
        assert "damaged" not in (broken / "run.log").read_text()
        assert not half_written(broken)
    print(
        f"After {options.kills} kills, {inside} inside a write, all output is the unbroken run's."
    )


if __name__ == "__main__":
    main()
