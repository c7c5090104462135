"""Compare runs on strips with runs on the whole box. docs/method/strips.md has the results.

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
from collections import ChainMap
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

    def note_drift(simulation):
        drifts.extend(map(abs, simulation._stepper.now.drift))

    with pdrlogse.Simulation(case, comm=comm) as simulation:
        for end in np.linspace(0, case.time.end, parts + 1)[1:]:
            simulation.advance(end, observers=note_drift)
            fields.append(comm.bcast(simulation.gather()))
            cut_errors.append(simulation.cut_error)
    return Outcome(fields, cut_errors, max(drifts))


def whole(cases: list, parts: int = 1) -> list[Outcome]:
    """The ranks share the cases out, and sleep when they have none left."""
    mine = {
        i: solve(cases[i], MPI.COMM_SELF, parts) for i in range(WORLD.rank, len(cases), WORLD.size)
    }
    done = WORLD.Ibarrier()
    while not done.Test():
        time.sleep(0.02)
    found = ChainMap(*WORLD.allgather(mine))
    return [found[i] for i in range(len(cases))]


def by_scheme(problem, changes: dict, schemes: tuple[str, ...] = SCHEMES) -> list:
    return [pdrlogse.load_case(problem, changes | {"scheme.name": name}) for name in schemes]


def on_strips(case, parts: int = 1, halo: int | None = None) -> Outcome:
    strips = WORLD.size if len(case.grid.points) == 1 else 2
    return solve(pdrlogse.load_case(case, {"grid.strips": strips, "grid.halo": halo}), WORLD, parts)


def distance(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))


def drift_by_one_fft(case, u: np.ndarray) -> float:
    """How far the energy of the whole box has moved, while that of the strips was kept."""
    with (
        pdrlogse.Simulation(case, comm=MPI.COMM_SELF) as first,
        pdrlogse.Simulation(case, comm=MPI.COMM_SELF, initial=u) as last,
    ):
        return abs(first._stepper.now.targets.energy_drift(last.energy))


class Line(NamedTuple):
    text: str
    has_failed: bool = False


def accuracy() -> Iterator[Line]:
    yield Line(
        f"{'':<34}{'distance':>10}{'estimate':>10}{'own error':>10}{'drift':>10}{'FFT drift':>10}"
    )
    for name, problem in PROBLEMS.items():
        points, cases = [2 * n for n in problem.grid.points], by_scheme(problem, {})
        finer = {"grid.points": points, "time.step": problem.time.step / 2}
        truth, *boxes = whole([*by_scheme(problem, finer, ("split4",)), *cases])
        for case, box in zip(cases, boxes, strict=True):
            cut, every_other = on_strips(case, PARTS), (slice(None, None, 2),) * len(points)
            own = distance(truth.fields[-1][every_other], box.fields[-1])
            apart = distance(cut.fields[-1], box.fields[-1])
            figures = "".join(
                f"{x:>10.1e}"
                for x in (
                    apart,
                    cut.cut_errors[-1],
                    own,
                    cut.drift,
                    max(drift_by_one_fft(case, u) for u in cut.fields),
                )
            )
            is_good = apart < max(1e-10, 0.1 * own) and cut.drift < 2e-14
            yield Line(f"{name:<27}{case.scheme.name:<7}{figures}", not is_good)


def long() -> Iterator[Line]:
    """Some schemes grow short waves on the whole box too, so the strips are held to that."""
    yield Line(
        f"After each {LONG_STEPS // PARTS:,} steps: the norm in the upper half of the spectrum"
    )
    yield Line("on the whole box and on strips, and the distance between the two.")
    changes = {"time.step": 0.01, "time.end": 0.01 * LONG_STEPS}
    cases = by_scheme(CROSSING, changes) + by_scheme(BACKGROUND, changes)
    for case, box in zip(cases, whole(cases, PARTS), strict=True):
        cut = on_strips(case, PARTS)
        rows = {
            "whole": np.array([in_short_waves(u) for u in box.fields]),
            "strips": np.array([in_short_waves(u) for u in cut.fields]),
            "distance": np.array(list(map(distance, cut.fields, box.fields))),
        }
        name = "Gausson" if case.equation.lambda_ < 0 else "background"
        has_grown = bool(any(rows["strips"] > 10 * rows["whole"] + 1e-9))
        yield Line(f"{name}, {case.scheme.name}, drift {cut.drift:.0e}", has_grown)
        for label, row in rows.items():
            yield Line(f"  {label:<9}{' '.join(f'{value:.0e}' for value in row)}")


def in_short_waves(u: np.ndarray) -> float:
    spectrum = np.fft.fft(u)
    return float(np.linalg.norm(spectrum[len(u) // 4 : -len(u) // 4]) / np.linalg.norm(spectrum))


def halos() -> Iterator[Line]:
    yield Line("A Gausson crosses the cuts until t = 20. The halo, and the distance with it.")
    for points, step in ((1024, 0.002), (1024, 0.01), (2048, 0.01), (4096, 0.01)):
        changes = {"grid.points": points, "time.step": step, "time.end": 20}
        cases = by_scheme(CROSSING, changes, ("svm2", "svm4", "svm8", "split4", "etd4"))
        courant = 2 * math.pi * step * (points / 64) ** 2
        for case, box in zip(cases, whole(cases), strict=True):
            row = f"c = {courant:<6.3g}{case.scheme.name:<7}"
            for halo in (
                default_halo(case),
                scheme_for(case.scheme).propagation.least_halo(courant),
            ):
                if 2 * halo * WORLD.size <= points:
                    apart = distance(on_strips(case, halo=halo).fields[-1], box.fields[-1])
                    row += f"{halo:>6} {apart:.0e}"
            yield Line(row)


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
