"""Telling a run on several nodes that it mostly waits for the network."""

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.parallel import node_of
from pdrlogse.solver.cutting import advice_on_strips
from pdrlogse.solver.problem import Problem

LARGEST_SHARE = 0.5  # of the steps' time
LEAST_SECONDS, LEAST_STEPS = 2.0, 3  # before which a hiccup could decide


class NetworkWatch:
    """Make it just before the first step. Collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._before = problem, problem.space.transposing.seconds
        self._nodes = len(set(problem.comm.allgather(node_of(problem.comm))))
        self._is_watching = self._nodes > 1 and problem.case.grid.strips == 1

    def note(self, steps: int, seconds: float) -> str:
        """For the steps so far and their time. Once at most, it returns what to say."""
        if not self._is_watching or steps < LEAST_STEPS:
            return ""
        problem = self._problem
        means = (
            np.array([problem.space.transposing.seconds - self._before, seconds])
            / problem.comm.size
        )
        problem.comm.Allreduce(MPI.IN_PLACE, means)
        waited, seconds = means.tolist()
        if seconds < LEAST_SECONDS or waited <= LARGEST_SHARE * seconds:
            return ""
        self._is_watching = False
        return (
            f"Note: the steps spend {min(waited / seconds, 1):.0%} of their time waiting for the "
            f"network. {advice_on_strips(problem.case, self._nodes)}"
        )
