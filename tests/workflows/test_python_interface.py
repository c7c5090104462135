"""The product from Python: own arrays and functions, runs as arguments, and tables as results."""

import math
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import coordinates_of, evolved, line, run, small
from support.folders import assert_same_run, contents, files_of, final_field, rows_of, status_of
from support.processes import ROOT

import pdrlogse
from pdrlogse import InputError, Observer, Simulation

FORMULAS = {"initial__expression": "exp(-x^2 - y^2/2 + 1j*x)", "equation__potential": "x^2/9 + y"}


def start(x, y):
    return np.exp(-(x**2) - y**2 / 2 + 1j * x)


def trap(x, y):
    return x**2 / 9 + y


def labelled(function):
    """With the axes the other way round."""
    return xr.DataArray(function(*coordinates_of(small())).T, dims=("y", "x"))


def interrupt_at(time, times=1):
    def interrupt(simulation):
        for _ in range(times * (simulation.time == time)):
            signal.raise_signal(signal.SIGINT)

    return interrupt


@pytest.fixture
def ctrl_c():
    """A test that runs in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(
    "form", [lambda f: f, lambda f: f(*coordinates_of(small())), labelled], ids=["f", "np", "xr"]
)
def test_own_fields_are_as_good_as_formulas(form):
    given, truth = {"initial": form(start), "potential": form(trap)}, evolved(small(**FORMULAS))[1]
    assert abs(evolved(small(), **given)[1] - truth).max() < 1e-13
    assert abs(final_field(run(small(), **given)) - truth).max() < 1e-13


def test_run_of_own_fields_stands_on_its_folder_alone():
    given = {"initial": start, "potential": trap}
    run(small(time__end=0.3), "unbroken", **given)
    run(small(), "first", **given)
    shutil.move("first", "moved")
    shutil.copytree("moved", "bare", ignore=shutil.ignore_patterns("checkpoints"))
    for source in ("moved", files_of("bare")[-1]):
        result = pdrlogse.restart(source, {"time.end": 0.3}, quiet=True)
        assert abs(final_field(result) - final_field("unbroken")).max() < 1e-14
    assert_same_run("moved", "unbroken")
    assert_same_run(run("moved/case.toml", "again"), "unbroken")
    finer = run(pdrlogse.load_case("moved/case.toml", {"grid.points": [96, 80]}), "finer")
    assert abs(final_field(finer)[::2, ::2] - final_field("unbroken")).max() < 1e-2
    assert pdrlogse.verify("moved", quiet=True).source.size == 3

    with pytest.raises(InputError, match="would remove"):
        run("moved/case.toml", "moved", overwrite=True)
    run(small(), "moved", overwrite=True)
    assert not Path("moved/start").exists()


def test_branch_outlives_the_run_whose_fields_it_has():
    run(small(), "first", initial=start, potential=trap)
    pdrlogse.restart("first", {"time.end": 0.3}, out="branch", quiet=True)
    run(small(), "first", initial=trap, overwrite=True)
    assert list(pdrlogse.verify("branch", quiet=True).source) == ["step", "points", "box"]
    again = final_field(run("branch/case.toml", "again"))
    assert abs(Simulation.open(files_of("branch")[-1]).u - again).max() < 1e-13


def test_verify_of_a_branch_notices_other_data_in_its_file():
    np.save("u.npy", start(*coordinates_of(small())))
    pdrlogse.restart(run(small(initial__file="u.npy")), {"time.end": 0.3}, out="b", quiet=True)
    np.save("u.npy", 2 * np.load("u.npy"))
    with pytest.raises(InputError, match="no longer holds"):
        pdrlogse.verify("b", quiet=True)


def test_function_that_sums_over_its_points_is_right_or_refused():
    def normalised(x, y):
        return start(x, y) / np.linalg.norm(start(x, y))

    assert np.linalg.norm(Simulation(small(), initial=normalised).u) == pytest.approx(1)
    large = small(grid__points=[1024, 512], scheme__name="strang")
    with pytest.raises(InputError, match="depends on the other points"):
        Simulation(large, initial=normalised)
    noise = np.random.default_rng(0).random
    assert Simulation(large, initial=lambda x, y: noise((x + y).shape)).u.std() > 0.28


def test_exit_in_an_observer_saves_the_run():
    with pytest.raises(SystemExit):
        run(small(), observers=lambda simulation: simulation.steps == 7 and sys.exit())
    assert (status_of("run")["state"], Simulation.open("run").steps) == ("failed", 7)


def test_resuming_compares_own_fields():
    given = {"initial": start, "potential": trap}
    run(small(), **given)
    before = contents("run")
    for name in given:
        with pytest.raises(InputError, match=f"`{name}=` does not give the values"):
            run(small(time__end=0.3), resume=True, **given | {name: lambda x, y: start(y, x)})
        with pytest.raises(InputError, match="a different problem"):
            run(small(time__end=0.3), resume=True, **given | {name: None})
    assert contents("run") == before
    run(small(time__end=0.3), resume=True, **given)
    assert_same_run("run", run(small(time__end=0.3), "unbroken", **given))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"potential": lambda x, t: x * t}, "cannot depend on the time"),
        ({"potential": lambda x: x}, r"called with \(x, y\)"),
        ({"initial": lambda x, y, z: x}, r"called with \(x, y\)"),
        ({"potential": "x**2"}, "goes into the case"),
        ({"initial": lambda x, y: np.ones(7)}, "a number for each"),
        ({"initial": xr.Dataset()}, "pass its `.u`"),
        ({"initial": labelled(start).assign_coords(x=np.arange(48))}, r"x\[0\] is 0, but the grid"),
        ({"potential": np.ones((3, 3))}, "The potential"),
        ({"potential": lambda x, y: 1 / x}, "The potential is not finite"),
    ],
)
def test_bad_own_fields_are_refused_before_a_folder_is_made(given, message):
    for begin in (Simulation, run):
        with pytest.raises(InputError, match=message):
            begin(small(), **given)
    assert not [*Path().iterdir()]


def test_case_holds_no_array():
    for key, argument in (("equation.potential", "potential"), ("initial.expression", "initial")):
        for value in (trap, np.ones((48, 40))):
            with pytest.raises(InputError, match=f"`{argument}=`"):
                pdrlogse.load_case(small(), {key: value})
    with pytest.raises(InputError, match="Pass it again"):
        run(Simulation(small(), potential=trap).case)


def test_function_that_the_grid_cannot_show_gets_a_warning():
    with Simulation(line(), potential=lambda x: np.cos(20 * x)) as simulation:
        assert "aliasing" in [warning["kind"] for warning in simulation.warnings]


def test_opened_run_goes_on_as_an_unbroken_one():
    result = run(small(), initial=start, potential=trap)
    before, unbroken = (
        contents("run"),
        run(small(time__end=0.3), "u", initial=start, potential=trap),
    )
    with Simulation.open(result) as simulation:
        assert (simulation.time, simulation.warnings) == (0.2, result.warnings)
        simulation.advance(0.3)
        assert np.array_equal(simulation.u, final_field(unbroken))
    with Simulation.open(files_of("run")[1], {"time.end": 0.3}) as simulation:
        assert simulation.time == 0.05
        simulation.advance()
        assert abs(simulation.u - final_field(unbroken)).max() < 1e-13
    with pytest.warns(UserWarning, match="Resampled"):
        assert Simulation.open(result, {"grid.points": [96, 80]}).u.shape == (96, 80)
    with pytest.raises(InputError, match="a different problem"):
        Simulation.open(result, {"equation.lambda": 1})
    assert contents("run") == before

    files_of("run", "checkpoints")[-1].write_bytes(b"lost")
    with pytest.warns(UserWarning, match="An older checkpoint is used"):
        assert Simulation.open("run").time == 0


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/data/format-*/*")), ids=lambda f: f.name)
def test_released_folders_open(folder):
    on_one_rank = {"grid.strips": 1} if "strips" in folder.name else None
    with Simulation.open(folder, on_one_rank) as simulation:
        assert np.array_equal(simulation.u, final_field(folder))
    assert list(pdrlogse.open_diagnostics(folder).mass) == list(rows_of(folder)["mass"])


def test_home_is_understood(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    run(line(time__end=0.1), "~/a")
    pdrlogse.restart("~/a", {"time.end": 0.2}, out="~/b", quiet=True)
    assert Simulation.open("~/b").time == pdrlogse.verify("~/a", quiet=True).time * 2 == 0.2
    assert pdrlogse.open_run("~/b").time[-1] == pdrlogse.open_diagnostics("~/b").time[-1] == 0.2
    pdrlogse.plot("~/a", "~/c")
    pdrlogse.ground_state(line(), "~/d")
    pdrlogse.converge(line(time__end=0.1), "~/e", levels=2, quiet=True)
    assert sorted(path.name for path in Path("home").iterdir() if path.name < "f")[-5:] == [
        *"abcde"
    ]
    assert not Path("~").exists()


def test_numpy_and_xarray_values_as_settings():
    plain = {
        "time.end": 0.5,
        "grid.points": [64],
        "grid.bounds": [[-8, 8]],
        "scheme.name": "svm6",
        "scheme.sweeps": 3,
        "equation.potential": 0.5 - 0.25j,
        "equation.powers": [{"coefficient": 2, "logarithmic": True}],
    }
    for wrap in (np.asarray, xr.DataArray, lambda value: np.asarray(value)[()]):
        wrapped = {key: wrap(value) for key, value in plain.items()}
        assert pdrlogse.load_case(line(), wrapped) == pdrlogse.load_case(line(), plain)
    assert line(equation__potential=np.complex64(2j), time__end=np.float32(0.5)).time.end == 0.5


def test_diagnostics_as_a_dataset():
    table = pdrlogse.open_diagnostics(run(small(output__diagnostics_every=7)))
    assert list(table.step) == [0, 7, 14, 20]
    for name in rows_of("run").dtype.names:
        assert np.array_equal(table[name], rows_of("run")[name])


def test_ground_state_starts_a_run():
    """In the trap x², with λ = 0, it is the Gaussian with μ = 1."""
    case = line(equation__lambda=0, time__step=0.002, time__end=0.1, scheme__name="split4")
    state = pdrlogse.ground_state(case, mass=np.int64(2), potential=np.square)
    assert (state.chemical_potential, state.mass, state.energy) == pytest.approx((1, 2, 2))
    assert not [*Path().iterdir()]
    (x,) = state.coordinates
    later = final_field(run(case, initial=state, potential=np.square))
    assert abs(later - (4 / math.pi) ** 0.25 * np.exp(-(x**2) / 2 - 0.1j)).max() < 1e-9
    with Simulation.open(pdrlogse.ground_state(case, "saved", mass=2, potential=np.square)) as sim:
        assert sim.energy == pytest.approx(2)


def test_converge_gives_the_papers_table(capsys):
    steps = 1 / np.array([40, 80])
    options = {"schemes": ["svm4", "ieq4"], "values": steps, "norm": "unweighted", "quiet": True}
    table = pdrlogse.converge("accuracy-1d", **options)
    assert table.error.dims == ("scheme", "step")
    printed = np.array([[6.70e-6, 4.19e-7], [6.79e-6, 4.25e-7]])
    assert table.error.values == pytest.approx(printed, rel=2e-3)
    assert table.order.sel(scheme="ieq4", step=1 / 80) == pytest.approx(4, abs=0.01)
    assert (capsys.readouterr().out, [*Path().iterdir()]) == ("", [])


def test_own_functions_are_verified_and_refined_as_formulas_are():
    given = {"initial": lambda x: np.exp(-(x**2) + 1j * x), "potential": lambda x: np.cos(x)}
    case = line(time__end=0.2, grid__points=64)
    formulas = {"initial.expression": "exp(-x^2 + 1j*x)", "equation.potential": "cos(x)"}
    for study in (
        pdrlogse.verify,
        lambda *case, **given: pdrlogse.converge(*case, vary="points", levels=2, **given),
    ):
        ours, theirs = study(case, **given), study(pdrlogse.load_case(case, formulas))
        assert ours.error.values == pytest.approx(theirs.error.values, rel=1e-3)
    table = pdrlogse.verify(case, initial=given["initial"](*coordinates_of(case)))
    assert table.total == pytest.approx(np.linalg.norm(table.error))


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda: pdrlogse.run(line(), resume=True), "`out=`"),
        (lambda: pdrlogse.run(line(), "a", resume=True, overwrite=True), "`overwrite=True`"),
        (lambda: pdrlogse.run(line(), 3), "`out=`"),
        (lambda: pdrlogse.restart(run(line()), {"grid.points": 64}), "`out='NEW'`"),
        (lambda: pdrlogse.ground_state(line(), mass=-1), "`mass=`"),
        (lambda: pdrlogse.ground_state(line(), winding=1), "`parity='odd'`"),
        (lambda: pdrlogse.ground_state(small(), winding=0.5), "`winding=`"),
        (lambda: pdrlogse.ground_state(small(), max_iterations=1), "`max_iterations=`"),
        (lambda: pdrlogse.converge(line(), vary="time"), "`vary=`"),
        (lambda: pdrlogse.converge(line(), levels=1), "`levels=`"),
        (lambda: pdrlogse.converge(small(), reference="exact"), "`reference='fine'`"),
        (lambda: pdrlogse.converge(line(), vary="points", initial=np.ones(128)), "a function"),
        (lambda: pdrlogse.verify(run(line()), initial=np.ones(128)), "give a case instead"),
        (lambda: pdrlogse.plot(run(line()), window=(20, 30)), "`window="),
        (lambda: pdrlogse.plot(pdrlogse.open_run(run(line()))), "`runs=`"),
        (lambda: pdrlogse.restart(run(line()), 2), "`overrides=`"),
        (lambda: pdrlogse.ground_state(line(), parity=-1), "`parity="),
        (lambda: run(line(), walltime=[1]), "walltime"),
        (lambda: Simulation(line(), comm=2), "`comm=`"),
        (lambda: Simulation(line()).advance([1, 2]), "one time"),
        (lambda: Simulation(line()).integrate(abs), "values at the points"),
        (lambda: Simulation(line()).gather(3), "`root=`"),
        (lambda: pdrlogse.open_run(line()), "`path=`"),
    ],
)
def test_errors_name_arguments_and_no_flags(call, argument):
    with pytest.raises((InputError, pdrlogse.RunError), match=argument) as raised:
        call()
    assert " --" not in str(raised.value)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_a_run_or_is_passed_on():
    result = run(small(), observers=interrupt_at(0.03))
    assert (result.state, result.reason, result.time) == ("stopped", "SIGINT", 0.03)
    for time, state in ((0.07, "stopped"), (0.2, "finished")):
        with pytest.raises(KeyboardInterrupt):
            run(small(), resume=True, observers=interrupt_at(time), pass_signal=True)
        assert (status_of("run")["state"], Simulation.open("run").time) == (state, time)
    assert_same_run("run", run(small(), "unbroken", pass_signal=True))


@pytest.mark.usefixtures("ctrl_c")
def test_second_ctrl_c_leaves_python_alive():
    with pytest.raises(KeyboardInterrupt):
        run(small(), observers=Observer(interrupt_at(0.07, times=2)))
    assert_same_run(run(small(), resume=True), run(small(), "unbroken"))
