"""Timing in turns, so that a machine's changing speed affects all alike."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import pdrlogse


def in_turn(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds of each task, after one round that does not count."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def repeated(task: Callable[[], object], count: int) -> Callable[[], None]:
    def run() -> None:
        for _ in range(count):
            task()

    return run


def simulation(*points: int, **options: Any) -> pdrlogse.Simulation:
    """SVM4 on two interacting Gaussons, so that each step needs its conservation solve."""
    name = ("pendulum-1d", "pendulum-2d", "collision-3d")[len(points) - 1]
    return pdrlogse.Simulation(pdrlogse.load_case(name, {"grid.points": points}), **options)
