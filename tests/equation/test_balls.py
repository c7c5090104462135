"""Ball arithmetic bounds what NumPy computes."""

import numpy as np
import pytest

from pdrlogse.case.expressions import Expression
from pdrlogse.case.functions import BY_ARGUMENT_COUNT, OPERATORS
from pdrlogse.formulas.balls import DISCS, Ball, enclosure

REAL, OTHER, COMPLEX = "(t*t - x)", "(0.7 - t)", "(t*t - x + 1j*(0.7 - t))"
TEXTS = [
    *(f"{name}{REAL}" for name in BY_ARGUMENT_COUNT[1]),
    *(f"{name}{COMPLEX}" for name in BY_ARGUMENT_COUNT[1] if name not in ("erf", "floor")),
    *(f"{name}({REAL}, {OTHER})" for name in BY_ARGUMENT_COUNT[2]),
    *(f"{REAL} {name} {OTHER}" for name in OPERATORS if name != "negative"),
    *(f"{base}**{exponent}" for base in (REAL, COMPLEX) for exponent in (0, 7, -2, 1.3)),
    *(f"-{COMPLEX}", f"where(t > x, {REAL}, {COMPLEX})", "1/(1 + exp(900*t))", "cosh(900*t)^-2"),
]


@pytest.mark.parametrize("text", TEXTS)
def test_values_stay_within_the_ball_unless_it_reports_a_crossing(text):
    random, expression = np.random.default_rng(0), Expression(text, 1, ["t"])
    x, centers, half = random.normal(size=400), random.normal(size=400), random.random(400) ** 4
    found = enclosure(expression, {"x": x}, Ball(centers, np.outer(DISCS, half)))
    times = centers + half * np.linspace(-1, 1, 41)[:, None]
    with np.errstate(invalid="ignore"):
        change = abs(expression(x, t=times) - expression(x, t=centers)).max(axis=0)
    is_bounded = (found.crossings == 0) & np.isfinite(change + found.radius[0])
    assert is_bounded.sum() > 60
    assert (change <= found.radius[0] * (1 + 1e-9) + 1e-14)[is_bounded].all()
