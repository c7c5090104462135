"""Signals, deadlines, locks and launchers, with real processes."""

import contextlib
import fcntl
import json
import os
import pty
import signal
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers import LARGE, LONG, SMALL, evolved, small, wait_until_stepping
from support.folders import contents, field_in, files_of, final_field, status_of
from support.processes import cli, command, descendants, finish, kill, sets, started, wait_for

import pdrlogse
from pdrlogse.errors import STOPPED
from pdrlogse.storage import lock

pytestmark = pytest.mark.alone


def long_run(*arguments, ranks=2, **options):
    return started(command("run", "--out", "run", *sets(LONG), *arguments, ranks=ranks), **options)


def assert_stopped(process, reason):
    assert "pdrlogse restart run" in finish(process, 75)
    status = status_of("run")
    assert (status["state"], status["reason"]) == ("stopped", reason)
    assert files_of("run", "checkpoints")[-1].name == f"step-{status['step']:09}.h5"


@pytest.mark.parametrize(("name", "rank"), [("SIGUSR1", 1), ("SIGTERM", 0), ("SIGINT", 1)])
def test_signal_to_one_rank_stops_all(name, rank):
    with long_run() as process:
        wait_until_stepping("run")
        os.kill(descendants(process.pid)[rank], signal.Signals[name])
        assert_stopped(process, name)


@pytest.mark.full
def test_signal_during_start_up_does_not_kill():
    with long_run(ranks=None) as process:
        wait_for(lambda: "numpy" in Path(f"/proc/{process.pid}/maps").read_text(), pause=0.001)
        assert not Path("run").exists()
        process.send_signal(signal.SIGUSR1)
        assert_stopped(process, "SIGUSR1")
    assert status_of("run")["step"] == 1


@pytest.mark.full
def test_ctrl_c_during_start_up_saves_a_run_from_being_overwritten():
    pdrlogse.run(small(), "run", quiet=True)
    before = contents("run")
    with long_run("--overwrite", ranks=None) as process:
        wait_for(lambda: "numpy" in Path(f"/proc/{process.pid}/maps").read_text(), pause=0.001)
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in finish(process, 2)
    assert contents("run") == before


def test_stop_file_is_used_up():
    with long_run() as process:
        wait_until_stepping("run")
        Path("run/STOP").touch()
        assert_stopped(process, "stop-file")
    assert not Path("run/STOP").exists()


def test_walltime_and_slurms_end_time():
    with long_run("--walltime", "5s") as process:
        assert_stopped(process, "walltime")
    end = {"SLURM_JOB_END_TIME": str(int(time.time()) + 6)}
    with long_run("--resume", env=end) as process:
        assert_stopped(process, "walltime")


@pytest.mark.full
def test_checkpoints_by_wall_time_and_readers_that_do_not_disturb():
    busy = {"output.checkpoint_every": "0.1s", "output.snapshot_every": 0.5}
    with long_run(*sets(busy)) as process:
        wait_until_stepping("run")
        with h5py.File(files_of("run")[0]):  # holds HDF5's lock
            for _ in range(4):
                assert json.loads(cli("info", "run", "--json"))["state"] == "running"
                assert np.isfinite(pdrlogse.open_run("run").u[-1]).all()
                with xr.open_dataset(files_of("run")[-1], engine="h5netcdf") as newest:
                    assert np.isfinite(newest.u).all()
        assert files_of("run", "checkpoints")[0].name != "step-000000000.h5"
        process.send_signal(signal.SIGUSR1)
        assert_stopped(process, "SIGUSR1")


@pytest.mark.full
def test_second_job_is_refused_and_a_killed_one_leaves_no_lock():
    with long_run() as process:
        wait_until_stepping("run")
        for flag in ("--resume", "--overwrite"):
            assert "is in use by process" in cli("run", "--out", "run", flag, *sets(LONG), status=2)
        assert process.poll() is None
        kill(process)
    assert list(Path("run").glob(".lock.*"))
    cli("restart", "run", "--set", "time.end=0.05")
    assert not list(Path("run").glob(".lock.*"))


