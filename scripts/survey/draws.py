"""Random ways to discretise the problems, some generous and some careless."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from survey.problems import FAMILIES, Draw, Problem

SCHEMES = ("svm4", "split4", "etd4", "strang", "svm2", "ieq4", "svm6", "svm8")
RUNS_OF_A_PROBLEM = 5
CARELESS = 0.25  # the chance of a small box, and that of few points


class Run(NamedTuple):
    settings: dict[str, Any]
    layer_width: int = 0


def draw(seed: int, rounds: int) -> Iterator[tuple[Problem, list[Run]]]:
    """Each round has a problem of every family, and every sixth round is in 2-D."""
    random, schemes = np.random.default_rng(seed), itertools.cycle(SCHEMES)
    for number, family in itertools.product(range(1, rounds + 1), FAMILIES):
        problem = Draw(random, family, dimensions=1 if number % 6 else 2).problem
        yield problem, [_run(random, problem, next(schemes)) for _ in range(RUNS_OF_A_PROBLEM)]


def _run(random: np.random.Generator, problem: Problem, scheme: str) -> Run:
    def factor(careless: tuple[float, float], generous: tuple[float, float]) -> float:
        return random.uniform(*(careless if random.random() < CARELESS else generous))

    is_line = problem.dimensions == 1
    widest, finest = (40, 1 / 6 if problem.radiates else 1 / 12) if is_line else (14, 1 / 4)
    half_width = problem.box or min(round(problem.reach * factor((0.7, 1.4), (1.6, 3))), widest)
    layer = round(factor((2, 6), (8, 40)) * (1 if is_line else 0.25) + 0.5) * problem.radiates
    spacing = max(np.pi / (problem.wavenumber * factor((0.7, 1.5), (1.7, 4))), finest)
    step = float(f"{10 ** random.uniform(-2.7, -1.1):.2g}")
    case = problem.case(half_width + layer, 2 * round((half_width + layer) / spacing), step)
    if random.random() < 0.12:
        case["time"]["tolerance"] = float(f"{10 ** random.uniform(-6, -2):.1g}")
    strength = float(f"{10 ** random.uniform(0, 1.3):.2g}")
    if layer and random.random() < 0.6:
        case["equation"]["absorber"] = {"width": layer, "strength": strength}
    elif layer:
        power, axes = random.integers(2, 5), "xy"[: problem.dimensions]
        depths = (f"(max(abs({axis}) - {half_width}, 0) / {layer})**{power}" for axis in axes)
        case["equation"]["potential"] = f"-{strength}j * ({' + '.join(depths)})"
    scheme = "svm4" if scheme == "ieq4" and problem.powers else scheme
    return Run(case | {"scheme": {"name": scheme}}, layer)
