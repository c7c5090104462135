"""The commands that look at results: plot, export, converge, info, cases and doctor."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from helpers import run, small
from PIL import Image
from support.folders import final_field
from support.processes import cli, sets

import pdrlogse

TINY_3D = {"grid.points": [24, 20, 18], "time.end": 0.02}


@pytest.mark.parametrize(
    ("case", "names"),
    [
        (pdrlogse.load_case("accuracy-1d", {"time.end": 0.1}), ["space-time", "profiles"]),
        (small(), ["density"]),
        (pdrlogse.load_case("collision-3d", TINY_3D), ["column-density", "slices"]),
    ],
    ids=["1-D", "2-D", "3-D"],
)
@pytest.mark.full
def test_plot_and_export(case, names):
    run(case)
    written = cli("plot", "run", "--phase", "--window", "-6,6", "--movie", "gif").split()
    assert [Path(path).stem for path in written] == [*names, "phase", "drift", "movie"]
    assert all(np.asarray(Image.open(path)).std() > 10 for path in written)
    assert Image.open(written[-1]).n_frames == pdrlogse.open_run("run").sizes["time"]

    frame = ElementTree.parse(cli("export", "run").strip()).findall(".//Grid/Grid")[-1]
    assert float(frame.find("Time").get("Value")) == case.time.end
    file, name = frame.find("Attribute[@Name='density']/DataItem").text.split(":")
    with h5py.File(Path("run/paraview", file)) as exported:
        density = exported[name][...]
    assert " ".join(map(str, density.shape)) == frame.find("Topology").get("Dimensions")
    assert np.allclose(density.squeeze().T, abs(final_field("run")) ** 2, rtol=1e-6)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_mp4():
    run(small())
    cli("plot", "run", "--movie", "mp4")
    assert Path("run/plots/movie.mp4").read_bytes()[4:8] == b"ftyp"


@pytest.mark.full
def test_several_runs_on_one_drift_plot_and_bad_requests():
    run(small(), "a")
    run(small(scheme__name="strang"), "b")
    assert cli("plot", "a", "b", "--out", "both").split() == ["both/drifts.png"]
    assert "fewer than two grid points" in cli("plot", "a", "--window=20,30", status=2)
    assert "gif or mp4" in cli("plot", "a", "--movie=avi", status=2)
    assert "does not exist" in cli("plot", "c", status=2)
    assert not Path("a/plots").exists()
    assert cli("plot", "a/snapshots/step-000000020.h5", "--out=one").split() == ["one/density.png"]


def test_converge_gives_table_1_as_table_csv_and_plot():
    output = cli(
        "converge", "accuracy-1d", "--scheme=svm4", "--scheme=ieq4", "--norm=unweighted", "--out=c"
    )
    assert "against the exact solution" in output
    assert "6.700e-06" in output
    table = np.genfromtxt("c/convergence.csv", delimiter=",", names=True, dtype=None)
    assert list(table["scheme"]) == ["svm4"] * 5 + ["ieq4"] * 5
    assert table["error"][5] == pytest.approx(6.793e-6, rel=1e-3)
    assert table["order"][[1, 9]] == pytest.approx(4, abs=0.01)
    assert Image.open("c/convergence.png").width > 400


@pytest.mark.full
def test_converge_against_a_fine_run_in_space_on_two_ranks():
    arguments = ["--vary=h", "--values=24,36,48", "--out=c", *sets({"time.end": 0.05})]
    assert "a run on 144 × 144 points" in cli("converge", "pendulum-2d", *arguments, ranks=2)
    errors = np.genfromtxt("c/convergence.csv", delimiter=",", names=True)["error"]
    assert np.all(errors[1:] < errors[:-1] / 5)


def test_converge_fails_if_every_run_does():
    hopeless = sets({"equation.lambda": -50, "grid.points": 64})
    assert "Every run failed" in cli(
        "converge", "accuracy-1d", "--values=0.5,1", *hopeless, status=1
    )


def test_info_under_a_launcher_speaks_once():
    run(small())
    facts = json.loads(cli("info", "run", "--json", ranks=2))
    assert (facts["state"], facts["progress"], facts["snapshots"]) == ("finished", 1, 5)
    assert [checkpoint["time"] for checkpoint in facts["checkpoints"]] == [0, 0.2]
    assert "not from pdrlogse" in cli("info", "run/run.log", status=2)


def test_printed_case_is_the_built_in_one():
    assert len(cli("cases").splitlines()) == 19
    Path("mine.toml").write_text(cli("cases", "orbit-2d"))
    assert pdrlogse.load_case("mine.toml") == pdrlogse.load_case("orbit-2d")


def test_doctor_tries_two_ranks_and_leaves_nothing():
    assert "ran the transform and the write on 2 ranks" in cli("doctor")
    assert not list(Path().iterdir())
