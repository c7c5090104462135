"""The two back ends in real jobs, and the systems that only one of them runs on."""

import ctypes.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, evolved, line, run, small
from support.folders import final_field
from support.processes import ROOT, cli, command, finish, sets, started

import pdrlogse

COMPILED, PLAIN = ({"PDRLOGSE_BACKEND": name} for name in ("compiled", "mpi4py-fft"))
FORBIDDING = """
import ctypes, os, sys
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
if ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0):
    sys.exit(1)
os.execvp(sys.argv[1], sys.argv[1:])
"""


def with_llvmlite(source):
    """The environment in which importing it runs this code."""
    Path("site").mkdir(exist_ok=True)
    Path("site/llvmlite.py").write_text(source)
    return {"PYTHONPATH": str(Path("site").absolute())}


@pytest.fixture
def forbidding():
    """The words that start a program without the right to make memory executable."""
    words = [sys.executable, "-c", FORBIDDING]
    if subprocess.run([*words, "true"], check=False).returncode:
        pytest.skip("PR_SET_MDWE needs Linux 6.3")
    return words


@pytest.mark.timeout(900)
@pytest.mark.parametrize("extent", ["some", pytest.param("all", marks=pytest.mark.full)])
def test_back_ends_agree_on_three_ranks_and_the_plain_one_needs_no_llvmlite(extent):
    program = [ROOT / "tests/every_scheme_and_term.py"]
    fatal = with_llvmlite("raise SystemExit('llvmlite was imported')")
    for out, environment in (("plain", PLAIN | fatal), ("compiled", COMPILED)):
        with started(command(out, extent, ranks=3, program=program), environment) as job:
            finish(job, timeout=800)
    plain, compiled = np.load("plain.npz"), np.load("compiled.npz")
    assert len(plain) == len(compiled) == (31 if extent == "all" else 11)
    for name in compiled:
        assert abs(plain[name] - compiled[name]).max() < 1e-11, name


@pytest.mark.parametrize("first", ["compiled", "mpi4py-fft"])
@pytest.mark.parametrize(
    "changes",
    [
        {"scheme__start": "extrapolated", "grid__boundaries": ["dirichlet", "neumann"]},
        {"scheme__name": "ieq4"},
    ],
    ids=str,
)
def test_checkpoint_of_one_back_end_resumes_on_the_other(first, changes, monkeypatch):
    second = "mpi4py-fft" if first == "compiled" else "compiled"
    monkeypatch.setenv("PDRLOGSE_BACKEND", first)
    unbroken = evolved(small(**changes))[1]
    run(small(time__end=0.1, **changes))
    monkeypatch.setenv("PDRLOGSE_BACKEND", second)
    pdrlogse.restart("run", {"time.end": 0.2}, quiet=True)
    assert abs(final_field("run") - unbroken).max() < 1e-11
    log = Path("run/run.log").read_text()
    assert log.index(f"{first} back end") < log.index(f"{second} back end")


def test_studies_find_the_same_errors_on_both_back_ends(monkeypatch):
    case = line(grid__points=48, time={"step": 0.05, "end": 0.2}, equation__potential="x^2 / 50")
    errors = []
    for name in ("compiled", "mpi4py-fft"):
        monkeypatch.setenv("PDRLOGSE_BACKEND", name)
        verified = pdrlogse.verify(case, quiet=True)
        study = pdrlogse.converge(case, vary="points", levels=2, norm="h1", quiet=True)
        errors.append([*verified.error.values, *study.error.values.ravel()])
    assert min(errors[0]) > 0
    assert errors[1] == pytest.approx(errors[0], rel=1e-6, abs=1e-13)


def test_doctor_names_the_back_end(backend):
    assert f"ok     back end   {backend}" in cli("doctor", ranks=2)


def test_unknown_back_end_is_refused():
    said = cli("run", "--out", "run", ranks=2, status=2, env={"PDRLOGSE_BACKEND": "numpy"})
    assert "Set it to compiled or mpi4py-fft" in said
    assert not Path("run").exists()


def test_run_falls_back_where_memory_may_not_be_executed(forbidding):
    said = cli("run", "--out", "run", *sets(SMALL), ranks=2, through=forbidding, env=COMPILED)
    for text in (said, Path("run/run.log").read_text()):
        assert text.count("forbids executable memory") == 1
        assert "It uses the mpi4py-fft back end" in text
    assert abs(final_field("run") - evolved(small())[1]).max() < 1e-11


def test_all_ranks_fall_back_if_one_must(forbidding):
    words = command("doctor")
    with started(
        ["mpirun", "-n", "1", *words, ":", "-n", "1", *forbidding, *words], COMPILED
    ) as job:
        assert "note   back end   mpi4py-fft" in finish(job)


@pytest.mark.parametrize("error", ["OSError", "RuntimeError"])
def test_run_falls_back_if_llvmlite_is_broken(error):
    broken = with_llvmlite(f"raise {error}('libLLVM is missing')")
    said = cli("run", *sets(SMALL), env=COMPILED | broken)
    assert "llvmlite cannot be loaded (libLLVM is missing)" in said


def test_run_with_another_allocator_preloaded(backend):
    if not (jemalloc := ctypes.util.find_library("jemalloc")):
        pytest.skip("jemalloc is not installed")
    settings = SMALL | {"grid.points": [720, 40], "time.end": 0.02}  # 720 has the most plans
    assert "Finished" in cli("run", *sets(settings), ranks=2, env={"LD_PRELOAD": jemalloc})
