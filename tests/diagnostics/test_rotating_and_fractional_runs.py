"""What warnings, `verify` and `tune` make of a rotating frame and a fractional dispersion."""

import re

import numpy as np
import pytest
from helpers import evolved, following, line, relative_distance, square, warnings_of

import pdrlogse


def rotating(points=40, half_width=7, expression="exp(-(x - 1)^2/2 - y^2/2)", **changes):
    equation = {"lambda": -0.5, "epsilon": 0, "rotation": 0.5, "potential": "r^2/2"}
    time = {"step": 0.01, "end": 0.3}
    return square(points, half_width, expression, **{"equation": equation, "time": time} | changes)


def fractional(half_width, order=0.6, **changes):
    equation = {"lambda": -0.5, "epsilon": 0, "fractional_order": order}
    grid = {"points": 16 * half_width, "bounds": [-half_width, half_width]}
    return line(equation=equation, grid=grid, initial__expression="exp(-x^2/2)", **changes)


def test_well_resolved_rotating_run_is_silent():
    assert warnings_of(rotating()) == {}


def test_field_at_the_edge_is_warned_of_even_if_it_looks_periodic():
    found = warnings_of(rotating(16, 4, "1 + 0.1 * cos(pi*x/4)", equation__potential=None))
    assert "where a periodic box cannot represent the rotation" in found["boundary"]["message"]


@pytest.mark.parametrize(("omega", "warns"), [(1.3, False), (-1.5, True)])
def test_rotation_that_is_too_fast_for_the_trap(omega, warns):
    """The trap's frequency is √2."""
    found = warnings_of(rotating(equation__rotation=omega, time={"step": 0.005, "end": 0.01}))
    assert ("rotation" in found) == warns
    assert not warns or "up to |Ω| = 1.41" in found["rotation"]["message"]


@pytest.mark.parametrize(
    ("scheme", "step", "cause"),
    [("svm4", 0.05, "corners"), ("etd4", 0.05, "corners"), ("split4", 0.5, "rotates by 1.5 rad")],
)
def test_step_that_is_too_long_for_the_rotation(scheme, step, cause):
    changes = {"equation__rotation": 3, "equation__potential": None, "scheme__name": scheme}
    case = rotating(time={"step": step, "end": 2}, **changes)
    with pytest.raises(pdrlogse.InputError, match=f"too long for equation.rotation.*{cause}") as no:
        pdrlogse.Simulation(case)
    shorter = following(case, str(no.value))
    first, last = evolved(shorter)
    assert abs(last).max() < 1.1 * abs(first).max()
    assert not np.isnan(pdrlogse.verify(shorter, quiet=True).error).any()


def error_of_the_box(case):
    """Against one that is 16 times as wide, between the same points."""
    half_width, points = round(case.grid.bounds[0][1]), case.grid.points[0]
    grid = {"points": 16 * points, "bounds": [-16 * half_width, 16 * half_width]}
    wide = evolved(pdrlogse.load_case(case, {"grid": grid}))[1]
    return relative_distance(evolved(case)[1], wide[15 * points // 2 :][:points])


@pytest.mark.parametrize("order", [0.4, 0.6])
def test_periodic_images_are_warned_of_and_measured(order):
    case = fractional(12, order)
    error, found = error_of_the_box(case), warnings_of(case)["boundary"]
    assert error > 2e-3
    assert found["quantity"] == "images"
    assert 0.5 < found["worst"] / error < 2
    assert 0.5 < pdrlogse.verify(case, quiet=True).error.sel(source="box") / error < 2

    factor = float(re.search(r"at least (\S+) times", found["message"])[1])
    assert error_of_the_box(fractional(round(12 * factor), order)) < 2e-3


@pytest.mark.parametrize(
    ("order", "half_width", "end", "expression"),
    [(0.2, 10, 3, "x * exp(-x^2)"), (0.5, 15, 6, "1 + exp(-x^2)")],
)
def test_error_of_the_box_is_warned_of_where_the_images_cannot_be_summed(
    order, half_width, end, expression
):
    case = fractional(half_width, order, time__end=end, grid__unbounded=True)
    case = pdrlogse.load_case(case, {"equation.lambda": 0, "initial.expression": expression})
    assert error_of_the_box(case) > 5e-3
    assert "boundary" in warnings_of(case)


def test_no_trap_holds_a_rotating_field_of_a_low_order():
    found = warnings_of(rotating(equation__fractional_order=0.5, time__end=0.01))
    assert "equation.fractional_order is ½ or less" in found["rotation"]["message"]


def test_step_warning_follows_the_order():
    """The wave has the frequency 4 for s = ½, and 64 for s = 1.5."""
    grid = {"points": 16, "bounds": [0, "2*pi"]}
    for order, warns in ((0.5, False), (1.5, True)):
        equation = {"lambda": -1, "epsilon": 0, "fractional_order": order}
        case = line(equation=equation, grid=grid, initial__expression="exp(4j*x)", time__step=0.02)
        assert ("step" in warnings_of(case)) == warns


def test_tune_keeps_to_the_schemes_that_take_both_terms():
    case = rotating(24, 6, equation__fractional_order=0.9, time={"step": 0.05, "end": 0.2})
    tuned = pdrlogse.tune(case, 1e-2, quiet=True)
    assert tuned.error < 1e-2
    assert tuned.case.scheme.name != "split4"
