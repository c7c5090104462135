"""What the estimate of the time error adds to a run."""

import statistics
import time

import pdrlogse
from pdrlogse.solver.time_error import ErrorSampler

GRIDS = {"pendulum-1d": ([128], [1024]), "pendulum-2d": ([256, 256],)}
SCHEMES = ("svm4", "split4", "etd4", "strang", "ieq4")


def added_share(case: pdrlogse.Case) -> float:
    """The time spent on samples, over that spent on the rest of the same run."""
    sampling, rate = [], ErrorSampler.rate

    def timed(*arguments):
        start = time.perf_counter()
        result = rate(*arguments)
        sampling.append(time.perf_counter() - start)
        return result

    with pdrlogse.Simulation(case) as simulation:
        simulation._stepper.warm_up()
        ErrorSampler.rate = timed
        start = time.perf_counter()
        simulation.advance()
        whole = time.perf_counter() - start
        ErrorSampler.rate = rate
    return sum(sampling) / (whole - sum(sampling))


def main() -> None:
    print(f"{'points':<12}{'steps':>7}", *(f"{name:>7}" for name in SCHEMES))
    for name, grids in GRIDS.items():
        for points in grids:
            for steps in (1000, 10_000) if len(points) == 1 else (1000,):
                settings = {"grid.points": points, "time.step": 0.002, "time.end": 0.002 * steps}
                cases = (pdrlogse.load_case(name, settings | {"scheme.name": s}) for s in SCHEMES)
                rounds = range(5 if len(points) == 1 else 1)  # a short run feels any hiccup
                medians = (statistics.median(added_share(one) for _ in rounds) for one in cases)
                shares = (f"{share:7.1%}" for share in medians)
                print(f"{' × '.join(map(str, points)):<12}{steps:>7}", *shares, flush=True)


if __name__ == "__main__":
    main()
