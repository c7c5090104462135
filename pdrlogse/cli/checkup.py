"""What `doctor` tries. Each library is imported only in its turn, since any may be broken."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pdrlogse.errors import InputError, PdrlogseError
from pdrlogse.runtime import launcher, libraries


class Finding(NamedTuple):
    verdict: str  # ok, note or FAILED
    subject: str
    text: str


def checkup() -> Iterator[Finding]:
    """Stops at the first failure, as the later checks build on the earlier. Collective."""
    checks: dict[str, Callable[[], tuple[str, str]]] = {
        "MPI": _mpi,
        "HDF5": _hdf5,
        "back end": _backend,
        "transform": _transform,
        "write": _write,
        "launcher": _launcher,
    }
    for subject, check in checks.items():
        try:
            with libraries.explained():
                verdict, text = check()
        except PdrlogseError as error:
            yield Finding("FAILED", subject, str(error))
            return
        yield Finding(verdict, subject, text)


def _loaded(name: str) -> list[str]:
    """The files of a shared library that this process has loaded."""
    with contextlib.suppress(OSError):
        paths = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
        return sorted(path for path in paths if Path(path).name.startswith(f"{name}.so"))
    return []


def _mpi() -> tuple[str, str]:
    import mpi4py
    from mpi4py import MPI

    from pdrlogse.runtime.parallel import world

    ranks, (vendor, version) = world().size, MPI.get_vendor()
    name = " ".join([vendor, ".".join(map(str, version)), *_loaded("libmpi")])
    return "ok", f"{name}, mpi4py {mpi4py.__version__}, {ranks} rank{'s' * (ranks > 1)}"


def _hdf5() -> tuple[str, str]:
    import h5py

    if len(found := _loaded("libmpi") + _loaded("libmpich")) > 1:
        raise InputError(
            f"h5py and mpi4py use different MPI libraries: {', '.join(found)}. "
            "Rebuild h5py with an HDF5 that uses the same MPI as mpi4py; scripts/setup does that."
        )
    text = f"HDF5 {h5py.version.hdf5_version}, h5py {h5py.__version__}"
    if h5py.get_config().mpi:
        return "ok", f"{text}, parallel"
    return "note", f"{text}, serial: rank 0 does all writing. scripts/setup builds a parallel h5py."


def _transform() -> tuple[str, str]:
    import mpi4py_fft
    import numpy as np

    from pdrlogse.runtime.parallel import largest, world
    from pdrlogse.workflows.simulation import Simulation

    # A plane wave turns at a known rate, so one step tests transforms, transposes and sums.
    with Simulation(_small_case(world().size)) as simulation:
        start = simulation.u.copy()
        simulation.step()
        turned = start * np.exp(-5j * simulation.time)
        error = largest(world(), np.abs(simulation.u - turned).max())
    if not error < 1e-10:
        raise InputError(
            f"A test with a plane wave has an error of {error:.1e} after one step. "
            f"{libraries.INSTALL_FFTW}"
        )
    name = " ".join([f"mpi4py-fft {mpi4py_fft.__version__}", *_loaded("libfftw3")])
    return "ok", f"{name}, plane-wave test error {error:.0e}"


def _small_case(ranks: int) -> dict[str, dict[str, object]]:
    return {
        "equation": {"lambda": -1, "epsilon": 1e-15},
        "grid": {"points": [ranks + 12, ranks + 13], "bounds": [[0, "2*pi"]] * 2},
        "time": {"step": 1e-3, "end": 1e-3},
        "initial": {"expression": "exp(i*(x + 2*y))"},
    }


def _backend() -> tuple[str, str]:
    from pdrlogse.backends import COMPILED, choose_backend
    from pdrlogse.runtime.parallel import world

    space, obstacle = choose_backend(world())
    if space.backend == COMPILED:
        return _kernels()
    if obstacle:
        return "note", f"{space.backend}, which is slower than {COMPILED}, because {obstacle}"
    return "ok", f"{space.backend}: PFFT and NumPy"


def _kernels() -> tuple[str, str]:
    import llvmlite

    from pdrlogse.backends.compiled.compiler import processor
    from pdrlogse.runtime.cache import cache_folder

    text = f"compiled: kernels by llvmlite {llvmlite.__version__} for {processor().name}"
    if folder := cache_folder():
        return "ok", f"{text}, cached in {folder}"
    return "note", f"{text}, compiled at every start. Set PDRLOGSE_CACHE_DIR to a writable folder."


def _write() -> tuple[str, str]:
    from pdrlogse.runtime.parallel import on_root, world
    from pdrlogse.workflows.running.starting import run

    comm = world()
    place = next((one for one in (".", os.path.expanduser("~")) if os.access(one, os.W_OK)), None)
    folder = on_root(comm, lambda: tempfile.mkdtemp(prefix=".pdrlogse-doctor-", dir=place))
    try:
        run(_small_case(comm.size), folder, quiet=True)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
    writers = f"{comm.size} rank{'s' * (comm.size > 1)}"
    return "ok", f"{writers} wrote a checkpoint in {Path(folder).parent} and read it back"


def _launcher() -> tuple[str, str]:
    """Alone, the checks prove nothing about several ranks, so run them again on two."""
    if name := launcher.name():
        return "ok", f"started by {name}"
    mpirun = shutil.which("mpirun") or shutil.which("mpiexec")
    if not mpirun:
        return "note", "mpirun is not found. Run `doctor` with the launcher that your jobs use."
    allowances = ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe")
    environment = os.environ | {f"OMPI_{name}": "1" for name in allowances}
    environment["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    command = [mpirun, "-n", "2", sys.executable, "-m", "pdrlogse", "doctor"]
    try:
        result = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=120, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"`{' '.join(command)}` hangs. {libraries.INSTALL_MPI}") from None
    if result.returncode or "2 ranks wrote" not in result.stdout:
        failures = [line for line in result.stdout.splitlines() if line.startswith("FAILED")]
        detail = failures[0] if failures else result.stderr.strip()[:500]
        detail = detail or f"its ranks did not join one MPI job. {libraries.INSTALL_MPI}"
        raise InputError(f"`{' '.join(command)}` fails: {detail}")
    return "ok", f"{mpirun} ran the transform and the write on 2 ranks"
