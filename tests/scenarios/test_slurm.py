"""`submit` and the scripts in slurm/, on a real SLURM."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from faults import injecting
from helpers import LONG, SMALL, small, wait_until_stepping
from jobs import TWO_NODES, log_of, on_head, sbatch, submit, write_script
from support.folders import assert_same_run, status_of
from support.processes import ROOT, cli, sets, wait_for

import pdrlogse
from pdrlogse.case.loading import parse_case

pytestmark = pytest.mark.alone


@pytest.mark.full
def test_signal_before_the_ranks_are_up_still_requeues(slurm):
    job = submit(slurm, LONG, "mpirun")
    wait_for(Path("run/job-case.toml").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: slurm.states() == ["PENDING"], pause=0.2)
    assert status_of("run")["step"] > 0


@pytest.mark.parametrize("cause", ["scancel", "STOP", "failure", "crash", "no progress"])
@pytest.mark.full
def test_job_does_not_requeue(slurm, cause):
    if cause == "no progress":
        sbatch(slurm, "multi-node.sh", "pendulum-2d", "--out=run", "--walltime=1s", *sets(LONG))
    else:
        job = submit(slurm, LONG | {"time.step": 2} if cause == "failure" else LONG)
    if cause in ("scancel", "STOP"):
        wait_until_stepping("run")
        slurm("scancel", job) if cause == "scancel" else Path("run/STOP").touch()
    if cause == "crash":
        wait_until_stepping("run")
        slurm("pkill", "-KILL", "--newest", "--full", "pdrlogse run", host="node2")
    slurm.drain()
    expected = {"failure": "failed", "crash": "running"}.get(cause, "stopped")
    assert status_of("run")["state"] == expected
    if cause == "STOP":
        assert "submit the job again" in log_of(job)


@pytest.mark.full
def test_job_with_time_only_for_writing_does_not_requeue(slurm):
    """It would take one step in each allocation, for ever."""
    cli("run", "--out=run", *sets(LONG | {"time.end": 0.1}))
    slow = injecting("fsync", "delay_exit=3s", "run/checkpoints")
    launcher = write_script("launch", f'exec {shlex.join(slow)} "$@"')
    path = Path("run/status.json")
    path.write_text(json.dumps(status_of("run") | {"checkpoint_seconds": 3}))
    arguments = ["pendulum-2d", "--out=run", "--walltime=10s", *sets(LONG)]
    one_rank = ["--nodes=1", "--ntasks-per-node=1"]
    job = sbatch(slurm, "multi-node.sh", *arguments, options=one_rank, LAUNCHER=f"{launcher} env")
    slurm.drain()
    assert status_of("run")["step"] == status_of("run")["start_step"] + 1
    assert "raise the time limit" in next(Path().glob(f"*{job}.out")).read_text()


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
@pytest.mark.full
def test_single_node_script(slurm, launcher):
    arguments = ["pendulum-2d", "--out=run", *sets(SMALL)]
    sbatch(slurm, "single-node.sh", *arguments, options=["--ntasks=2"], LAUNCHER=launcher)
    slurm.drain()
    assert (status_of("run")["state"], status_of("run")["ranks"]) == ("finished", 2)


@pytest.mark.full
def test_launcher_that_starts_nothing_is_no_success(slurm):
    def state_after(launcher, end):
        arguments = ["pendulum-2d", "--out=run", *sets(SMALL | {"time.end": end})]
        job = sbatch(slurm, "single-node.sh", *arguments, options=["-n1"], LAUNCHER=launcher)
        slurm.drain()
        return slurm.state_of(job)

    pdrlogse.run(small(), "run", quiet=True)
    assert state_after("true", 0.3) == "FAILED"
    assert state_after("srun", 0.2) == "COMPLETED"  # with nothing left to do


def test_multi_node_script_requeues_at_its_deadline(slurm):
    """Also if a step of a job array queued it, and left it that task's variables."""
    script = [ROOT / "slurm" / "multi-node.sh", "pendulum-2d", "--out=run", "--walltime=6s"]
    words = ["srun", "--mpi=none", "sbatch", *TWO_NODES, *map(str, script), *sets(LONG)]
    slurm("sbatch", "--array=1", "--mem=200M", f"--wrap={shlex.join(words)}")
    wait_until_stepping("run")
    wait_for(lambda: slurm.states() == ["PENDING"], pause=0.2)
    assert status_of("run")["reason"] == "walltime"
    assert slurm("squeue", "--noheader", "--format=%j") == "pdrlogse"


