"""From a case to a stepper at t = 0. Collective."""

from typing import NamedTuple

from mpi4py import MPI

from pdrlogse.case.schema import Case
from pdrlogse.inputs.aliasing import CoordinateFunction
from pdrlogse.inputs.fields import fill_initial, formula_of
from pdrlogse.inputs.fingerprint import fingerprint
from pdrlogse.inputs.user_fields import NO_USER_FIELDS, UserFields
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.stepper import Stepper


class Inputs(NamedTuple):
    """What is known of where a run's data came from."""

    case: Case  # as it is to be stored, which may name copies of the problem's files
    readings: tuple[str, ...] = ()  # what was read from which file
    fingerprint: str = ""  # of the initial data, if they came from a file
    formula: CoordinateFunction | None = None  # of the initial data, if they came from one

    @property
    def notes(self) -> list[str]:
        """The readings that a caller without a log must pass on."""
        return [reading for reading in self.readings if reading.startswith("Note:")]


class Start(NamedTuple):
    stepper: Stepper
    inputs: Inputs


def started(case: Case, comm: MPI.Intracomm, user_fields: UserFields = NO_USER_FIELDS) -> Start:
    """Unless the potential is too stiff for the step. The caller closes the stepper's problem."""
    problem = Problem.build(case, comm, user_fields)
    with problem.closed_on_refusal():
        stepper, inputs = start_of(problem)
        stepper.limit.check()
    return Start(stepper, inputs)


def start_of(problem: Problem) -> Start:
    u = problem.space.new_field()
    inputs = read_initial_data(problem, u)
    return Start(Stepper(problem, u), inputs)


def read_initial_data(problem: Problem, u: ComplexArray) -> Inputs:
    case, given, readings = problem.case, problem.user_fields.initial, list(problem.readings)
    fill_initial(case, given, problem.decomposition, u, on_read=readings.append)
    inputs = Inputs(case, tuple(readings), formula=given if callable(given) else None)
    if case.initial and case.initial.file:
        return inputs._replace(fingerprint=fingerprint(problem.decomposition, u))
    if case.initial and given is None:
        return inputs._replace(formula=formula_of(case.initial, len(problem.grid.points)))
    return inputs
