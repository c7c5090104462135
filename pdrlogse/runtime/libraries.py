"""The compiled libraries that pdrlogse stands on, and what to install when one is missing."""

import contextlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from typing import Any

from pdrlogse.errors import InputError

INSTALL_MPI = (
    "Install MPI (Debian, Ubuntu: `apt install openmpi-bin libopenmpi-dev`; a cluster: "
    "`module load` it), then `pip install --force-reinstall mpi4py`."
)
INSTALL_FFTW = (
    "Install FFTW with --enable-threads (Debian, Ubuntu: `apt install libfftw3-dev`; a cluster: "
    "`module load` it and set FFTW_DIR), then "
    "`pip install --force-reinstall --no-deps --no-cache-dir mpi4py-fft`."
)
INSTALL_HDF5 = (
    "Install the HDF5 that h5py was built with (Debian, Ubuntu: `apt install "
    "libhdf5-openmpi-dev`; a cluster: `module load` it), or `pip install --force-reinstall h5py`."
)
_ADVICE = {"mpi4py": INSTALL_MPI, "mpi4py_fft": INSTALL_FFTW, "h5py": INSTALL_HDF5}


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn the failure to load MPI, FFTW or HDF5 into advice."""
    try:
        yield
    except (ImportError, RuntimeError) as error:
        # mpi4py's wheels look for the MPI library as they load, and raise RuntimeError.
        if isinstance(error, RuntimeError) and "MPI library" not in str(error):
            raise
        frames = traceback.walk_tb(error.__traceback__)
        modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
        modules += [getattr(error, "name", None) or "", *["mpi4py"] * ("libmpi" in str(error))]
        packages = [module.partition(".")[0] for module in reversed(modules)]
        package = next((package for package in packages if package in _ADVICE), None)
        if package is None:
            raise
        cause = str(error).splitlines()[0]
        raise InputError(f"{package} cannot be loaded ({cause}). {_ADVICE[package]}") from None


def check_fftw() -> None:
    """mpi4py-fft imports without complaint when FFTW is missing."""
    from mpi4py_fft import fftw

    if "D" not in fftw.fftlib:
        raise InputError(f"mpi4py-fft cannot load FFTW. {INSTALL_FFTW}")


def without_starting_mpi() -> None:
    """For commands that need no ranks. A parallel h5py would start MPI, even on a login node."""
    if settings := _mpi_settings():
        settings.initialize = False


def limit_mpi_threads(level: str) -> None:
    """Unless the user has chosen a level.

    mpi4py asks for the highest. Open MPI then drops UCX, and so InfiniBand, if UCX lacks threads.
    """
    if (settings := _mpi_settings()) and "thread_level" not in vars(settings):
        settings.thread_level = level


def _mpi_settings() -> Any:
    """mpi4py's, while they can still take effect."""
    if "mpi4py.MPI" in sys.modules or not importlib.util.find_spec("mpi4py"):
        return None
    import mpi4py

    return mpi4py.rc
