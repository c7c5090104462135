"""File systems that are full, slow or failing, and what a save asks of them."""

import re
import shutil
import subprocess
from pathlib import Path

import h5py
import pytest
from faults import calls_traced, injecting, on_one_of_two_ranks, traced
from helpers import LARGE, LONG, SMALL, evolved, run, small
from support.folders import contents, files_of, final_field, status_of
from support.processes import ROOT, cli, command, finish, sets, started


@pytest.mark.parametrize(("ranks", "serial"), [(None, False), (2, False), (2, True)])
@pytest.mark.full
def test_full_disk(small_disk, ranks, serial, serial_h5py):
    settings = SMALL | {"time.end": 1, "output.checkpoint_every": 0.1}
    env = serial_h5py if serial else {}
    output = cli("run", "--out", "disk/run", *sets(settings), ranks=ranks, status=1, env=env)
    assert "No space left on device" in output
    assert not list(small_disk.rglob("*.partial"))
    subprocess.run(["mount", "-o", "remount,size=9m", small_disk], check=True)
    assert "damaged" not in cli("restart", "disk/run")
    assert abs(final_field("disk/run") - evolved(small(time__end=1))[1]).max() < 1e-11


@pytest.mark.full
def test_unwritable_folder(small_disk):
    cli("run", "--out", "disk/run", *sets(SMALL))
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    before = contents("disk")
    for arguments in (["restart", "disk/run"], ["run", "--out", "disk/new", *sets(SMALL)]):
        output = cli(*arguments, "--set", "time.end=1", ranks=2, status=1)
        assert "Read-only file system" in output
    assert contents("disk") == before


@pytest.mark.parametrize("call", ["fallocate", "fsync"])
@pytest.mark.full
def test_quota_is_named_as_the_cause(call):
    over_quota = injecting(call, "error=EDQUOT:when=5+")
    output = on_one_of_two_ranks(over_quota, "run", *sets(SMALL), rank=0, status=1)
    assert "Disk quota exceeded. Free some space or raise the quota" in output


@pytest.mark.full
def test_quota_that_one_node_reports_late():
    """As NFS does, when it flushes."""
    over_quota = injecting("fsync", "error=EDQUOT:when=4+")
    output = on_one_of_two_ranks(over_quota, "run", "--out", "run", *sets(LARGE), status=1)
    assert "raise the quota" in output
    assert "Finished" in cli("restart", "run")


@pytest.mark.parametrize(
    ("call", "fault", "rank", "cause"),
    [
        ("openat", "error=ENOENT", 1, "every node has its file system mounted"),
        ("openat", "error=ESTALE:when=2+", 1, "Stale file handle"),
        ("pread64", "error=EIO:when=1", 0, "Input/output error"),
        ("pread64", "error=EIO:when=20", 1, "Input/output error"),
        ("%%stat", "error=ESTALE:when=4+", 1, "Stale file handle"),
    ],
)
@pytest.mark.full
def test_read_error_is_no_damage(call, fault, rank, cause):
    run(small(output__checkpoint_every=0.1))
    before, newest = contents("run"), files_of("run", "checkpoints")[-1]
    failing = injecting(call, fault, newest)
    output = on_one_of_two_ranks(failing, "restart", "run", "--set=time.end=1", rank=rank, status=2)
    assert re.search(f"{newest} cannot be read on .*{cause}", output)
    assert not re.search("damaged|overwrite", output)
    assert contents("run") == before


# The command line, with the methods of Path as Python 3.14 has them.
LIKE_PYTHON_3_14 = """
import os.path, pathlib, pdrlogse.__main__
pathlib.Path.exists = lambda path: os.path.exists(path)
pathlib.Path.is_file = lambda path: os.path.isfile(path)
pdrlogse.__main__.main()
"""


@pytest.mark.parametrize(
    ("failing", "arguments", "status"),
    [
        ("run/diagnostics.csv", ["restart", "run/snapshots/step-000000010.h5"], 1),
        ("run/checkpoints/step-000000020.h5", ["info", "run/checkpoints/step-000000020.h5"], 2),
        ("run/case.toml", ["run", "run/case.toml"], 2),
    ],
)
def test_failing_file_system_is_not_taken_for_a_missing_file(failing, arguments, status):
    run(small())
    before = contents("run")
    words = command(*arguments, program=("-c", LIKE_PYTHON_3_14))
    with started([*injecting("%%stat", "error=EIO", failing), *words]) as process:
        output = finish(process, status)
    assert "Input/output error" in output and "Traceback" not in output
    assert contents("run") == before


def test_package_uses_no_test_of_a_path_that_hides_errors():
    hiding = re.compile(r"\.(l?exists|is_?file|is_?dir|islink|is_symlink)\b(?!`)")
    files = (ROOT / "pdrlogse").rglob("*.py")
    assert [file.name for file in files if hiding.search(file.read_text())] == []


def test_checkpoints_on_a_missing_mount_are_not_taken_for_none():
    run(small())
    shutil.rmtree("run/checkpoints")
    Path("run/checkpoints").symlink_to("/mnt/elsewhere")
    assert "file system mounted" in cli("restart", "run", status=2)


@pytest.mark.full
@pytest.mark.alone
def test_one_slow_checkpoint_is_forgotten():
    def job(walltime, through=()):
        arguments = ["run", "--out=run", "--resume", f"--walltime={walltime}", *sets(LONG)]
        cli(*arguments, through=through, status=75)
        return status_of("run")

    # Four times the slow write is more than a whole job has.
    first = job("12s", injecting("fsync", "delay_exit=3s:when=1", "run/checkpoints"))
    assert first["step"] > 1
    assert first["checkpoint_seconds"] < 2
    # As an earlier release would have left it.
    path = Path("run/status.json")
    path.write_text(re.sub(r'(?<="checkpoint_seconds": )[^,]*', "16", path.read_text()))
    second = job("4s")
    assert second["step"] > first["step"] + 1
    assert second["checkpoint_seconds"] < 2


@pytest.mark.skipif(not h5py.get_config().mpi, reason="h5py is serial")
@pytest.mark.full
def test_a_save_costs_a_rank_few_metadata_calls():
    arguments = ["run", "--out=run", *sets(LARGE | {"output.snapshot_every": 0.01})]
    on_one_of_two_ranks(traced("%file"), *arguments, status=0)
    by_name = [line for lines in calls_traced() for line in lines if '"run/snapshots' in line]
    assert not [line for line in by_name if re.search("unlink|rename|O_CREAT", line)]
    assert 0 < len(by_name) <= 10 * len(files_of("run"))
