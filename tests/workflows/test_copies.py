"""What a user holds of a simulation is the user's own."""

import copy
import pickle

import numpy as np
import pytest
from helpers import evolved, line, run

import pdrlogse

MOVING = {"initial__gaussians": [{"wavevector": 1}], "time__end": 0.1}


def test_fields_that_were_read_keep_their_values():
    held, gathered = [], []

    def collect(simulation):
        held.append(simulation.u)
        gathered.append(simulation.gather().copy())

    with pdrlogse.Simulation(line(**MOVING)) as simulation:
        first, whole, view = simulation.u, simulation.gather(), simulation.u[::2].real
        assert np.shares_memory(first, simulation.u), "reading it again copies nothing"
        simulation.advance(observers=collect)
    run(line(**MOVING), observers=collect)
    assert np.array_equal(held, gathered)
    assert np.array_equal([first, whole], gathered[:1] * 2)
    assert np.array_equal(view, gathered[0][::2].real)
    assert np.array_equal(simulation.u, gathered[-1])


@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize(
    "changes",
    [
        {"scheme__start": "extrapolated"},
        {"scheme__name": "ieq4", "time__tolerance": 1e-8},
        {"equation__potential": "x * (t > 0.053)", "equation__absorber__width": 13},
    ],
    ids=str,
)
def test_copy_goes_on_alone_as_the_original_does(copier, changes):
    with pdrlogse.Simulation(line(**MOVING, **changes)) as original:
        original.advance(0.05)
        twin, midway = copier(original), original.gather()
        original.advance()
    with twin:
        assert (twin.time, twin.u.tolist()) == (0.05, midway.tolist())
        twin.advance()
    assert np.array_equal(twin.u, original.u)
    assert (twin.time_error, twin.warnings) == (original.time_error, original.warnings)


def test_copy_keeps_a_potential_that_was_given_in_python():
    with pdrlogse.Simulation(line(**MOVING), potential=np.cos) as original:
        twin = copy.copy(original)
    with twin:
        twin.advance()
    assert np.array_equal(twin.u, evolved(line(**MOVING), potential=np.cos)[1])
    with pytest.raises(pdrlogse.InputError, match="closed"):
        copy.copy(twin)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(twin)