@pytest.fixture
def quick_lock(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    monkeypatch.setattr(lock, "SILENCE", 1.0)


def test_lock_of_another_node_goes_by_its_heartbeat(tmp_path, quick_lock, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(lock, "_machine", lambda: "another node")
        theirs = lock.FolderLock(tmp_path)
    with pytest.raises(pdrlogse.InputError, match="in use"):
        lock.FolderLock(tmp_path)

    theirs._released.set()  # as if it were suspended
    winners = []

    def contend():
        with contextlib.suppress(pdrlogse.InputError):
            winners.append(lock.FolderLock(tmp_path))

    threads = [threading.Thread(target=contend) for _ in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert len(winners) == 1
    with pytest.raises(pdrlogse.RunError, match="is lost"):
        theirs.check()
    theirs.release()
    winners[0].check()
    winners[0].release()


def test_lock_on_a_file_system_without_locks(tmp_path, quick_lock, monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    first = lock.FolderLock(tmp_path)
    with pytest.raises(pdrlogse.InputError, match="in use"):
        lock.FolderLock(tmp_path)
    first.release()
    lock.FolderLock(tmp_path).release()


def with_fault(fault, *arguments):
    """The command line, with a fault put into rank 1."""
    script = f"""
import pdrlogse.__main__, pdrlogse.solver.stepper as stepper, pdrlogse.storage.fields as fields
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    {fault}
pdrlogse.__main__.main()
"""
    return started(command(*arguments, ranks=2, program=("-c", script)))


def test_exception_on_one_rank_ends_the_job_with_its_traceback():
    with with_fault("stepper.Stepper.step = lambda *_: 1 / 0", "run", *sets(LONG)) as process:
        output = finish(process, 1, timeout=30)
    assert "Traceback" in output
    assert "ZeroDivisionError" in output


@pytest.mark.full
def test_exception_on_one_rank_of_a_users_script_ends_the_job():
    script = """
import pdrlogse
with pdrlogse.Simulation("accuracy-2d") as simulation:
    if simulation.slices[0].start:
        raise KeyError("mine")
    simulation.advance()
"""
    with started(command(ranks=2, program=("-c", script))) as process:
        assert "KeyError: 'mine'" in finish(process, 1, timeout=30)


@pytest.mark.full
def test_exception_in_one_ranks_observer_ends_the_job():
    script = f"""
import pdrlogse
def watch(simulation):
    if simulation.steps == 3 and simulation.slices[0].start:
        raise KeyError("mine")
    simulation.integrate(1)
pdrlogse.run(pdrlogse.load_case("pendulum-2d", {LONG}), "run", observers=watch)
"""
    with started(command(ranks=2, program=("-c", script))) as process:
        assert "KeyError: 'mine'" in finish(process, 1, timeout=60)
    cli("restart", "run", "--set=time.end=0.1")


@pytest.mark.full
def test_signal_to_one_rank_is_passed_on_to_a_sweep_on_all():
    script = f"""
import pdrlogse
try:
    for name in ("run", "next"):
        pdrlogse.run(pdrlogse.load_case("pendulum-2d", {LONG}), name, pass_signal=True)
except KeyboardInterrupt:
    print("Left the sweep.")
"""
    with started(command(ranks=2, program=("-c", script))) as process:
        wait_until_stepping("run")
        os.kill(descendants(process.pid)[1], signal.SIGINT)
        assert finish(process).count("Left the sweep.") == 2
    assert status_of("run")["reason"] == "SIGINT"
    assert not Path("next").exists()


@pytest.mark.full
def test_program_that_has_started_mpi_can_start_mpirun():
    child = command("run", "--out=child", *sets(SMALL), ranks=2)
    script = f"""
import subprocess, pdrlogse
with pdrlogse.Simulation("accuracy-1d") as simulation:
    subprocess.run({child}, check=True)
    simulation.step()
pdrlogse.restart("child", {{"time.end": 0.3}})
"""
    with started(command(program=("-c", script))) as process:
        assert "2 ranks, into child" in finish(process)
    assert status_of("child")["time"] == 0.3


@pytest.mark.skipif(not h5py.get_config().mpi, reason="h5py is serial")
@pytest.mark.full
def test_silently_wrong_parallel_write_is_caught():
    fault = (
        "fill = fields._fill_in_parallel; fields._fill_in_parallel = lambda comm, path, arrays: "
        "fill(comm, path, {name: (part, 0 * u) for name, (part, u) in arrays.items()})"
    )
    with with_fault(fault, "run", "--out", "run", *sets(LARGE)) as process:
        assert "did not read back" in finish(process, 1)
    assert files_of("run") == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "time.stpe=1"], "Did you mean step?"),
        (["--set", "grid.points=[2, 64]"], "the maximum is 2"),
        (["--set", "grid.points=[1e6, 1e6]"], "need about 1.64e+05 GiB"),
        (["--set", "initial.expression=0"], "zero on the grid"),
        (["--walltime", "soon"], "not a positive duration"),
        (["--resum"], "No such option"),
    ],
)
@pytest.mark.full
def test_bad_input_on_many_ranks_gets_one_message_and_leaves_nothing(arguments, message):
    assert cli("run", *arguments, ranks=3, status=2).count(message) == 1
    assert not list(Path().iterdir())


def test_launcher_of_another_mpi():
    """What MPICH's launcher would tell two copies, which Open MPI does not understand."""
    outputs = [
        cli("run", env={"PMI_SIZE": "2", "PMI_RANK": str(rank)}, status=status)
        for rank, status in ((0, 2), (1, 0))
    ]
    assert "belongs to another MPI" in outputs[0]
    assert not outputs[1]
    assert not list(Path().iterdir())