@pytest.mark.full
def test_sweep_script(slurm):
    options = ["--ntasks=1", "--array=0-1"]
    sbatch(slurm, "sweep.sh", "pendulum-2d", "sweep", *sets(SMALL), options=options)
    slurm.drain()
    runs = sorted(Path("sweep").iterdir())
    assert [status_of(run)["state"] for run in runs] == ["finished"] * 2
    assert {pdrlogse.load_case(run / "case.toml").equation.lambda_ for run in runs} == {-0.5, -1}


@pytest.mark.full
def test_scaling_script(slurm):
    """From within a step of another job, whose variables it inherits."""
    enclosing = ["salloc", "--mem=200M", "srun", "--mpi=pmix"]
    slurm(*enclosing, "sbatch", *TWO_NODES, ROOT / "slurm" / "scaling.sh", "256")
    slurm.drain()
    rows = [line.split(",") for line in next(Path().glob("scaling-*.csv")).read_text().splitlines()]
    assert [(*row[:3], row[4]) for row in rows] == [
        ("kind", "ranks", "points", "strips"),
        ("strong", "1", "256", "1"),
        ("weak", "1", "256", "1"),
        ("strong", "2", "256", "1"),
        ("strong", "2", "256", "2"),
        ("weak", "2", "384", "1"),
        ("weak", "2", "384", "2"),
    ]
    assert all(float(row[3]) > 0 for row in rows[1:])


@pytest.mark.full
def test_strips_script_is_requeued_and_ends_as_an_unbroken_run(slurm):
    case = SMALL | {"grid.points": [256, 40], "time.end": 15, "output.snapshot_every": 5}
    job = sbatch(slurm, "strips.sh", "pendulum-2d", "--out=run", *sets(case))
    wait_until_stepping("run")
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: slurm.states() == ["PENDING"], pause=0.2)
    assert status_of("run")["state"] == "stopped"
    slurm.hurry(job)
    slurm.drain()
    log = Path("run/run.log").read_text()
    assert log.count("2 ranks on 2 nodes") == log.count("cut into 2 strips") == 2
    assert "network" not in log
    cli("run", "--out=unbroken", *sets(case | {"grid.strips": 2}), ranks=2)
    assert_same_run("run", "unbroken")
    assert status_of("run")["cut_error"] == status_of("unbroken")["cut_error"]


def test_every_ready_script_is_submitted_above():
    assert all(
        f'"{path.name}"' in Path(__file__).read_text() for path in (ROOT / "slurm").iterdir()
    )


@pytest.mark.full
def test_job_inherits_the_users_variables_and_none_of_an_enclosing_job(slurm):
    """It gets the same ones as a job from the login node."""
    chosen = {
        "SBATCH_JOB_NAME": "mine",
        "SLURM_TIME_FORMAT": "relative",
        "SLURM_PMIX_TIMEOUT": "99",
        "SLURM_MPI_TYPE": "pmix",
        "OMPI_MCA_orte_abort_timeout": "1",
        "PDRLOGSE_SHARED_MEMORY": "0",
        "TMPDIR": "/var/tmp",
    }
    # What a site's prolog and GPU plugin would add.
    site = write_script("site", 'TMP=/tmp/job.$SLURM_JOB_ID CUDA_VISIBLE_DEVICES=0 exec "$@"')
    enclosing = {
        "login": [],
        "salloc": ["salloc", "--mem=200M", "--overcommit", "--distribution=cyclic", site],
        "srun": ["srun", "--mem=200M", "--label", "--cpu-bind=none", site],
        "mpirun": ["sbatch", "--array=1", "--mem=200M", site, "mpirun", "-n", "1"],
    }
    for out, words in enclosing.items():
        launch = 'exec srun "$@"' if out == "salloc" else "exit"  # one real run is enough
        launcher = write_script(f"{out}.sh", f"env -0 >{out}.env", launch)
        request = [f"--out={out}", "--ntasks=2", "--time=1h", f"--launcher={launcher}"]
        program = [sys.executable, "-m", "pdrlogse", "submit", "pendulum-2d", *sets(SMALL)]
        slurm(*words, *program, *request, **chosen)
    slurm.drain()

    def variables(out):
        entries = Path(f"{out}.env").read_text().split("\0")[:-1]
        return dict(entry.split("=", 1) for entry in entries)

    assert status_of("salloc")["state"] == "finished"
    for out in enclosing:
        assert variables(out).keys() == variables("login").keys(), out
        assert variables(out).items() >= chosen.items(), out


