"""No result on stationary states depends on the units of length, time and amplitude."""

import functools

import numpy as np
import pytest
from helpers import relative_distance
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pdrlogse

factors = st.floats(-12, 12).map(lambda exponent: 10.0**exponent)


def rescaled(length, time, amplitude):
    """Two unequal wells between walls, with the logarithm and a cubic term."""
    equation = {
        "lambda": -1 / time,
        "epsilon": 1e-3 * amplitude,
        "dispersion": length**2 / time,
        "potential": "(tilt * x/l + ((x/l)^2 - 4)^2 / 8) / s",
        "powers": [{"coefficient": 0.3 / (time * amplitude**2)}],
    }
    return {
        "parameters": {"l": length, "s": time, "a": amplitude, "tilt": 0.05},
        "equation": equation,
        "grid": {"points": 48, "bounds": [-6 * length, 6 * length], "boundaries": "dirichlet"},
        "time": {"step": 0.01 * time, "end": time},
        "initial": {"expression": "a * (exp(-(x/l - 2)^2) + exp(-(x/l + 2)^2))"},
    }


@functools.cache
def results(length, time, amplitude):
    """In the units of the problem whose factors are 1."""
    case, mass = rescaled(length, time, amplitude), amplitude**2 * length
    # The logarithm of the amplitude's unit shifts every frequency.
    shift = -np.log(amplitude**2)
    ground = pdrlogse.ground_state(case, mass=mass)
    saddle = pdrlogse.stationary_state(case, chemical_potential=(2 + shift) / time)
    modes = pdrlogse.stability(saddle, modes=3, quiet=True)
    curve = pdrlogse.branch(case, "equation.dispersion", 1.1 * length**2 / time, quiet=True)
    numbers = [
        ground.chemical_potential * time - shift,
        *((other.energy - ground.energy) * time / mass for other in ground.other_minima),
        saddle.mass / mass,
        saddle.distance,
        *modes.frequency.values * time,
        *curve.value.values * time / length**2,
        *curve.chemical_potential.values * time - shift,
        *curve.growth_rate.values * time,
    ]
    words = [
        *(warning["kind"] for state in (ground, saddle) for warning in state.warnings),
        *np.concatenate([modes.symmetry, modes.warnings, curve.warnings, curve.event]),
    ]
    return numbers, words, np.array([ground.u, saddle.u]) / amplitude


@given(length=factors, time=factors, amplitude=factors)
@example(length=1e12, time=1e-12, amplitude=1e12)
@example(length=1e-12, time=1e12, amplitude=1e-12)
@settings(max_examples=2)
@pytest.mark.full
def test_results_rescale_with_the_units(length, time, amplitude):
    numbers, words, fields = results(length, time, amplitude)
    plain_numbers, plain_words, plain_fields = results(1.0, 1.0, 1.0)
    assert numbers == pytest.approx(plain_numbers, abs=1e-7)
    assert words == plain_words
    assert relative_distance(fields, plain_fields) < 1e-8
