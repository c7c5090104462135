"""After an exception at any moment, a simulation goes on as an unbroken one."""

import contextlib
import inspect
import random
import signal
import sys

import numpy as np
import pytest
from helpers import small

import pdrlogse

VARIANTS = [
    *({"scheme__name": name} for name in ("svm4", "split4", "etd4", "strang", "ieq4")),
    {"scheme__start": "extrapolated"},
    {"time__tolerance": 1e-9},
    {"time__tolerance": 1e-8, "scheme__name": "etd4"},
]
INTERRUPTS = 100  # for each variant, in each way


def is_ours(frame):
    """Not a finaliser's, or a generator's that may be closing: Python swallows exceptions there."""
    is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
    return not is_generator and frame.f_globals.get("__name__", "").startswith("pdrlogse")


@contextlib.contextmanager
def at_an_instruction(share):
    """Between any two of Python's instructions, which is more often than a signal can come."""
    left = share * 20_000

    def trace(frame, _event, _argument):
        nonlocal left
        frame.f_trace_opcodes = True
        left -= 1
        if left < 0 and is_ours(frame):
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(None)


@contextlib.contextmanager
def by_a_signal(share):
    def interrupt(_number, frame):
        if is_ours(frame):
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 1e-5 + share * 3e-3, 1e-3)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("interruption", [at_an_instruction, by_a_signal])
@pytest.mark.parametrize("changes", VARIANTS, ids=str)
def test_interrupted_simulation_is_the_unbroken_one(changes, interruption):
    case, chance = small(time__end=1e3, output__snapshot_every=100, **changes), random.Random(0)
    with pdrlogse.Simulation(case) as broken, pdrlogse.Simulation(case) as unbroken:
        room = 1.0
        for _ in range(INTERRUPTS):
            with pytest.raises(KeyboardInterrupt), interruption(room * chance.random()):
                broken.advance()
            # Room follows the cost of a step, which compiling or a slow machine raises.
            room = 1.2 * room if broken.steps == unbroken.steps else max(1.0, room / 2)
            while unbroken.steps < broken.steps:
                unbroken.step()
            assert (broken.time, broken.energy) == (unbroken.time, unbroken.energy)
            assert np.array_equal(broken.u, unbroken.u)
        assert broken.steps >= 5
        for simulation in (broken, unbroken):
            simulation.advance(simulation.time + 0.025)
        assert np.array_equal(broken.u, unbroken.u)