@pytest.mark.full
def test_one_thread_unless_the_user_says_otherwise():
    script = (
        "import os, sys; [os.environ.pop(k) for k in list(os.environ) if k.endswith('_THREADS')]\n"
        "import atexit, pdrlogse.__main__; assert 'numpy' not in sys.modules\n"
        "atexit.register(lambda: print('threads', len(os.listdir('/proc/self/task'))))\n"
        "pdrlogse.__main__.main()"
    )
    with started(command("cases", program=("-c", script))) as process:
        assert "threads 1" in finish(process)


@pytest.mark.parametrize(
    ("start", "ranks", "level"),
    [
        ("sys.argv[1:] = ['run', '--resume']; pdrlogse.__main__.main()", 2, "FUNNELED"),
        ("pdrlogse.Simulation", 2, "SERIALIZED"),
        ("pdrlogse.Simulation", None, "MULTIPLE"),
        ("mpi4py.rc.thread_level = 'multiple'; pdrlogse.Simulation", 2, "MULTIPLE"),
    ],
)
@pytest.mark.full
def test_mpi_is_asked_for_no_more_threads_than_needed(start, ranks, level):
    script = f"""
import contextlib, sys, mpi4py, pdrlogse.__main__
with contextlib.suppress(SystemExit):
    {start}
from mpi4py import MPI
assert MPI.Query_thread() == MPI.THREAD_{level}, MPI.Query_thread()
"""
    with started(command(ranks=ranks, program=("-c", script))) as process:
        finish(process)


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.full
def test_bar_on_a_terminal_and_plain_lines_elsewhere(ranks):
    arguments = ["run", *sets(SMALL | {"time.end": 20, "output.snapshot_every": 10})]
    plain = cli(*arguments, ranks=ranks, env={"TERM": "xterm"})
    assert "\x1b" not in plain
    assert plain.count("Finished") == 1

    # This run lasts until its bar is drawn, however fast the machine.
    endless = sets(SMALL | {"time.end": 1e6, "output.snapshot_every": 1e5})
    words = command("run", *endless, "--out", "bar", "--walltime", "60s", ranks=ranks)
    screen, terminal = pty.openpty()
    shown = b""
    with started(words, {"TERM": "xterm"}, stdout=terminal) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):
            while data := os.read(screen, 4096):
                if b"left, drift" not in shown and b"left, drift" in shown + data:
                    Path("bar/STOP").touch()
                shown += data
        finish(process, STOPPED)
    os.close(screen)
    assert b"\x1b[" in shown
    assert b"left, drift" in shown


@pytest.mark.parametrize(
    ("library", "advice"), [("libfftw3.so.3", "libfftw3-dev"), ("libmpi.so.40", "libopenmpi-dev")]
)
@pytest.mark.parametrize("name", ["run", "doctor"])
@pytest.mark.full
def test_missing_library_says_what_to_install(library, advice, name, tmp_path):
    (tmp_path / library).touch()  # found first, and cannot be loaded
    broken = {"LD_LIBRARY_PATH": str(tmp_path), "MPI4PY_LIBMPI": "libmpi.so.40"}
    assert advice in cli(name, env=broken, status=2)


@pytest.mark.full
def test_open_mpis_tcp_transport_on_loopback():
    tcp = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
    cli("run", "--out", "run", *sets(SMALL), ranks=3, env=tcp)
    assert abs(final_field("run") - evolved(small())[1]).max() < 1e-12


@pytest.mark.timeout(900)
@pytest.mark.full
def test_64_ranks_give_the_field_of_1_2_and_3():
    fields = []
    for ranks in (64, 1, 2, 3):
        cli("run", "--set", "time.end=0.1", ranks=ranks, timeout=800)
        folder = max(Path("runs").iterdir(), key=os.path.getmtime)
        assert status_of(folder)["ranks"] == ranks
        fields.append(final_field(folder))
    assert max(abs(field - fields[0]).max() for field in fields) < 1e-12


@pytest.mark.full
def test_more_ranks_than_points_on_an_axis():
    changes = {"grid.points": [12] * 3, "grid.bounds": [[-8, 8]] * 3, "time.end": 0.05}
    assert "4 × 4 ranks" in cli("run", "collision-3d", "--out", "run", *sets(changes), ranks=16)
    expected = evolved(pdrlogse.load_case("collision-3d", changes))[1]
    assert abs(field_in(files_of("run")[-1]) - expected).max() < 1e-12


@pytest.mark.full
def test_python_alone_in_a_batch_allocation_is_no_mismatch():
    batch = {"SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_NPROCS": "8"}
    script = "import pdrlogse.runtime.launcher as l; l.check_world(1, 'Open MPI'); print(l.name())"
    with started([sys.executable, "-c", script], batch) as process:
        assert finish(process).strip() == "None"
