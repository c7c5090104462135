"""`submit` and the scripts in slurm/, on a real SLURM."""

import shlex
import subprocess
from pathlib import Path

import pytest
from cluster import running_cluster
from helpers import LONG, SMALL, wait_until_stepping
from support.folders import assert_same_run, status_of
from support.processes import ROOT, cli, sets, wait_for

import pdrlogse
from pdrlogse.case.loading import parse_case

MEDIUM = SMALL | {"time.end": 100, "output.snapshot_every": 20}
ONE_NODE = ["--nodes=1", "--ntasks=2", "--ntasks-per-node=2"]


@pytest.fixture(scope="module")
def cluster():
    with running_cluster() as running:
        yield running


@pytest.fixture
def slurm(cluster):
    yield cluster
    cluster("scancel", "--partition=all")
    cluster.drain()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    cli("run", "--out", folder, *sets(MEDIUM), ranks=2)
    return folder


def submit(slurm, settings, launcher="srun", out="run"):
    request = ["--out", out, "--nodes=1", "--ntasks=2", "--time=1h", f"--launcher={launcher}"]
    output = cli(
        "submit",
        "pendulum-2d",
        *request,
        *sets(settings),
        "--",
        "--parsable",
        env=slurm.environment,
    )
    return output.split()[0]


def sbatch(slurm, script, *arguments, options=ONE_NODE, **variables):
    return slurm("sbatch", "--parsable", *options, ROOT / "slurm" / script, *arguments, **variables)


def log_of(job, folder="run"):
    return Path(folder, f"slurm-{job}.out").read_text()


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_job_is_signalled_requeues_itself_and_ends_as_the_unbroken_run(slurm, launcher, unbroken):
    out = "my \"run\" 100%j $HOME 'x'"
    job = submit(slurm, MEDIUM, launcher, out)
    wait_until_stepping(out)
    slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.hurry(job)
    slurm.drain()
    assert status_of(out)["state"] == "finished"
    assert_same_run(out, unbroken)
    for line in ("Stopped (SIGUSR1)", f"Requeueing job {job}", "Going on from", "Finished"):
        assert log_of(job, out).count(line) == 1


def test_signal_before_the_ranks_are_up_still_requeues(slurm):
    job = submit(slurm, LONG, "mpirun")
    wait_for(Path("run/job-case.toml").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: slurm.states() == ["PENDING"], pause=0.2)
    assert status_of("run")["step"] > 0


@pytest.mark.parametrize("cause", ["scancel", "STOP", "failure", "no progress"])
def test_job_does_not_requeue(slurm, cause):
    if cause == "no progress":
        sbatch(slurm, "multi-node.sh", "pendulum-2d", "--out=run", "--walltime=1s", *sets(LONG))
    else:
        job = submit(slurm, LONG | {"time.step": 2} if cause == "failure" else LONG)
    if cause in ("scancel", "STOP"):
        wait_until_stepping("run")
        slurm("scancel", job) if cause == "scancel" else Path("run/STOP").touch()
    slurm.drain()
    assert status_of("run")["state"] == ("failed" if cause == "failure" else "stopped")


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_single_node_script(slurm, launcher):
    sbatch(slurm, "single-node.sh", "pendulum-2d", "--out=run", *sets(SMALL), LAUNCHER=launcher)
    slurm.drain()
    assert (status_of("run")["state"], status_of("run")["ranks"]) == ("finished", 2)


def test_multi_node_script_requeues_at_its_deadline(slurm):
    sbatch(slurm, "multi-node.sh", "pendulum-2d", "--out=run", "--walltime=6s", *sets(LONG))
    wait_until_stepping("run")
    wait_for(lambda: slurm.states() == ["PENDING"], pause=0.2)
    assert status_of("run")["reason"] == "walltime"


def test_sweep_script(slurm):
    options = ["--ntasks=1", "--array=0-1"]
    sbatch(slurm, "sweep.sh", "pendulum-2d", "sweep", *sets(SMALL), options=options)
    slurm.drain()
    runs = sorted(Path("sweep").iterdir())
    assert [status_of(run)["state"] for run in runs] == ["finished"] * 2
    assert {pdrlogse.load_case(run / "case.toml").equation.lambda_ for run in runs} == {-0.5, -1}


def test_scaling_script(slurm):
    sbatch(slurm, "scaling.sh", "64", SLURM_MPI_TYPE="pmix")
    slurm.drain()
    rows = [line.split(",") for line in next(Path().glob("scaling-*.csv")).read_text().splitlines()]
    assert [row[:3] for row in rows[1:]] == [
        ["strong", "1", "64"],
        ["weak", "1", "64"],
        ["strong", "2", "64"],
        ["weak", "2", "96"],
    ]
    assert all(float(row[3]) > 0 for row in rows[1:])


def test_every_ready_script_is_submitted_above():
    assert all(
        f'"{path.name}"' in Path(__file__).read_text() for path in (ROOT / "slurm").iterdir()
    )


def test_sbatchs_refusal_is_passed_on(slurm):
    request = ["--out=run", "--ntasks=2", "--time=1h", "--", "--partition=none"]
    assert "sbatch refused" in cli(
        "submit", "pendulum-2d", *request, env=slurm.environment, status=2
    )
    assert not Path("run").exists()


def test_dry_run_prints_a_whole_script_and_writes_nothing():
    request = ["--nodes=2", "--ntasks=64", "--time=36h", "--module=mpi; rm x", "--dry-run"]
    script = cli("submit", "orbit-2d", "--out=a b", *request)
    assert "#SBATCH --time=1-12:00:00\n" in script
    assert ["module", "load", "mpi; rm x"] in map(shlex.split, script.splitlines())
    assert parse_case(script.split("END_OF_CASE")[1][1:], "") == pdrlogse.load_case("orbit-2d")
    assert subprocess.run(["bash", "-n"], input=script, text=True, check=False).returncode == 0
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--out=a\n#SBATCH --exclusive", "line break"),
        ("--module=a\necho", "line break"),
        ("--ntasks=513", "the maximum is 512"),
        ("--nodes=3", "fewer than --nodes"),
        ("--time=never", "not a positive duration"),
        ("--set=initial.file=lost.npy", "No such file"),
        ("--set=initial.expression=1/x", "not finite at the point (0, -16)"),
        ("--set=equation.potential=1e4*x^2", "too stiff"),
    ],
)
def test_submit_checks_first(argument, message):
    request = ["--ntasks=2", "--time=1h", "--dry-run", argument]
    assert message in cli("submit", "pendulum-2d", *request, status=2)
