"""What walls and further terms cost: whole runs with a row at each step, over the plain case's."""

import statistics
import tempfile

import pdrlogse

ROUNDS = 5
GRIDS = {
    "pendulum-1d": ((1024,), 2000),
    "pendulum-2d": ((512, 512), 40),
    "collision-3d": ((96, 96, 96), 10),
}
VARIANTS = {
    "plain": {},
    "cubic": {"equation.powers": {"coefficient": 0.1}},
    "neumann": {"grid.boundaries": "neumann"},
    "dirichlet": {"grid.boundaries": "dirichlet"},
    "absorber": {"equation.absorber.width": 2},
    "driven": {"equation.potential": "exp(-(x - t)^2)"},
    "observable": {"output.observables.current": "imag(conj(u) * u_x) * (x > 0)"},
}


def seconds(case: pdrlogse.Case) -> float:
    """Of the steps and their rows, with the two saves at the end."""
    with tempfile.TemporaryDirectory() as folder:
        spent = pdrlogse.run(case, folder, quiet=True).seconds
    return spent["stepping"] + spent["output"]


def main() -> None:
    for name, (points, steps) in GRIDS.items():
        end = steps * pdrlogse.load_case(name).time.step
        for scheme in ("svm4", "split4", "etd4"):
            common = {"grid.points": points, "scheme.name": scheme, "time.end": end}
            common["output.snapshot_every"] = end
            cases = {key: pdrlogse.load_case(name, common | one) for key, one in VARIANTS.items()}
            rounds = [{key: seconds(case) for key, case in cases.items()} for _ in range(ROUNDS)]
            ratios = (
                f"{key} {statistics.median(one[key] / one['plain'] for one in rounds):.2f}"
                for key in list(VARIANTS)[1:]
            )
            print(f"{' × '.join(map(str, points))}, {scheme}: {', '.join(ratios)}", flush=True)


if __name__ == "__main__":
    main()
