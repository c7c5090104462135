"""What the mpi4py-fft back end costs: the ratio of its step's time to that of the compiled one."""

from benchmarks.release import compare, peak_memory, workers

COMPILED, PLAIN = ({"PDRLOGSE_BACKEND": name} for name in ("compiled", "mpi4py-fft"))
GRIDS = [(1024,), (512, 512), (64, 64, 64)]


def main() -> None:
    with workers(COMPILED, PLAIN) as pair:
        for points in GRIDS:
            schemes = ("svm4", "split4", "etd4")
            ratios = (f"{scheme} {compare(pair, scheme, points, rounds=5)}" for scheme in schemes)
            print(f"{' × '.join(map(str, points))}: {', '.join(ratios)}", flush=True)
    for points in ((1024, 1024), (96, 96, 96)):
        compiled, plain = (peak_memory(one, points) for one in (COMPILED, PLAIN))
        print(
            f"Peak memory on {' × '.join(map(str, points))}: {plain:.0f} MiB against {compiled:.0f}"
        )


if __name__ == "__main__":
    main()
