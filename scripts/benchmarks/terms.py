"""What walls and further terms cost: a step with its row of diagnostics, over the plain case's."""

import statistics
import time
from collections.abc import Callable

from mpi4py import MPI

import pdrlogse
from pdrlogse.diagnostics.boundary import BoundaryWatch
from pdrlogse.diagnostics.observables import Observables
from pdrlogse.solver.starting import started

ROUNDS = 31
GRIDS = {"pendulum-1d": (1024,), "pendulum-2d": (512, 512), "collision-3d": (96, 96, 96)}
VARIANTS = {
    "plain": {},
    "cubic": {"equation.powers": {"coefficient": 0.1}},
    "neumann": {"grid.boundaries": "neumann"},
    "dirichlet": {"grid.boundaries": "dirichlet"},
    "absorber": {"equation.absorber.width": 2},
    "driven": {"equation.potential": "exp(-(x - t)^2)"},
    "local": {"equation.regularization": "local"},
    "fractional": {"equation.fractional_order": 0.75},
    "rotating": {"equation.rotation": 0.05},
    "observable": {"output.observables.current": "imag(conj(u) * u_x)"},
    "region": {"output.observables.right": "density * (x > 0.1)"},
}


def timer(case: pdrlogse.Case) -> Callable[[], float]:
    stepper = started(case, MPI.COMM_WORLD).stepper
    observables = Observables(case, stepper.scheme)
    boundary = BoundaryWatch(stepper.problem, stepper.now, localised="")

    def seconds() -> float:
        start = time.perf_counter()
        for _ in range(max(1, 2**16 // stepper.problem.grid.size)):
            stepper.step()
            observables.measure(stepper.now)
            if boundary.has_any:
                boundary.note(stepper.now)
        return time.perf_counter() - start

    return seconds


def main() -> None:
    for name, points in GRIDS.items():
        for scheme in ("svm4", "split4", "etd4", "strang"):
            base = pdrlogse.load_case(name, {"grid.points": points, "scheme.name": scheme})
            names = [key for key in VARIANTS if len(points) > 1 or key != "rotating"]
            timers = {key: timer(pdrlogse.load_case(base, VARIANTS[key])) for key in names}
            rounds = [{key: seconds() for key, seconds in timers.items()} for _ in range(ROUNDS)]
            ratios = (
                f"{key} {statistics.median(one[key] / one['plain'] for one in rounds):.2f}"
                for key in names[1:]
            )
            print(f"{' × '.join(map(str, points))}, {scheme}: {', '.join(ratios)}", flush=True)


if __name__ == "__main__":
    main()
