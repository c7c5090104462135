"""Error against stepping time for each scheme, drawn into work-precision.png."""

import time

import numpy as np
from matplotlib.figure import Figure

import pdrlogse
from benchmarks.peers import SCHEMES

PROBLEMS = {
    "one Gausson (accuracy-2d)": ("accuracy-2d", {"grid.points": [256, 256]}, 20),
    "two that merge (pendulum-2d, t = 1)": (
        "pendulum-2d",
        {"grid.points": [256, 256], "time.end": 1},
        20,
    ),
    "a collision (collision-1d)": ("collision-1d", {}, 800),
}
ALL_SCHEMES = SCHEMES | {name: {"name": name} for name in ("svm6", "svm8", "ieq4")}


def solve(case: pdrlogse.Case, scheme: dict, steps: int) -> tuple[float, np.ndarray]:
    case = pdrlogse.load_case(case, {"scheme": scheme, "time.step": case.time.end / steps})
    with pdrlogse.Simulation(case) as simulation:
        simulation._stepper.warm_up()
        start = time.perf_counter()
        simulation.advance()
        return time.perf_counter() - start, simulation.gather()


def main() -> None:
    figure = Figure((11, 4), layout="constrained")
    for axes, (title, (name, changes, fewest)) in zip(
        figure.subplots(1, 3), PROBLEMS.items(), strict=True
    ):
        case = pdrlogse.load_case(name, changes)
        truth = solve(case, {"name": "svm6"}, 128 * fewest)[1]
        for label, scheme in ALL_SCHEMES.items():
            points = []
            for level in range(5):
                try:
                    seconds, u = solve(
                        case, scheme, fewest * 2**level * (4 if label == "strang" else 1)
                    )
                except pdrlogse.RunError:
                    continue
                points.append((seconds, np.linalg.norm(u - truth) / np.linalg.norm(truth)))
            axes.loglog(*zip(*points, strict=True), "o-", markersize=3, linewidth=1, label=label)
        axes.set(title=title, xlabel="seconds on one core", ylabel="relative L² error")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig("work-precision.png", dpi=90)
    print("work-precision.png is written")


if __name__ == "__main__":
    main()
