"""The state of a solution after a whole step."""

import math
from typing import NamedTuple

from pdrlogse.equation.drive import WIDEST_JUMP, Substep
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import Measurement
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import ZERO_FIELD
from pdrlogse.runtime.arrays import ComplexArray, RealArray
from pdrlogse.schemes.base import Fields, StepResult
from pdrlogse.solver.balance import Balance, Budget, RateMeter
from pdrlogse.solver.clock import Clock
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.time_error import TimeError

LEAST_MASS, MOST_MASS = 1e-100, 1e100  # at the start; a loss or gain may go on to their squares


class StepState(NamedTuple):
    """All that a next step goes on from, and so all that a checkpoint holds."""

    result: StepResult
    clock: Clock
    targets: Invariants  # the mass and energy to keep
    tau: float  # of the step that led here
    next_tau: float  # the one to try next, if steps are adaptive
    time_error: TimeError = TimeError()
    balance: Balance | None = None  # if the equation has no constant energy
    substeps: tuple[Substep, ...] | None = None  # unless the potential is steady around this time
    past_cut_error: float = 0.0  # of a run that was on strips, and now has the whole box
    # If this step ended a batch, the results of the others, as rows of `results.ResultTable`.
    earlier: RealArray | None = None

    @property
    def u(self) -> ComplexArray:
        return self.result.fields.u

    @property
    def measured(self) -> Measurement:
        return self.result.measured

    @property
    def cut_error(self) -> float:
        return self.result.cut_error + self.past_cut_error

    @property
    def drift(self) -> Budget:
        """The relative changes since t = 0."""
        found = self.measured.invariants
        return Budget(self.targets.mass_drift(found.mass), self.targets.energy_drift(found.energy))

    @property
    def imbalance(self) -> Budget:
        """The changes that the balance laws do not explain, relative to the larger end."""
        first, found = self.targets, self.measured.invariants
        supplied = self.balance.supplied if self.balance else Budget()
        unit = max(first.energy_unit, found.energy_unit)
        return Budget(
            mass=(found.mass - first.mass - supplied.mass) / max(first.mass, found.mass),
            energy=(found.energy - first.energy - supplied.energy) / unit,
        )


def first_state(
    problem: Problem, fields: Fields, spectrum: ComplexArray, clock: Clock
) -> StepState:
    """The mass and the energy of these fields become those to keep. Collective."""
    measured = problem.discretization.measure(fields.u, clock.time)
    if problem.drive and math.isnan(measured.invariants.energy):  # in a jump, V may be 0/0
        measured = problem.discretization.measure(fields.u, clock.time * (1 - WIDEST_JUMP))
    targets = measured.invariants
    if not all(map(math.isfinite, targets)) or targets.mass > MOST_MASS:
        raise InputError(
            "The initial field is too large for floating-point arithmetic. Scale it down."
        )
    if targets.mass < LEAST_MASS:
        raise InputError(ZERO_FIELD)
    result, balance = StepResult(fields, measured), None
    if not problem.equation.is_autonomous:
        rates = RateMeter(problem.discretization).rates(result, spectrum, clock.time)
        balance = Balance.starting(rates)
    substeps = () if problem.drive and problem.drive.is_abrupt(clock.time, clock.time) else None
    return StepState(result, clock, targets, clock.tau, clock.tau, TimeError(), balance, substeps)