def test_sbatchs_refusal_is_passed_on(slurm):
    request = ["--out=run", "--ntasks=2", "--time=1h", "--", "--partition=none"]
    assert "sbatch refused" in on_head(slurm, "submit", "pendulum-2d", *request, status=2)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("points", "arguments", "asked"),
    [(1024, [], "647M"), (1024, ["--mem=1G"], "1G"), (8000, [], "100M")],
)
@pytest.mark.full
def test_submit_asks_for_memory(slurm, points, arguments, asked):
    """Unless the user does. If the nodes lack it, or the site refuses, the default stands."""
    request = ["--out=run", "--ntasks=2", "--time=1h", *sets({"grid.points": [points] * 2})]
    output = on_head(slurm, "submit", "pendulum-2d", *request, "--", "--begin=now+99", *arguments)
    assert slurm("squeue", "--noheader", "--format=%m") == asked
    assert ("sbatch refused" in output) == (asked == "100M")


@pytest.mark.full
def test_failed_requeue_is_tried_again(slurm):
    """The first two calls find no controller."""
    Path("bin").mkdir()
    Path("lost.conf").write_text(
        f"Include {slurm.folder}/slurm.conf\nSlurmctldPort=1\nMessageTimeout=1\n"
    )
    write_script(
        "bin/scontrol",
        '[ "$1" = requeue ] && echo >>tries && [ $(wc -l <tries) -le 2 ] && SLURM_CONF=lost.conf',
        f'exec {shutil.which("scontrol")} "$@"',
    )
    path = f"{Path('bin').absolute()}:{slurm.environment['PATH']}"
    job = sbatch(slurm, "multi-node.sh", "pendulum-2d", "--out=run", *sets(LONG), PATH=path)
    wait_until_stepping("run")
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: slurm.states() == ["PENDING"], pause=0.2)
    assert Path("tries").read_text() == "\n" * 3


def test_dry_run_prints_a_whole_script_and_writes_nothing():
    request = ["--nodes=2", "--ntasks=64", "--time=36h", "--module=mpi; rm x", "--dry-run"]
    script = cli("submit", "orbit-2d", "--out=a b", *request)
    assert "#SBATCH --time=1-12:00:00\n" in script
    assert ["module", "load", "mpi; rm x"] in map(shlex.split, script.splitlines())
    assert parse_case(script.split("END_OF_CASE")[1][1:], "") == pdrlogse.load_case("orbit-2d")
    assert subprocess.run(["bash", "-n"], input=script, text=True, check=False).returncode == 0
    assert not list(Path().iterdir())


def test_submit_says_what_is_left_of_a_run_that_it_finds():
    def notes(end):
        request = ["--out=run", "--ntasks=1", "--time=1h", "--dry-run"]
        return cli("submit", "pendulum-2d", *request, *sets(SMALL | {"time.end": end}))

    cli("run", "pendulum-2d", "--out=run", *sets(SMALL | {"time.end": 0.1}))
    assert "will have nothing to do" in notes(0.1)
    assert "continue the run in run from t = 0.1." in notes(0.2)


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
