"""Compiling, in processes of their own: threads, other processors, and a new term."""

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


def has_avx2():
    return platform.machine() == "x86_64" and " avx2 " in Path("/proc/cpuinfo").read_text()


@pytest.mark.skipif(not has_avx2(), reason="this processor cannot run AVX2")
def test_kernels_pass_on_a_processor_with_only_avx2(tmp_path):
    haswell = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma,-avx512f",
        "PDRLOGSE_CACHE_DIR": str(tmp_path / "cache"),
    }
    tests = [ROOT / "tests" / name for name in ("spectral", "equation", "mpi", "schemes")]
    chosen = (
        "spectral or test_terms or test_expressions or test_space or transforms_are or plain "
        "or table_1 or plane_wave or resting_gausson"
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


def test_term_is_added_as_the_manual_shows():
    """With a potential that cancels the term, the Gausson e^{−x²/2 − it} is exact."""
    page = (ROOT / "docs/architecture.md").read_text()
    shutil.copytree(ROOT / "pdrlogse", "pdrlogse")
    key, term = re.findall(r"```py\n(.*?)```", page.partition("## Adding a term")[2], re.DOTALL)[:2]
    Path("pdrlogse/equation/terms/saturable.py").write_text(term)
    schema, header = Path("pdrlogse/case/schema.py"), "class EquationSection(Section):\n"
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
