"""A sweep on one rank: its values, its table, what it reuses, and what it refuses."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import line, run
from support.folders import assert_same_run, contents, rows_of
from support.processes import ROOT

import pdrlogse
from pdrlogse import InputError
from pdrlogse.sweeps.variations import MOST_MEMBERS, parse_variations


def moving(**changes):
    settings = {
        "parameters": {"v": 1, "g": 0},
        "initial__gaussians": [{"wavevector": "v"}],
        "equation__powers": [{"coefficient": "g", "exponent": 2}],
        "output__observables": {"overlap": "exp(-x**2 / 2) * u"},
        "output__snapshot_every": 1,
        "time__end": 0.1,
    }
    return line(**settings | changes)


def sweep(case, vary, out="sweep", **options):
    return pdrlogse.sweep(case, vary, out, quiet=True, **options)


def times_of_change(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*")}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:1:11", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
        ("0.1:0.3:3, 7", [0.1, 0.2, 0.3, 7]),
        ("256:64:4", [256, 192, 128, 64]),
        ("-pi:pi:3", [-np.pi, 0, np.pi]),
        ("svm4,none,1/40", ["svm4", None, "1/40"]),
        ("[64, 64],[32,16]", [[64, 64], [32, 16]]),
        ("max(x, 0),'a,b',a.h5:/u", ["max(x, 0)", "a,b", "a.h5:/u"]),
    ],
)
def test_values_on_the_command_line(text, values):
    assert parse_variations([f"Grid.Points={text}"]) == [("grid.points", values)]


@pytest.mark.parametrize("text", ["1:5", "0:0.5:2.5", "0:1:1", "1:2:3:4", "1,,2", "0:1:9999999999"])
def test_what_is_no_list_and_no_range_is_refused(text):
    with pytest.raises(InputError, match=r"first:last:count|empty value|more than 10,000"):
        parse_variations([f"time.end={text}"])


def test_members_are_the_separate_runs_and_the_table_has_their_last_rows():
    vary = {"parameters.v": np.array([0.5, 2]), "scheme.name": ["svm4", "etd4", "split4"]}
    table = sweep(moving(), vary)
    assert dict(table.sizes) == {"parameters.v": 2, "scheme.name": 3}
    assert table.identical(pdrlogse.open_sweep("sweep")) and table.attrs["state"] == "finished"
    with open("sweep/sweep.csv") as file:
        rows = list(csv.DictReader(file))
    for index, row in enumerate(rows):
        chosen = {"parameters.v": float(row["parameters.v"]), "scheme.name": row["scheme.name"]}
        alone, member = run(pdrlogse.load_case(moving(), chosen), f"{index}"), table.sel(chosen)
        assert_same_run(member.folder.item(), alone)
        assert Path("sweep", row["folder"]) == Path(member.folder.item())
        assert row["state"] == member.state == "finished" and member.time_error == alone.time_error
        last = rows_of(alone)[-1]
        for name in last.dtype.names:
            assert float(row[name]) == member[name] == last[name], name
    assert len(rows) == 6 and "overlap_imag" in table


def test_defaults_follow_the_varied_keys():
    table = sweep(line(time__end=0.01), {"equation.lambda": [-1, -4]})
    np.testing.assert_allclose(table.mass, np.sqrt(np.pi) / np.array([1, 2]), rtol=1e-6)


def test_a_default_that_a_saved_case_fixes_gets_its_note(capsys):
    saved = run(line(time__end=0.01)).folder / "case.toml"
    pdrlogse.sweep(saved, {"equation.lambda": [-1, -4]}, "sweep")
    assert "initial.gaussians.0.width stays 1" in capsys.readouterr().out


def test_only_new_members_are_run():
    sweep(moving(), {"parameters.v": "0:1:3"})
    before = times_of_change("sweep/members")
    table = sweep(moving(), {"scheme.name": ["svm4"], "parameters.v": "0:1:5"})
    assert before.items() < times_of_change("sweep/members").items()
    assert len(os.listdir("sweep/members")) == 5
    np.testing.assert_allclose(table.center_x[0], 0.2 * table["parameters.v"], atol=1e-6)


def test_a_stored_sweep_opens_and_its_runs_are_still_reused():
    shutil.copytree(ROOT / "tests/data/sweep", "sweep")
    stored, before = pdrlogse.open_sweep("sweep"), contents("sweep/members")
    assert stored.state.values.tolist() == ["finished"]
    np.testing.assert_allclose(stored.center_x, 0.02, rtol=1e-4)
    assert sweep("sweep/given.toml", {"parameters.k": [1]}).identical(stored)
    assert contents("sweep/members") == before


def test_other_settings_and_other_files_are_never_reused(capsys):
    x = np.arange(-16, 16, 0.25)
    case, masses = line(initial__file="start.npy", time__end=0.02), []
    for amplitude, step in ((1, 0.01), (2, 0.01), (2, 0.02), (1, 0.01)):
        np.save("start.npy", amplitude * np.exp(-(x**2) / 2))
        os.utime("start.npy", ns=(0, 0))  # as after `cp -p`
        changed = pdrlogse.load_case(case, {"time.step": step})
        table = pdrlogse.sweep(changed, {"equation.epsilon": [1e-12]}, "sweep")
        masses.append(table.mass.item() / np.sqrt(np.pi))
        assert table.step_size.item() == step
    np.testing.assert_allclose(masses, [1, 4, 4, 1])
    assert len(os.listdir("sweep/members")) == 3
    assert "also holds 2 runs with other values" in capsys.readouterr().out


def test_a_member_that_fails_does_not_stop_the_others():
    vary = {"parameters.g": [0, -60, 1], "parameters.v": [0, 1]}
    with pytest.warns(UserWarning, match="failed:\nparameters.g = -60, parameters.v = 0: "):
        table = sweep(moving(), vary)
    assert table.state[:, 0].values.tolist() == ["finished", "failed", "finished"]
    assert table.attrs["state"] == "failed" and table.time[1, 0] < 0.1 and table.reason[1, 0] != ""

    (figure,) = pdrlogse.plot("sweep", columns="mass").values()
    cells = figure.axes[0].images[0].get_array()  # with the values of g in order
    assert cells.mask.tolist() == [[True, False, False]] * 2
    assert figure.legends[0].get_texts()[0].get_text() == "failed"


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "needs a key to vary"),
        ([1, 2], "needs a dict"),
        ({"parameters.v": 2}, "needs a list of values"),
        ({"parameters.v": []}, "has no values"),
        ({"v": [1]}, "such as parameters.v"),
        ({"parameters.v": [1, "2/2"]}, "has the value 1.0 twice"),
        ({"parameters.v": [1], "parameters.V": [2]}, "again"),
        ({"parameters.w": [1]}, "no such parameter"),
        ({"time.stop": [1]}, "no such key"),
        ({"grid.halo": [8, 16]}, "grid.halo has no effect"),
        ({"parameters.v": range(10**12)}, f"more than {MOST_MEMBERS:,} runs"),
        ({"parameters.v": range(101), "parameters.g": range(100)}, "more than"),
        ({"time.step": [0.01, -1]}, "time.step = -1 is refused, so no run was started"),
        ({"equation.potential": ["0", "1/x"]}, "1/x is refused.* not finite at the point"),
        ({"initial.gaussians.0.amplitude": [1, 0]}, "is zero on the grid"),
        ({"initial.expression": [np.ones(128)]}, r"…[^…]{0,99} is refused.* cannot hold an array"),
        ({"initial.file": ["missing.npy"]}, "missing.npy"),
        ({"output.observables.State": ["density"]}, "has a column of this name"),
    ],
)
def test_bad_sweeps_are_refused_before_anything_is_written(vary, message):
    with pytest.raises(InputError, match=message):
        sweep(moving(), vary)
    assert not os.listdir()


def test_runs_and_sweeps_keep_out_of_each_others_folders():
    table, single = sweep(moving(), {"parameters.v": [1]}), run(moving())
    member, before = table.folder.item(), contents(".")
    for action, message in [
        (lambda: sweep(moving(), {"parameters.v": [1]}, single), "holds a single run"),
        (lambda: pdrlogse.open_sweep(single), "holds a single run"),
        (lambda: sweep(moving(), {"parameters.v": [1]}, ranks_per_run=2), "does not divide"),
        (lambda: run(moving(), "sweep", overwrite=True), "holds a sweep"),
        (lambda: pdrlogse.restart("sweep"), "holds a sweep"),
        (lambda: pdrlogse.restart(member, {"time.end": 1}), "belongs to a sweep"),
        (lambda: run(line(), member, overwrite=True), "belongs to a sweep"),
        (lambda: pdrlogse.plot("sweep", phase=True), "plot one of the runs"),
        (lambda: pdrlogse.plot("sweep", columns="state"), "no numeric column"),
    ]:
        with pytest.raises(InputError, match=message):
            action()
    assert contents(".") == before
    assert pdrlogse.restart(member, {"time.end": 0.2}, out="longer", quiet=True).time == 0.2


def test_a_curve_shows_the_table_in_order_and_marks_the_warned():
    table = sweep(moving(), {"parameters.v": [11, 0, 1]})
    assert [bool(kinds) for kinds in table.warnings.values] == [True, False, False]
    (figure,) = pdrlogse.plot("sweep", format="png").values()
    assert [axes.get_ylabel() for axes in figure.axes] == ["overlap_real", "overlap_imag"]
    curve, marks = figure.axes[0].lines
    assert np.array_equal(curve.get_ydata(), table.overlap_real.sortby("parameters.v"))
    assert list(marks.get_xdata()) == [11] and Path("sweep/plots/sweep.png").exists()


def test_a_sweep_stops_at_its_wall_time_as_a_whole():
    table = sweep(moving(time__end=1e4), {"parameters.v": [0, 1]}, walltime=2)
    assert table.attrs["state"] == "stopped"
    assert table.state.values.tolist() == ["stopped", "waiting"] and table.reason[0] == "walltime"
