"""Compiling, in processes of their own: threads, other processors, and a new term."""

import json
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.folders import final_field, rows_of
from support.processes import ROOT, cli, finish, sets, started


def test_simulations_in_threads_share_the_compiler():
    script = """
from concurrent.futures import ThreadPoolExecutor
from mpi4py import MPI
from pdrlogse import Simulation

def last(comm):
    with Simulation("accuracy-1d", comm=comm) as simulation:
        simulation.advance()
        return simulation.u.tobytes()

print("fields:", len(set(ThreadPoolExecutor(4).map(last, [MPI.COMM_SELF.Dup() for _ in range(4)]))))
"""
    with started([sys.executable, "-c", script]) as process:
        assert "fields: 1" in finish(process)


@pytest.mark.parametrize("count", [150, pytest.param(1000, marks=pytest.mark.full)])
def test_many_driven_potentials_compile_once_and_memory_stays_level(count, tmp_path):
    script = """
import json, pathlib, resource, sys, pdrlogse

def after(numbers):
    for number in numbers:
        changes = {"equation.potential": f"{number / 997} * x * sin(t)", "scheme.name": "strang"}
        changes |= {"grid.points": 64, "scheme.sweeps": None}
        with pdrlogse.Simulation(pdrlogse.load_case("accuracy-1d", changes)) as simulation:
            simulation.step()
    kernels = len(list(pathlib.Path("cache").rglob("*.kernel")))
    return {"kernels": kernels, "kB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}

print(json.dumps([after([1]), after(range(2, 50)), after(range(50, int(sys.argv[1]) + 1))]))
"""
    environment = {"PDRLOGSE_CACHE_DIR": str(tmp_path / "cache"), "PDRLOGSE_BACKEND": "compiled"}
    with started([sys.executable, "-c", script, str(count)], environment, stderr=None) as process:
        first, early, last = json.loads(finish(process, timeout=280))
    assert first["kernels"] == last["kernels"] > 0
    assert last["kB"] - early["kB"] < 2000


def has_avx2():
    return platform.machine() == "x86_64" and " avx2 " in Path("/proc/cpuinfo").read_text()


@pytest.mark.full
@pytest.mark.skipif(not has_avx2(), reason="this processor cannot run AVX2")
def test_kernels_pass_on_a_processor_with_only_avx2(tmp_path):
    haswell = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma,-avx512f",
        "PDRLOGSE_CACHE_DIR": str(tmp_path / "cache"),
    }
    tests = [ROOT / "tests" / name for name in ("backends", "equation", "mpi", "schemes")]
    chosen = (
        "(test_formulas or test_sums or test_terms or test_expressions or test_space "
        "or transforms_are or plain or table_1 or plane_wave or resting_gausson) and not mpi4py-fft"
    )
    words = [sys.executable, "-m", "pytest", "-q", "--with-mpi", "-p", "no:cacheprovider"]
    with started([*words, "-k", chosen, *tests], haswell) as process:
        finish(process, timeout=280)
    registers = set()
    for kernel in (tmp_path / "cache").rglob("*.kernel"):
        Path("kernel.o").write_bytes(kernel.read_bytes()[32:])
        listing = subprocess.check_output(["objdump", "-d", "kernel.o"], text=True)
        registers |= set(re.findall(r"%([yz]mm)", listing))
    assert registers == {"ymm"}


@pytest.mark.parametrize(
    "backend", ["compiled", pytest.param("mpi4py-fft", marks=pytest.mark.full)], indirect=True
)
def test_term_is_added_as_the_manual_shows(backend):
    """With a potential that cancels the term, the Gausson e^{−x²/2 − it} is exact."""
    page = (ROOT / "docs/CONTRIBUTING.md").read_text()
    shutil.copytree(ROOT / "pdrlogse", "pdrlogse")
    key, term = re.findall(r"```py\n(.*?)```", page.partition("## Adding a term")[2], re.DOTALL)[:2]
    Path("pdrlogse/equation/terms/saturable.py").write_text(term)
    schema, header = Path("pdrlogse/case/schema.py"), "class EquationSection(FormulaSection):\n"
    schema.write_text(schema.read_text().replace(header, f"{header}    {key}"))

    gausson = {
        "equation.saturable": -2,
        "equation.potential": "2 / (1 + exp(-x^2))",
        "initial.expression": "exp(-x^2/2)",
        "time.step": 0.002,
    }
    exact = np.exp(-1j - np.linspace(-16, 16, 512, endpoint=False) ** 2 / 2)
    for name in ("svm4", "split4", "etd4", "ieq4"):
        cli("run", "accuracy-1d", "--out", name, *sets(gausson | {"scheme.name": name}))
        assert abs(final_field(name) - exact).max() < 1e-8
        assert name == "ieq4" or abs(rows_of(name)["energy_drift"]).max() < 2e-14
    refusal = cli("restart", "svm4", "--set", "equation.saturable=1", status=2)
    assert (rows_of("svm4")["saturable_energy"] < 0).all()
    assert "equation.saturable is 1.0, but the run has -2.0" in refusal

    study = ["converge", "accuracy-1d", "--levels", "2", "--set", "time.end=0.1"]
    assert "against the exact solution" in cli(*study)
    assert "against a run of" in cli(*study, "--set", "equation.saturable=-2")
    clash = {"equation.saturable": -2, "output.observables.saturable_energy": "density"}
    assert "has a column of this name" in cli("run", "accuracy-1d", *sets(clash), status=2)
