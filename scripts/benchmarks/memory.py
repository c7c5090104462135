"""Peak resident memory beyond the interpreter, while running, writing and restarting."""

import shutil
from pathlib import Path

from mpi4py import MPI

import pdrlogse
from benchmarks.timing import simulation

WORLD = MPI.COMM_WORLD
POINTS = 4096


def resident(key: str, file: str = "status") -> int:
    return 1024 * int(Path("/proc/self", file).read_text().split(f"{key}:")[1].split()[0])


def counted_twice(n: int) -> int:
    """What this rank's resident size has of shared memory beyond its share."""
    with simulation(n, n) as stepped:
        stepped.step()
        excess = resident("RssShmem") - resident("Pss_Shmem", "smaps_rollup")
        WORLD.Barrier()
    return excess


def run_and_resume(n: int) -> None:
    for end, flag in ((0.02, "overwrite"), (0.03, "resume")):
        case = pdrlogse.load_case("pendulum-2d", {"grid.points": [n, n], "time.end": end})
        pdrlogse.run(case, "memory", quiet=True, **{flag: True})


def main() -> None:
    if WORLD.size == 1:
        peaks = []
        for end in (50, 500):
            case = pdrlogse.load_case("resting-pair-1d", {"time.end": end})
            pdrlogse.run(case, "memory", quiet=True, overwrite=True)
            peaks.append(resident("VmHWM") / 2**20)
        print(f"peak after 10,000 steps {peaks[0]:.1f} MiB, after 100,000 more {peaks[1]:.1f} MiB")
    run_and_resume(64)
    interpreter = resident("VmRSS")
    run_and_resume(POINTS)
    peaks = WORLD.gather(resident("VmHWM") - interpreter - counted_twice(POINTS))
    if peaks:
        shutil.rmtree("memory")
        print(
            f"{POINTS}² on {WORLD.size} ranks: {sum(peaks) / POINTS**2:.0f} bytes a point, "
            f"the fullest rank {max(peaks) * WORLD.size / sum(peaks):.3f} times its share"
        )


if __name__ == "__main__":
    main()
