"""Errors and orders as the step, the grid or ε is refined. No rank holds a whole field."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pdrlogse.analysis.exact import exact_solution
from pdrlogse.case.loading import load_case
from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError, RunError
from pdrlogse.runtime.arrays import Array
from pdrlogse.simulation.simulation import simulation_of
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.resample import resample

_QUANTITIES = {
    "step": "step",
    "tau": "step",
    "points": "points",
    "h": "points",
    "epsilon": "epsilon",
}
FINE_STEP = 8  # times shorter than the study's shortest
SMALL_EPSILON = 1e-10  # up to which the exact solution is a fair reference for τ and h


class Row(NamedTuple):
    scheme: str
    value: float  # of the step, the points along x, or ε
    size: float  # τ, h or ε
    error: float  # NaN if the run failed
    order: float


class Study:
    """The runs to make, all checked before the first."""

    def __init__(
        self,
        case: Case,
        vary: str = "step",
        schemes: list[str] | None = None,
        values: list[float] | None = None,
        levels: int = 5,
        norm: str = "l2",
        reference: str = "auto",
    ) -> None:
        for option, given, choices in (
            ("--vary", vary, _QUANTITIES),
            ("--norm", norm, ("l2", "unweighted")),
            ("--reference", reference, ("auto", "exact", "fine")),
        ):
            if given.lower() not in choices:
                raise InputError(f"{option} is one of {', '.join(choices)}, not {given!r}.")
        self.last_failure = ""
        self.vary, self.norm = _QUANTITIES[vary.lower()], norm.lower()
        self.case = load_case(case, {"time.tolerance": None}) if self.vary == "step" else case
        self.values = sorted(
            set(values or self._default_values(levels)), reverse=self.vary != "points"
        )
        names = dict.fromkeys(name.lower() for name in schemes or [case.scheme.name])
        self._cases = {name: [self._case(name, value) for value in self.values] for name in names}
        fair = self.vary == "epsilon" or case.equation.epsilon <= SMALL_EPSILON
        wanted = reference.lower() == "exact" or (reference.lower() == "auto" and fair)
        self._exact = exact_solution(self.case) if wanted else None
        if reference.lower() == "exact" and not self._exact:
            raise InputError(
                "The case has no exact solution: that takes one Gaussian, clear of the box's "
                "edges, in no potential or a harmonic one. Use --reference fine."
            )

    def describe_reference(self) -> str:
        if self._exact:
            return "the exact solution for ε = 0"
        fine = self._fine_case(next(iter(self._cases)))
        return {
            "step": f"a run of {fine.scheme.name} with the step {fine.time.step:g}",
            "points": f"a run on {' × '.join(map(str, fine.grid.points))} points",
            "epsilon": f"a run with ε = {fine.equation.epsilon:g}",
        }[self.vary]

    def rows(self, comm: MPI.Intracomm) -> Iterator[Row]:
        """Collective."""
        for case in next(iter(self._cases.values())):
            Grid(case.grid.points, case.grid.bounds).process_grid(comm.size)
        with contextlib.ExitStack() as stack:
            fine = None
            for scheme, cases in self._cases.items():
                if not self._exact and (fine is None or fine.case != self._fine_case(scheme)):
                    stack.close()
                    fine = stack.enter_context(_solved(self._fine_case(scheme), comm))
                before = None
                for value, case in zip(self.values, cases, strict=True):
                    size, error = self._size(case), self._error(case, comm, fine)
                    order = math.nan
                    if before and before.error > 0 and error > 0:
                        order = math.log(before.error / error) / math.log(before.size / size)
                    yield (before := Row(scheme, value, size, error, order))

    def _default_values(self, levels: int) -> list[float]:
        if self.vary == "step":
            return [self.case.time.step / 2**level for level in range(levels)]
        if self.vary == "epsilon":
            return [10.0 ** -(2 + level) for level in range(levels)]
        # Spectral errors fall so fast that doubling would leave one useful row.
        most = self.case.grid.points[0]
        return [max(4, 2 * round(most / 2 * 1.5**-level)) for level in range(levels)]

    def _case(self, scheme: str, value: float) -> Case:
        points = self.case.grid.points
        changes: dict[str, dict[str, Any]] = {
            "step": {"time.step": value},
            "points": {"grid.points": [value, *(round(n * value / points[0]) for n in points[1:])]},
            "epsilon": {"equation.epsilon": value},
        }
        return load_case(self.case, {"scheme.name": scheme, **changes[self.vary]})

    def _fine_case(self, scheme: str) -> Case:
        """In h and ε it shares the scheme and the step, whose errors then cancel."""
        last = self.values[-1]
        if self.vary == "step":
            high = any(SCHEMES[name].stages > 2 for name in self._cases)
            scheme = "svm8" if high else "svm4"
        finer = {"step": last / FINE_STEP, "points": 2 * last, "epsilon": min(last / 1e3, 1e-15)}
        return self._case(scheme, finer[self.vary])

    def _size(self, case: Case) -> float:
        spacing = np.ptp(case.grid.bounds[0]) / case.grid.points[0]
        sizes = {"step": case.time.step, "points": float(spacing), "epsilon": case.equation.epsilon}
        return sizes[self.vary]

    def _error(self, case: Case, comm: MPI.Intracomm, fine: Stepper | None) -> float:
        try:
            with _solved(case, comm) as stepper:
                distance2 = self._distance2(stepper, fine, self._exact)
                weight = 1.0 if self.norm == "l2" else 1 / stepper.grid.cell_volume
        except RunError as error:
            self.last_failure = str(error)
            return math.nan
        return math.sqrt(weight * comm.allreduce(distance2))

    @staticmethod
    def _distance2(
        stepper: Stepper, fine: Stepper | None, exact: Callable[..., Any] | None
    ) -> float:
        """This rank's share of the squared L² error, on the finer of the two grids."""
        u, host = _local(stepper), fine or stepper
        if host.grid != stepper.grid:
            u = resample(host.decomposition, u, stepper.grid.points)
        truth = exact(*host.grid.mesh(host.decomposition.point_part.box)) if exact else _local(host)
        return host.grid.cell_volume * float(np.sum(np.abs(u - truth) ** 2))


def _local(stepper: Stepper) -> Array:
    return stepper.now.state.fields.u


@contextlib.contextmanager
def _solved(case: Case, comm: MPI.Intracomm) -> Iterator[Stepper]:
    with Stepper(case, comm) as stepper:
        stepper.start()
        simulation_of(stepper).advance()
        yield stepper
