"""The clock, against exact fractions."""

import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdrlogse.solver.clock import Clock, Origin, as_written


def after(clock, steps):
    for _ in range(steps):
        clock = clock.ticked()
    return clock


def test_numbers_are_taken_as_written():
    assert [as_written(x) for x in (0.1, 1 / 3, 5e-3)] == [Fraction(1, n) for n in (10, 3, 200)]
    assert float(as_written(math.pi)) == math.pi


@given(st.fractions(Fraction(1, 10**4), 10, max_denominator=10**4), st.integers(0, 10**12))
def test_time_is_rounded_once_however_many_steps_were_taken(tau, steps):
    clock = Clock.starting(float(tau))._replace(step=steps).ticked()
    assert (clock.step, clock.time) == (steps + 1, float((steps + 1) * tau))


def test_a_short_step_moves_the_origin_and_a_restart_keeps_it():
    clock = after(after(Clock.starting(0.1), 3).jumped_to(0.35), 2)
    assert (clock.step, clock.time, clock.origin.step, clock.origin.time) == (6, 0.55, 4, 0.35)
    restarted = Clock(0.1, 6, 0.55, Origin(4, 0.35, 0.1))
    assert after(restarted, 1000).time == after(clock, 1000).time == 100.55


def test_last_step_is_shortened_but_never_to_a_sliver():
    clock = after(Clock.starting(0.1), 2)
    assert clock.step_towards(math.inf) == clock.step_towards(0.3) == 0.1
    assert clock.step_towards(0.3 - 1e-9) == 0.1
    assert clock.step_towards(0.25) == pytest.approx(0.05)
    assert clock.ticked().reached(0.3 + 1e-9)
    assert not clock.ticked().reached(0.3 + 1e-6)


def test_a_time_far_below_the_step_is_not_reached_at_the_start():
    clock = Clock.starting(1.0)
    assert not clock.reached(1e-9)
    assert clock.step_towards(1e-9) == 1e-9


def test_next_multiple_is_the_first_not_reached():
    clock = Clock.starting(0.1)
    assert [after(clock, n).next_multiple(0.3) for n in (0, 2, 3, 7)] == [0.3, 0.3, 0.6, 0.9]
    assert Clock.starting(0.1, 3, 0.3 - 1e-12).next_multiple(0.3) == 0.6


@pytest.mark.parametrize("step", [0.01, 1 / 3, math.pi * 1e-9, 7e5])
def test_only_the_last_of_the_whole_steps_reaches_a_time(step):
    clock = Clock.starting(step).ticked(10**7)
    for steps in (5, 5 - 1e-7, 5 + 1e-7, 5 - 1e-5, 5.5, 4000):
        time = clock.time + steps * step
        last_but_one = clock.ticked(clock.whole_steps_to(time) - 1)
        assert not last_but_one.reached(time)
        assert last_but_one.step_towards(time) == step
        assert clock.whole_steps_to(time) > steps - 1
