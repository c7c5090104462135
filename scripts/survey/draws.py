"""Random problems, and random ways to discretise them, some generous and some careless."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

FAMILIES = ("moving", "colliding", "breathing", "trapped", "odd", "defocusing")
SCHEMES = ("svm4", "split4", "etd4", "strang", "svm2", "ieq4", "svm6", "svm8")
RUNS_OF_A_PROBLEM = 5
CARELESS = 0.25  # the chance of a small box, and that of few points


class Problem(NamedTuple):
    """On the whole space. The formulas mean the same to pdrlogse and to Python."""

    family: str
    dimensions: int
    strength: float
    initial: str
    potential: str | None
    end: float
    reach: float  # how far from the origin the bulk of the field gets
    wavenumber: float  # how far from zero the bulk of its spectrum gets

    def case(self, half_width: int, points: int, step: float) -> dict[str, Any]:
        return {
            "equation": {"lambda": self.strength, "epsilon": 1e-12, "potential": self.potential},
            "grid": {
                "points": [points] * self.dimensions,
                "bounds": [[-half_width, half_width]] * self.dimensions,
            },
            "time": {"step": step, "end": self.end},
            "initial": {"expression": self.initial},
        }


def draw(seed: int, rounds: int) -> Iterator[tuple[Problem, list[dict[str, Any]]]]:
    """Each round has a problem of every family, and every sixth round is in 2-D."""
    random, schemes = np.random.default_rng(seed), itertools.cycle(SCHEMES)
    for number, family in itertools.product(range(1, rounds + 1), FAMILIES):
        problem = _problem(random, family, dimensions=1 if number % 6 else 2)
        yield problem, [_run(random, problem, next(schemes)) for _ in range(RUNS_OF_A_PROBLEM)]


def _problem(random: np.random.Generator, family: str, dimensions: int) -> Problem:
    def between(low: float, high: float) -> float:
        return round(random.uniform(low, high), 2)

    def packet(center: float, width: float, wavenumber: float) -> str:
        across = " + y**2" * (dimensions == 2)
        return f"exp(-((x - {center})**2{across}) / {2 * width**2:.6g} + {wavenumber}j*x)"

    room = 1 if dimensions == 1 else 0.4  # 2-D references are dear, so less happens there
    strength, potential, end = -between(0.5, 2), None, between(1, 5 * room)
    width = abs(strength) ** -0.5
    match family:
        case "moving":
            k, end = between(0.2, 5 * room), between(1, 3)
            initial, reach = packet(round(-k * end, 2), width, k), k * end + 3 * width
        case "colliding":
            k, gap = between(0, 3 * room), between(2, 6 * room)
            end = round(min(between(1.5, 2.5) * gap / (2 * k + 1), 5 * room), 2)
            initial = f"{packet(-gap, width, k)} + {between(0.5, 1)}*{packet(gap, width, -k)}"
            reach, k = max(gap, 2 * k * end - gap) + 4 * width, k + 1
        case "breathing":
            squeeze = between(0.6, 1.6)
            initial = packet(0, squeeze * width, between(0, 0.5))
            reach, k = 3 * width * max(squeeze, 1 / squeeze) + end, 1
        case "trapped":
            strength, omega, center = between(-1.5, 1), between(0.3, 0.8), between(0, 3 * room)
            potential = f"{omega**2:.4g} * (x**2{' + y**2' * (dimensions == 2)})"
            if random.random() < 0.5:
                potential += f" + {between(0.2, 1)} * cos({between(1, 3)}*x)"
            initial, reach, k = packet(center, 1, 0), center + 4, 2
        case "odd":
            initial, reach, k = f"x * {packet(0, between(0.8, 1.2) * width, 0)}", 6 * width, 1
        case "defocusing":
            strength, width, end = between(0.2, 1.5), between(0.8, 2), between(0.5, 2.5 * room)
            initial, reach, k = packet(0, width, between(0, 1)), 3 * width + 6 * end, 3
    amplitude = 10 ** between(-2, 0.5)
    initial = f"{amplitude:.3g} * ({initial})"
    return Problem(family, dimensions, strength, initial, potential, end, reach, k + 3 / width)


def _run(random: np.random.Generator, problem: Problem, scheme: str) -> dict[str, Any]:
    def factor(careless: tuple[float, float], generous: tuple[float, float]) -> float:
        return random.uniform(*(careless if random.random() < CARELESS else generous))

    widest, finest = (40, 1 / 12) if problem.dimensions == 1 else (14, 1 / 4)
    half_width = min(round(problem.reach * factor((0.7, 1.4), (1.6, 3))), widest)
    spacing = max(np.pi / (problem.wavenumber * factor((0.7, 1.5), (1.7, 4))), finest)
    step = float(f"{10 ** random.uniform(-2.7, -1.1):.2g}")
    case = problem.case(half_width, 2 * round(half_width / spacing), step)
    if random.random() < 0.12:
        case["time"]["tolerance"] = float(f"{10 ** random.uniform(-6, -2):.1g}")
    return case | {"scheme": {"name": scheme}}
