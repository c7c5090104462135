"""Stationary states, their modes and their branches on several ranks."""

import numpy as np
import pytest
from helpers import condensate, line, square
from mpi4py import MPI
from support.folders import field_in

import pdrlogse

pytestmark = pytest.mark.mpi


def test_search_finds_the_same_minima_on_any_ranks(comm):
    wells = "-exp(-(x+3)^2 - (y-2)^2) - 2*exp(-(x-3)^2 - (y+5)^2)"
    case = square(20, 5, equation__potential=wells, grid__boundaries=["periodic", "neumann"])
    many, one = (pdrlogse.ground_state(case, mass=1, comm=ranks) for ranks in (comm, MPI.COMM_SELF))
    assert many.energy == pytest.approx(one.energy, abs=1e-12)
    energies = ([other.energy for other in state.other_minima] for state in (many, one))
    assert next(energies) == pytest.approx(next(energies), abs=1e-9)
    assert many.other_minima


def test_rotating_search_finds_the_same_state_on_any_ranks(comm):
    equation = condensate(20, "0.5*x^2 + 0.6*y^2") | {"rotation": 0.6}
    many, one = (
        pdrlogse.ground_state(square(16, 4.5, equation=equation), mass=1, comm=ranks)
        for ranks in (comm, MPI.COMM_SELF)
    )
    assert many.energy == pytest.approx(one.energy, abs=1e-12)
    assert many.angular_momentum == pytest.approx(one.angular_momentum, abs=1e-9)
    assert one.angular_momentum > 0.01


@pytest.mark.parametrize("dimensions", [1, 2])
def test_modes_do_not_depend_on_the_ranks(comm, shared, backend, dimensions):
    case = square(17, 4, "x * exp(-r^2/2)", dimensions, equation=condensate(5))
    state = pdrlogse.stationary_state(case, shared / "state")
    many = pdrlogse.stability(state, shared / "modes.h5", modes=2, quiet=True)
    one = pdrlogse.stability(state.file, modes=2, comm=MPI.COMM_SELF, quiet=True)
    assert many.frequency.values == pytest.approx(one.frequency.values, abs=1e-9)
    assert many.symmetry.equals(one.symmetry)
    assert many.a.shape[1:] == state.u.shape

    start = {"file": shared / "modes.h5", "mode": 1, "perturbation": "0.1 * (mode + noise)"}
    case, fields = pdrlogse.load_case(case, {"initial": start}), []
    for ranks in (comm, MPI.COMM_SELF):
        with pdrlogse.Simulation(case, comm=ranks) as simulation:
            fields.append(simulation.gather())
    assert comm.rank or np.array_equal(*fields)


def test_branch_goes_on_on_other_ranks(comm, shared):
    case = line(grid={"points": [6, 6], "bounds": [[0, 4], [0, 3]]}, initial__expression="1")
    arguments = (case, "equation.lambda", -1.1, shared / "curve")
    if comm.rank == 0:
        pdrlogse.branch(*arguments, walltime=0.01, comm=MPI.COMM_SELF, quiet=True)
    comm.Barrier()
    curve = pdrlogse.branch(*arguments, quiet=True)
    assert (curve.state, curve.value[-1], curve.growth_rate.max()) == ("finished", -1.1, 0)
    assert field_in(curve.file.values[-1]) == pytest.approx(1)
