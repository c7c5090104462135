"""Warnings, failures, overwriting and released formats, from the command line."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import coordinates_of, run, small
from reference import Plain
from support.folders import contents, field_in, files_of, final_field, rows_of, status_of
from support.processes import ROOT, cli

import pdrlogse


@pytest.mark.parametrize(
    ("name", "changes", "kinds"),
    [
        # These two Gaussons also cross the edge of the box, at t = 2.7. The points cost 1 %.
        ("fast-collision-1d", {}, ["step", "resolution", "boundary"]),
        ("fast-collision-1d", {"time.step": 0.005 / 16}, ["resolution", "boundary"]),
        ("accuracy-1d", {}, []),
        ("accuracy-2d", {}, []),
        ("accuracy-1d", {"grid.points": 40}, ["resolution"]),
        ("accuracy-1d", {"time.end": 10}, ["boundary"]),
        ("accuracy-1d", {"initial.expression": "1 + cos(pi*x/16) / 4"}, []),
    ],
)
@pytest.mark.full
def test_warnings_come_once_everywhere(name, changes, kinds):
    run(pdrlogse.load_case(name, changes))
    warnings, info = status_of("run")["warnings"], cli("info", "run") if kinds else ""
    assert [warning["kind"] for warning in warnings] == kinds
    log = Path("run/run.log").read_text()
    assert log.count("Warning at") == len(kinds)
    assert all(one["message"] in log and one["message"] in info for one in warnings)


def test_time_error_is_shown_everywhere():
    output = cli("run", "accuracy-1d", "--out", "run")
    estimate = status_of("run")["time_error"]
    assert 1 < estimate / (1.675e-6 / rows_of("run")["mass"][0] ** 0.5) < 2
    assert f"about {estimate:.0e}" in output
    assert f"about {estimate:.0e}" in cli("info", "run")
    assert json.loads(cli("info", files_of("run")[-1], "--json"))["time_error"] == estimate


def test_failed_run_saves_the_last_good_state():
    changes = {"time.step": 0.05, "time.end": 20, "initial.gaussians.0.wavevector": 0}
    with pytest.raises(pdrlogse.RunError, match="beyond the limit of 1e-06") as failure:
        run(case := pdrlogse.load_case("accuracy-1d", changes | {"scheme.name": "svm2"}))
    status, saved = status_of("run"), field_in(files_of("run", "checkpoints")[-1])
    assert (status["state"], status["reason"]) == ("failed", str(failure.value))
    assert Plain(case).energy(saved) == pytest.approx(rows_of("run")["energy"][0], rel=1e-6)
    cli("restart", "run", status=1)
    cli("restart", "run", "--set", "time.step=0.005")


def test_overwrite_removes_only_what_pdrlogse_wrote():
    run(small(output__checkpoint_every=0.1))
    cli("restart", files_of("run", "checkpoints")[0])
    cli("plot", "run")
    cli("export", "run")
    theirs = {
        Path("run", name)
        for name in ("notes", "snapshots/mine.h5", "plots/a.png", "superseded/001/x")
    }
    for path in theirs:
        path.write_text("mine")
    run(small(time__end=0.01), overwrite=True)
    run(small(time__end=0.01), "fresh")
    assert set(contents("run")) == theirs | {
        "run" / p.relative_to("fresh") for p in contents("fresh")
    }


@pytest.mark.parametrize(
    "name",
    [
        "1/svm4-extrapolated",
        "1/ieq4-adaptive",
        "2/etd4-from-files",
        "2/svm4-walls-lossy",
        "2/split4-from-python",
        "3/svm4-layers-background",
    ],
)
def test_released_format_opens_and_goes_on(name, backend):
    """See tests/data/README.md."""
    shutil.copytree(ROOT / f"tests/data/format-{name}", "old")
    assert json.loads(cli("info", "old", "--json"))["state"] == "finished"
    assert pdrlogse.open_run("old").u.shape == (2, 12, 10)
    cli("restart", "old", "--set", "time.end=0.1")

    x, y = coordinates_of(case := pdrlogse.load_case("old/case.toml"))
    np.save("v.npy", np.cos(x) + 0 * y - 0.1j * ("lossy" in name))
    files = {"equation.potential": "v.npy"}
    files |= {"initial.file": files_of("old")[0]} if case.initial.file else {}
    run(pdrlogse.load_case(case, files), "new")
    assert abs(final_field("old") - final_field("new")).max() < 1e-11
    if "lossy" in name:
        assert rows_of("old")["mass_balance"] == pytest.approx(
            rows_of("new")["mass_balance"], abs=1e-13
        )
