"""Random ways to discretise the problems, some generous and some careless."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from survey.problems import Draw, Problem, families_of
from survey.term_problems import TermDraw

FAMILIES = families_of(Draw) + families_of(TermDraw)
SCHEMES = ("svm4", "split4", "etd4", "strang", "svm2", "ieq4", "svm6", "svm8")
SPLITTINGS = ("lie", "strang", "split4")
RUNS_OF_A_PROBLEM = 5  # and one more with lie
CARELESS = 0.25  # the chance of a small box, and that of few points


class Run(NamedTuple):
    settings: dict[str, Any]
    layer_width: int = 0


def draw(
    seed: int, rounds: int, families: Collection[str] = FAMILIES
) -> Iterator[tuple[Problem, list[Run]]]:
    """Each round has a problem of every family, and every sixth round is in 2-D.

    `lie` and the families of `TermDraw` have random numbers of their own, so that a seed keeps
    giving the other runs, on which published figures rest.
    """
    for stream, kind in enumerate((Draw, TermDraw)):
        random, for_lie = (np.random.default_rng([seed, stream, one]) for one in (0, 1))
        schemes = itertools.cycle(SCHEMES)
        for number, family in itertools.product(range(1, rounds + 1), families_of(kind)):
            problem = kind(random, family, dimensions=1 if number % 6 else 2).problem
            runs = [_run(random, problem, next(schemes)) for _ in range(RUNS_OF_A_PROBLEM)]
            runs.append(_run(for_lie, problem, "lie"))
            if family in families:
                yield problem, runs


def _takes(scheme: str, problem: Problem) -> bool:
    if scheme == "ieq4":
        return not (problem.powers or problem.rotation)
    return not (scheme in SPLITTINGS and problem.rotation and problem.fractional_order)


def _run(random: np.random.Generator, problem: Problem, scheme: str) -> Run:
    def factor(careless: tuple[float, float], generous: tuple[float, float]) -> float:
        return random.uniform(*(careless if random.random() < CARELESS else generous))

    is_line = problem.dimensions == 1
    widest, finest = (40, 1 / 6 if problem.radiates else 1 / 12) if is_line else (14, 1 / 4)
    if problem.fractional_order:
        widest = 150 if is_line else 18
    half_width = problem.box or min(round(problem.reach * factor((0.7, 1.4), (1.6, 3))), widest)
    layer = round(factor((2, 6), (8, 40)) * (1 if is_line else 0.25) + 0.5) * problem.radiates
    spacing = max(np.pi / (problem.wavenumber * factor((0.7, 1.5), (1.7, 4))), finest)
    step = float(f"{10 ** random.uniform(-2.7, -1.1):.2g}")
    case = problem.case(half_width + layer, 2 * round((half_width + layer) / spacing), step)
    if random.random() < 0.12:
        tightest = -3.5 if scheme == "lie" else -6  # its steps shorten as the tolerance does
        case["time"]["tolerance"] = float(f"{10 ** random.uniform(tightest, -2):.1g}")
    strength = float(f"{10 ** random.uniform(0, 1.3):.2g}")
    if layer and random.random() < 0.6:
        case["equation"]["absorber"] = {"width": layer, "strength": strength}
    elif layer:
        power, axes = random.integers(2, 5), "xy"[: problem.dimensions]
        depths = (f"(max(abs({axis}) - {half_width}, 0) / {layer})**{power}" for axis in axes)
        case["equation"]["potential"] = f"-{strength}j * ({' + '.join(depths)})"
    scheme = scheme if _takes(scheme, problem) else "svm4"
    return Run(case | {"scheme": {"name": scheme}}, layer)
