"""Recorded arithmetic and branches, against Python's own."""

import math

import numpy as np
import pytest
from helpers import line_space
from hypothesis import given
from hypothesis import strategies as st

from pdrlogse.formulas.scalars import sqrt
from pdrlogse.formulas.values import abs2
from pdrlogse.spectral.recurrence import Limits
from pdrlogse.spectral.sites import Output

pytestmark = pytest.mark.usefixtures("compiled_backend")

NUMBERS = st.floats(-10, 10) | st.sampled_from([0.0, -0.0, 1.0, math.inf, math.nan])


def wander(numbers, _parity):
    a, b = numbers
    if a == b or not a:
        a = 3 - a * b
    elif a >= 1 or b <= -1:
        a = -1 / (1 + sqrt(abs(a))) + np.float64(0.1) * b
    return [max(-4, min(b * 1.1 + a, 4)), (a - 0.3) / (2 + b * b) if b > a else 2 * a]


@given(NUMBERS, NUMBERS)
def test_recurrence_has_the_bits_of_a_loop_in_python(a, b):
    rows = line_space(8).recurrence().run(wander, [a, b], ([], []), Limits(50, 60, 100))
    expected = [[a, b]]
    for _ in range(50):
        expected.append([float(one) for one in wander(expected[-1], 0)])
    assert [[one.hex() for one in row] for row in rows.tolist()] == [
        [one.hex() for one in row] for row in expected[1:]
    ]


def test_each_path_runs_in_python_once_and_the_arrays_take_turns():
    def scale(point, old, factor, new: Output):
        new.set(factor * old)
        return point.integral(abs2(factor * old))

    def turn(numbers, parity):
        calls.append(parity)
        factor = 2.0 if numbers[0] < 100 else 0.125
        launch = space.over_points(scale, old=sets[parity], factor=factor, new=sets[1 - parity])
        return [space.reduce(launch)]

    space, calls = line_space(8), []
    sets = space.new_field(), space.new_field()
    sets[0][...] = 1
    rows = space.recurrence().run(turn, [1.0], ([sets[0]], [sets[1]]), Limits(11, 60, 9))
    assert rows.ravel().tolist() == [4, 16, 64, 256] * 2 + [4, 16, 64]
    assert len(calls) == 2
    assert (sets[1] == 8).all()


def test_recurrence_stops_where_a_turn_is_refused_or_would_be_one_path_too_many():
    def count(numbers, _parity):
        return [numbers[0] + 1] if numbers[0] < 3 or numbers[0] < 5 else None

    for paths, turns in ((1, 3), (9, 5)):
        rows = line_space(8).recurrence().run(count, [0.0], ([], []), Limits(9, 60, paths))
        assert len(rows) == turns


@pytest.mark.parametrize("hidden", [math.sqrt, float, int, np.sqrt, hash, lambda x: x**2])
def test_work_that_cannot_be_recorded_is_refused(hidden):
    recurrence = line_space(8).recurrence()
    with pytest.raises(TypeError):
        recurrence.run(lambda numbers, _: [hidden(numbers[0])], [4.0], ([], []), Limits(2, 60, 9))
