"""Each way to be wrong is warned of, and what is right is not."""

import numpy as np
import pytest
from helpers import evolved, following, line, relative_distance, run, small, warnings_of
from reference import Plain
from support.folders import final_field, rows_of

import pdrlogse

BRIEF = {"time__step": 0.001, "time__end": 0.1}


def test_wave_beyond_the_limit_of_the_grid():
    case = line(initial__gaussians=[{"wavevector": 20}], **BRIEF)
    fixed = following(case, warnings_of(case)["aliasing"]["message"])
    run(fixed)
    assert rows_of("run")["center_x"][-1] == pytest.approx(4, abs=1e-3)
    assert not {"aliasing", "resolution"} & set(warnings_of(fixed))


@pytest.mark.parametrize("wavenumber", [16, 8 * np.pi, 16 * np.pi, 24 * np.pi, 40 * np.pi, 1000])
def test_aliasing_is_caught_in_every_kind_of_formula(wavenumber):
    """At multiples of 8π the samples are those of a constant."""
    for changes in (
        {"initial__expression": f"exp(-x**2/2) * (1 + 0.02*cos({wavenumber}*x))"},
        {"equation__potential": f"0.1*x**2 + cos({wavenumber}*x) * exp(-(x - 9)**2)"},
    ):
        assert "aliasing" in warnings_of(line(**changes, **BRIEF))
    function = lambda x: np.exp(-(x**2) / 2 + 1j * (wavenumber + 2) * x)  # noqa: E731
    assert "aliasing" in warnings_of(line(**BRIEF), initial=function)


def test_aliasing_names_its_axis():
    case = small(initial__expression="exp(-x**2/2 - y**2/2 + 14j*y)")
    fixed = following(case, warnings_of(case)["aliasing"]["message"])
    assert fixed.grid.points[0] == 48
    assert "aliasing" not in warnings_of(fixed)


def test_function_that_only_takes_the_grid_is_not_blamed():
    values = evolved(line())[0]
    assert warnings_of(line(), initial=lambda _: values) == {}


@pytest.mark.parametrize(
    "potential", ["x", "1e-3*x**4", "cos(8*x)/10", "sqrt(x + 20)", "exp(x/4)", "1/(1 + x**2)"]
)
def test_smooth_potential_is_not_aliased_by_the_edges(potential):
    assert "aliasing" not in warnings_of(line(equation__potential=potential, **BRIEF))


@pytest.mark.parametrize("half_width", [1, 2, 3])
def test_box_that_is_too_small_from_the_start(half_width):
    changes = {"equation__lambda": 1, "time": {"step": 0.002, "end": 2}, "grid__points": 512}
    result = run(line(grid__bounds=[-half_width, half_width], **changes))
    warning = next(warning for warning in result.warnings if warning["kind"] == "boundary")
    assert (warning["time"], warning["worst"]) == (0, rows_of("run")["edge_mass"].max())
    wide = run(line(grid__bounds=[-40, 40], **changes), "wide")
    assert wide.warnings == []
    assert rows_of("wide")["peak_density"][-1] == pytest.approx(0.132, abs=1e-3)


@pytest.mark.parametrize("points", [128, 2048])
@pytest.mark.parametrize(("formula", "jump"), [("tanh(x)", 2), ("exp(1.001j*pi*x/8)", 0.01257)])
def test_jump_across_the_edge_is_named(formula, jump, points):
    case = line(initial__expression=formula, grid__points=points, equation__lambda=1, **BRIEF)
    found = warnings_of(case)
    assert found["jump"]["worst"] == pytest.approx(jump, rel=1e-3)
    assert "resolution" not in found
    assert "jump" in warnings_of(case, initial=evolved(case)[0])


def test_jump_names_its_axis():
    assert (
        "boundary in y"
        in warnings_of(small(initial__expression="tanh(y)/cosh(x)"))["jump"]["message"]
    )


@pytest.mark.parametrize(
    "formula", ["1", "exp(1j*pi*x/4)", "2 + sin(pi*x/16)", "1 - sech(x)/2", "1 - 0.5/(1 + x**4/9)"]
)
def test_periodic_data_and_backgrounds_are_not_warned_of(formula):
    assert warnings_of(line(initial__expression=formula, equation__lambda=1, **BRIEF)) == {}


def test_warning_keeps_its_worst_value_also_between_rows_and_across_a_restart():
    squeezed = {"initial__gaussians": [{"width": 3}], "grid__points": 48, "grid__bounds": [-20, 20]}
    case = line(time__end=6, **squeezed)
    run(case, "every")
    rows = rows_of("every")
    sparse = pdrlogse.load_case(case, {"output.diagnostics_every": 10_000})
    run(pdrlogse.load_case(sparse, {"time.end": 2}))
    warning = next(one for one in run(sparse, resume=True).warnings if one["kind"] == "resolution")
    worst = rows["spectral_tail"].argmax()
    assert warning["time"] < 2 < warning["worst_time"] == rows["time"][worst]
    assert warning["worst"] == rows["spectral_tail"][worst] > 1e-2
    assert f"{warning['worst']:.1e}" in warning["message"]


def test_spectrum_that_falls_steeply_may_have_a_larger_tail():
    case = line(grid__points=48, time__end=0.5)
    assert run(case).warnings == []
    assert rows_of("run")["spectral_tail"].max() > 1e-8
    x = Plain(case).x[0]
    assert abs(abs(evolved(case)[1]) - np.exp(-(x**2) / 2)).max() < 1e-4


def test_collision_on_a_fine_grid_is_wrong_with_a_tiny_tail():
    """Its fringes come near zero, and what the points miss there grows afterwards."""
    wide = {"grid.bounds": [-100, 100], "output.snapshot_every": 16}
    coarse, fine = (
        run(pdrlogse.load_case("collision-1d", wide | {"grid.points": points}), out)
        for out, points in (("coarse", 1536), ("fine", 4608))
    )
    assert relative_distance(final_field("coarse"), final_field("fine")[::3]) > 1e-2
    assert rows_of("coarse")["spectral_tail"].max() < 1e-8
    assert [warning["kind"] for warning in coarse.warnings] == ["resolution"]
    assert fine.warnings == []


def test_sweeps_that_hit_their_cap():
    changes = {"scheme.name": "ieq4", "grid.points": 128, "time.step": 0.05}
    case = pdrlogse.load_case("accuracy-1d", changes)
    assert warnings_of(following(case, warnings_of(case)["sweeps"]["message"])) == {}


@pytest.mark.parametrize("place", [0.53, 0.625, -3.2])
def test_a_barrier_far_thinner_than_a_cell_is_warned_of(place):
    case = line(equation__potential=f"30 * exp(-((x - {place}) / 0.004)**2)", time__end=0.01)
    assert "aliasing" in warnings_of(case)
