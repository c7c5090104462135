"""Expressions inside a formula give what NumPy gives."""

import numpy as np
import pytest
from helpers import field_of, line_space

from pdrlogse.case.expressions import Expression
from pdrlogse.case.functions import BY_ARGUMENT_COUNT, OPERATORS
from pdrlogse.formulas.expressions import TracedExpression
from pdrlogse.spectral.sites import Output

RANDOM = np.random.default_rng(0)
REALS = np.array([0, 1, -1, 0.5, 1e-9, 800, -800, *RANDOM.normal(size=30)])
COMPLEXES = np.array([0, 1j, -2, *RANDOM.normal(size=(len(REALS) - 3, 2)) @ [1, 1j]])
BINARY = [name for name in OPERATORS if name != "negative"]
TEXTS = [
    *(f"{name}({value})" for name in BY_ARGUMENT_COUNT[1] for value in ("t", "u + 0.1")),
    *(f"{name}(t, x - 0.5)" for name in BY_ARGUMENT_COUNT[2]),
    *(f"t {name} (x - 0.5)" for name in BINARY),
    *(
        f"{a} {name} {b}"
        for name in ("+", "-", "*", "/", "**")
        for a, b in ("ux", "xu", "uu", "2u")
    ),
    *(f"{base}**{exponent}" for base in ("t", "(u + 3)") for exponent in (0, 1, 7, -2, 0.5, 1.3)),
    *("-u", "sign(u)", "not t", "t >= 0.5", "t == 1", "-1 < t <= 1", "(t > 0) & (x < 0.5)", "r"),
    *("where(t > 0, sqrt(t), 2)", "where(t, u, x)", "min(log(t), 0)", "2.5", "1j"),
    # On the branch cuts, where the sign of a zero decides.
    *("sqrt(t * (1 + 0*i))", "log(-(1 + x) * exp(0*i))", "sqrt(t + 0*t*i)", "angle(t + 0j * x)"),
    "exp(" * 40 + "-1 - t*t" + " - 2)" * 40,
    "tanh(" * 90 + "t" + ")" * 90,
]
TEXTS = [text for text in TEXTS if text not in ("erf(u + 0.1)", "floor(u + 0.1)")]


@pytest.mark.parametrize("text", TEXTS, ids=lambda text: text[:30])
def test_expression_in_a_formula_is_numpys(text, backend):
    expression, space = Expression(text, 1, ["t", "u"]), line_space(len(REALS))

    def formula(point, t, u, result: Output):
        result.set(TracedExpression(expression)(point.coordinates | {"t": t, "u": u}))

    result, given = space.new_field(), {"t": REALS, "u": COMPLEXES}
    space.over_points(formula, result=result, **{k: field_of(space, v) for k, v in given.items()})
    expected = np.broadcast_to(expression(space.grid.coordinates(0), **given), result.shape)
    compared = np.isfinite(expected)
    assert not np.isfinite(result[~compared]).any()
    compared[0] &= not {"**", "u"} <= set(text.split())  # 0⁰ is a matter of taste
    assert result[compared] == pytest.approx(expected[compared], rel=1e-13, abs=1e-15)
