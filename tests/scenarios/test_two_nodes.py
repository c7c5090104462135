"""What a cluster does to a job that spans nodes, on a real SLURM with two."""

from pathlib import Path

import numpy as np
import pytest
from helpers import LONG, SMALL, wait_until_stepping
from jobs import log_of, on_nodes, submit, write_script
from support.folders import assert_same_run, files_of, final_field, status_of
from support.processes import cli, sets, wait_for

pytestmark = [pytest.mark.alone, pytest.mark.full]

# Some seconds between two nodes, which leaves time to break in.
MEDIUM = SMALL | {"time.end": 60, "output.snapshot_every": 15, "output.checkpoint_every": 1}
under_both_launchers = pytest.mark.parametrize("launcher", ["srun", "mpirun"])


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """On one node."""
    folder = tmp_path_factory.mktemp("unbroken")
    cli("run", "--out", folder, *sets(MEDIUM), ranks=2)
    return folder


def assert_ends_as(unbroken, slurm, job, out="run"):
    assert status_of(out)["state"] != "finished"
    slurm.hurry(job)
    slurm.drain()
    assert slurm.state_of(job) == "COMPLETED", log_of(job, out)
    assert "Resuming from" in log_of(job, out)
    assert log_of(job, out).count("2 ranks on 2 nodes") == 2
    assert_same_run(out, unbroken)


@under_both_launchers
def test_signal_gets_past_a_launcher_that_is_a_shell_script(slurm, launcher, unbroken):
    options = "--mpi=pmix" * (launcher == "srun")
    wrapper = write_script("launch", f'{launcher} {options} "$@"', "exit $?")
    out = "my \"run\" 100%j $HOME 'x'"
    job = submit(slurm, MEDIUM, wrapper, out)
    wait_until_stepping(out)
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert_ends_as(unbroken, slurm, job, out)
    for line in ("Stopped (SIGUSR1)", f"Requeueing job {job}", "Resuming from", "Finished"):
        assert log_of(job, out).count(line) == 1
    assert "pdrlogse restart" not in log_of(job, out)
    assert "submit the job again" not in log_of(job, out)
    assert [path.name for path in Path(out).glob(".*")] == [".snapshot-times"]


@under_both_launchers
def test_preempted_job_goes_back_to_the_queue(slurm, launcher, unbroken):
    job = submit(slurm, MEDIUM, launcher)
    wait_until_stepping("run")
    slurm("sbatch", "--wait", "--partition=urgent", "--nodes=2", "--exclusive", "--wrap=true")
    assert_ends_as(unbroken, slurm, job)
    assert log_of(job).count("it was preempted") == 1
    assert slurm("squeue", "-h", "--states=all", f"--jobs={job}", "--Format=PreemptTime") == "N/A"


@under_both_launchers
def test_job_that_is_cancelled_in_its_grace_time_stays_cancelled(slurm, launcher):
    options = "--mpi=pmix" * (launcher == "srun")
    lingering = write_script("launch", f'{launcher} {options} "$@"', "touch ended", "exec sleep 60")
    job = submit(slurm, LONG, lingering)
    wait_until_stepping("run")
    slurm("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--wrap=true")
    wait_for(Path("ended").exists)
    slurm("scancel", job)
    slurm.drain()
    assert slurm.state_of(job) == "CANCELLED"
    assert "Not requeueing" in log_of(job)


@under_both_launchers
@pytest.mark.parametrize("node", ["node1", "node2"])
def test_job_outlives_a_node(slurm, launcher, node, unbroken):
    job = submit(slurm, MEDIUM, launcher)
    wait_for(lambda: len(files_of("run", "checkpoints")) > 1)
    with slurm.crashed(node):
        if (launcher, node) == ("mpirun", "node2"):  # mpirun gives up before SLURM knows why
            wait_for(lambda: slurm.states() == ["COMPLETING"], pause=0.2)
            assert "a node is not responding" in log_of(job)
            # With control groups SLURM would end mpirun's orphan, which else cancels the next step.
            slurm("sh", "-c", "pkill -KILL -x srun; true", host="node1")
        else:  # as the controller would after five minutes
            slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=silent")
    assert_ends_as(unbroken, slurm, job)


@under_both_launchers
def test_folder_on_a_nodes_own_disk_is_refused(slurm, launcher):
    output = on_nodes(
        slurm, launcher, "run", "--out", slurm.scratch / "a/run", *sets(SMALL), status=2
    )
    assert "a/run is not the same folder on node2 as on node1" in output
    for node in ("node1", "node2"):
        assert not slurm("find", slurm.scratch, "-name", "a", "-o", "-name", ".pdr*", host=node)


@pytest.mark.parametrize("arguments", [["doctor"], ["run"], ["ground-state", "breather-2d"]])
def test_working_folder_on_a_nodes_own_disk_is_refused(slurm, arguments):
    shape = ["--nodes=2", "--ntasks=2", f"--chdir={slurm.scratch}"]
    output = on_nodes(slurm, "srun", *arguments, status=2, shape=shape)
    assert "is not the same folder on node2 as on node1" in output
    assert not slurm("find", slurm.scratch, "-name", "runs", "-o", "-name", ".pdr*", host="node1")


@under_both_launchers
def test_input_file_must_be_the_same_on_every_node(slurm, launcher):
    u = np.random.default_rng(0).uniform(1, 2, SMALL["grid.points"])
    np.save("ours.npy", u)
    np.save("other.npy", u[::-1])
    file = slurm.scratch / f"{launcher}.npy"
    settings = SMALL | {"initial.file": str(file), "time.end": 0.01}

    def run_with(copy, node, status):
        slurm("cp", copy, file, host=node)
        return on_nodes(slurm, launcher, "run", "--out", "run", *sets(settings), status=status)

    assert "cannot be read on node2: No such file" in run_with("ours.npy", "node1", 2)
    assert "is not the same file on node2 as on node1" in run_with("other.npy", "node2", 2)
    assert not Path("run").exists()
    assert "Finished" in run_with("ours.npy", "node2", 0)


@pytest.mark.parametrize(
    ("case", "points"), [("pendulum-2d", [300, 280]), ("collision-3d", [40, 36, 32])]
)
def test_four_ranks_give_the_same_bits_on_one_node_and_on_two(slurm, case, points):
    arguments = ["run", case, *sets({"grid.points": points, "time.end": 0.04})]
    cli(*arguments, "--out", "one", ranks=4)
    for placement in ("block", "cyclic"):
        shape = ["--nodes=2", "--ntasks=4", f"--distribution={placement}"]
        on_nodes(slurm, "srun", *arguments, "--out", placement, shape=shape)
        assert np.array_equal(final_field(placement), final_field("one"))


def test_run_that_waits_for_the_network_says_so_once(slurm, backend):
    """A step sends 1 MB, which takes the link a quarter of a second."""
    case = SMALL | {"grid.points": [256, 64], "time.end": 0.12}
    slurm.limit_links(4e6)
    try:
        output = on_nodes(slurm, "srun", "run", "--out=run", *sets(case), PDRLOGSE_BACKEND=backend)
    finally:
        slurm.limit_links(None)
    assert f"the {backend} back end" in output
    assert output.count("waiting for the network. Try grid.strips = 2") == 1
