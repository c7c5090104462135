"""Sweeps on several ranks: groups, signals, kills, and a job that requeues itself."""

import json
import os
import random
import signal
import time
from pathlib import Path

import pytest
from helpers import SMALL, run
from jobs import log_of, on_head
from support.folders import assert_same_run
from support.processes import cli, command, descendants, finish, kill, sets, started, wait_for

import pdrlogse

# The sweep must last some seconds on a fast machine, as SLURM takes about one to send a signal.
SETTINGS = SMALL | {"time.end": 30, "output.snapshot_every": 10, "output.checkpoint_every": 2}
SPEEDS = [0, 0.25, 0.5, 0.75, 1, 1.25]
KEY = "initial.gaussians.0.center.1"
ARGUMENTS = ["pendulum-2d", *sets(SETTINGS), f"--vary={KEY}=0:1.25:6", "--out=sweep"]


@pytest.fixture(scope="module")
def separate_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("separate")
    cases = [pdrlogse.load_case("pendulum-2d", SETTINGS | {KEY: speed}) for speed in SPEEDS]
    return [run(case, folder / str(index)) for index, case in enumerate(cases)]


def assert_same_as(separate_runs):
    table = pdrlogse.open_sweep("sweep")
    assert table.attrs["state"] == "finished"
    for member, alone in zip(table.folder.values, separate_runs, strict=True):
        assert_same_run(member, alone)
    assert not list(Path("sweep").glob(".*"))


def checkpoints():
    return set(Path("sweep/members").glob("*/checkpoints/step-*"))


def wait_for_a_new_checkpoint():
    before = checkpoints()
    wait_for(lambda: checkpoints() - before, pause=0.002)


def test_groups_of_ranks_give_the_separate_runs(separate_runs):
    assert "does not divide" in cli("sweep", *ARGUMENTS, "--ranks-per-run=3", ranks=2, status=2)
    output = cli("sweep", *ARGUMENTS, "--ranks-per-run=2", ranks=4)
    assert output.count("6 finished") == 1 and "2 at a time, each on 2 ranks" in output
    assert_same_as(separate_runs)
    assert json.loads(cli("info", "sweep", "--json"))["runs"] == {"finished": 6}


def test_failures_of_other_ranks_are_listed_once():
    collapsing = "equation.powers={coefficient=-90, exponent=3},none,{coefficient=-99, exponent=3}"
    arguments = ["sweep", *sets(SMALL), "pendulum-2d", "--vary", collapsing, "--out=sweep"]
    output = cli(*arguments, ranks=2, status=1)
    assert "1 finished, 2 failed" in output and output.count("Failed: equation.powers") == 2
    assert cli("info", "sweep").count("\nfailed  ") == 2


@pytest.mark.full
def test_a_sweep_that_is_killed_again_and_again_gives_the_separate_runs(separate_runs):
    moments = random.Random(23)
    for ranks in (2, None, 3, None):
        with started(command("sweep", *ARGUMENTS, ranks=ranks)) as process:
            wait_for_a_new_checkpoint()
            time.sleep(moments.uniform(0, 0.04))
            kill(process)
    assert "stopped (killed)" in cli("info", "sweep")
    cli("sweep", *ARGUMENTS, ranks=2)
    assert_same_as(separate_runs)


@pytest.mark.full
@pytest.mark.parametrize("cause", ["SIGTERM", "stop-file"])
def test_a_stop_reaches_all_groups(cause):
    endless = ["--set=time.end=1e4", "--set=output.snapshot_every=100"]
    with started(command("sweep", *ARGUMENTS, *endless, ranks=2)) as process:
        wait_for(lambda: len({path.parent for path in checkpoints()}) == 2)
        if cause == "SIGTERM":
            os.kill(descendants(process.pid)[-1], signal.SIGTERM)
        else:
            Path("sweep/STOP").touch()
        output = finish(process, status=75)
    assert f"Stopped ({cause})" in output and "2 stopped, 4 waiting" in output
    assert not Path("sweep/STOP").exists()


@pytest.mark.alone
@pytest.mark.full
def test_a_requeued_sweep_on_two_nodes_gives_the_separate_runs(slurm, separate_runs):
    request = ["--nodes=2", "--ntasks=2", "--time=1h", "--", "--parsable"]
    job = on_head(slurm, "submit", *ARGUMENTS, *request).split()[0]
    wait_for(checkpoints, pause=0.002)
    slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.hurry(job)
    slurm.drain()
    assert slurm.state_of(job) == "COMPLETED", log_of(job, "sweep")
    for line in ("Stopped (SIGUSR1)", f"Requeueing job {job}", "6 finished"):
        assert log_of(job, "sweep").count(line) == 1
    assert_same_as(separate_runs)
