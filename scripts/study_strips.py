"""Compare runs on strips with runs on the whole box. docs/strips.md has the results.

mpirun -n 4 .venv/bin/python scripts/study_strips.py [accuracy | long | halos]...

accuracy   five problems with the default halo, beside the whole box's own error
long       100,000 steps in which the shortest waves travel 16 cells each
halos      the default halo and the narrowest one, from short steps to long ones

A 1-D problem has a strip for each rank, and the 2-D one has two. The exit status is 1 if a result
of the first two studies is marked as failed.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

import pdrlogse
from pdrlogse.schemes import scheme_for
from pdrlogse.solver.cutting import default_halo

WORLD = MPI.COMM_WORLD
SCHEMES = ("svm4", "split4", "etd4")
LONG_STEPS, PARTS = 100_000, 10


def gausson(centre: float, wavenumber: float = 0) -> str:
    return f"exp(-(x - ({centre}))**2 / 2 + i * ({wavenumber}) * x)"


def case_of(half: float, points: list[int], strength: float, step: float, end: float, start: str):
    return pdrlogse.load_case(
        {
            "equation": {"lambda": strength, "epsilon": 1e-12},
            "grid": {"points": points, "bounds": [[-half, half]] * len(points)},
            "time": {"step": step, "end": end},
            "initial": {"expression": start},
        }
    )


CROSSING = case_of(32, [1024], -1, 0.01, 12, gausson(-20, 1.5))
BACKGROUND = case_of(32, [1024], 1, 0.005, 10, f"1 + 0.5 * {gausson(3, 1)}")
PROBLEMS = {
    "a Gausson crosses the cuts": CROSSING,
    "pendulum-1d": case_of(40, [1024], -1, 0.005, 25, f"{gausson(-3)} + {gausson(3)}"),
    "a collision on a cut": case_of(
        50, [1024], -1, 0.005, 6, f"{gausson(-10, 2)} + {gausson(10, -2)}"
    ),
    "waves on a background": BACKGROUND,
    "two Gaussons merge in 2-D": case_of(
        16, [256, 256], -1, 0.02, 0.6, f"0.75 * ({gausson(-2)} + {gausson(2)}) * exp(-y**2 / 2)"
    ),
}


class Outcome(NamedTuple):
    fields: list[np.ndarray]  # at the ends of equal parts of the run
    cut_errors: list[float]  # likewise
    drift: float  # the largest of the mass and the energy, as in diagnostics.csv


def solve(case, comm: MPI.Intracomm, parts: int = 1) -> Outcome:
    fields, cut_errors, drifts = [], [], [0.0]
    with pdrlogse.Simulation(case, comm=comm) as simulation:
        stepper = simulation._stepper
        for end in np.linspace(0, case.time.end, parts + 1)[1:]:
            simulation.advance(end, observers=lambda _: drifts.extend(map(abs, stepper.now.drift)))
            fields.append(simulation.gather())
            cut_errors.append(simulation.cut_error)
    return Outcome(fields, cut_errors, max(drifts))


def whole(case, parts: int = 1) -> Outcome | None:
    """On rank 0, while the others sleep."""
    outcome = solve(case, MPI.COMM_SELF, parts) if WORLD.rank == 0 else None
    done = WORLD.Ibarrier()
    while not done.Test():
        time.sleep(0.02)
    return outcome


def on_strips(case, parts: int = 1, halo: int | None = None) -> Outcome:
    strips = WORLD.size if len(case.grid.points) == 1 else 2
    return solve(pdrlogse.load_case(case, {"grid.strips": strips, "grid.halo": halo}), WORLD, parts)


def distance(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))


class Line(NamedTuple):
    text: str
    has_failed: bool = False


def accuracy() -> Iterator[Line]:
    yield Line(f"{'':<34}{'distance':>10}{'estimate':>10}{'own error':>10}{'drift':>10}")
    for name, problem in PROBLEMS.items():
        finer = {"grid.points": [2 * n for n in problem.grid.points], "scheme.name": "split4"}
        truth = whole(pdrlogse.load_case(problem, finer | {"time.step": problem.time.step / 2}))
        for scheme in SCHEMES:
            case = pdrlogse.load_case(problem, {"scheme.name": scheme})
            box, cut = whole(case), on_strips(case)
            if box and truth:
                every_other = (slice(None, None, 2),) * len(case.grid.points)
                own = distance(truth.fields[-1][every_other], box.fields[-1])
                apart = distance(cut.fields[-1], box.fields[-1])
                figures = "".join(
                    f"{x:>10.1e}" for x in (apart, cut.cut_errors[-1], own, cut.drift)
                )
                is_good = apart < max(1e-10, 0.15 * own) and cut.drift < 2e-14
                yield Line(f"{name:<27}{scheme:<7}{figures}", not is_good)


def long() -> Iterator[Line]:
    yield Line(f"For each {LONG_STEPS // PARTS:,} steps: the error that the cuts made in them, the")
    yield Line("distance from the whole box, and the whole box's own norm in its shortest waves.")
    for name, problem in (("Gausson", CROSSING), ("background", BACKGROUND)):
        for scheme in SCHEMES:
            changes = {"scheme.name": scheme, "time.step": 0.01, "time.end": 0.01 * LONG_STEPS}
            case = pdrlogse.load_case(problem, changes)
            box, cut = whole(case, PARTS), on_strips(case, PARTS)
            if box:
                made = np.diff([0, *cut.cut_errors])
                apart = list(map(distance, cut.fields, box.fields))
                yield Line(f"{name}, {scheme}, drift {cut.drift:.0e}", made[-1] > 3 * made[0])
                short = list(map(in_short_waves, box.fields))
                for label, row in (("made", made), ("distance", apart), ("short", short)):
                    yield Line(f"  {label:<9}{' '.join(f'{value:.0e}' for value in row)}")


def in_short_waves(u: np.ndarray) -> float:
    spectrum = np.fft.fft(u)
    return float(np.linalg.norm(spectrum[len(u) // 4 : -len(u) // 4]) / np.linalg.norm(spectrum))


def halos() -> Iterator[Line]:
    yield Line("A Gausson crosses the cuts until t = 40. The halo, and the distance with it.")
    for points, step in ((1024, 0.001), (1024, 0.004), (1024, 0.01), (2048, 0.01), (4096, 0.01)):
        for scheme in ("svm2", "svm4", "svm8", "split4", "etd4"):
            changes = {"scheme.name": scheme, "grid.points": points, "time.step": step}
            case = pdrlogse.load_case(CROSSING, changes | {"time.end": 40})
            courant = 2 * math.pi * step * (points / 64) ** 2
            widths = [default_halo(case), scheme_for(case.scheme).propagation.least_halo(courant)]
            widths = [halo for halo in widths if 2 * halo * WORLD.size <= points]
            box, cuts = whole(case), [on_strips(case, halo=halo) for halo in widths]
            if box:
                apart = (distance(cut.fields[-1], box.fields[-1]) for cut in cuts)
                row = "".join(f"{halo:>6} {x:.0e}" for halo, x in zip(widths, apart, strict=True))
                yield Line(f"c = {courant:<6.3g}{scheme:<7}{row}")


STUDIES: dict[str, Callable[[], Iterator[Line]]] = {
    "accuracy": accuracy,
    "long": long,
    "halos": halos,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    names, has_failed = parser.parse_args().studies or STUDIES, False
    if unknown := set(names) - set(STUDIES):
        parser.error(f"{', '.join(unknown)}: the studies are {', '.join(STUDIES)}")
    if not 2 <= WORLD.size <= 8:
        parser.error("start it on 2 to 8 ranks")
    for name in names:
        for line in STUDIES[name]():
            has_failed |= line.has_failed
            if WORLD.rank == 0:
                print(line.text + "  FAILED" * int(line.has_failed), flush=True)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
