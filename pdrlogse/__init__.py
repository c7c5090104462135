"""A conserving, distributed solver for the regularized logarithmic Schrödinger equation.

The names in `__all__` are the public API. Every module below this one is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pdrlogse.errors import InputError, RunError
from pdrlogse.version import __version__

if TYPE_CHECKING:
    from pdrlogse.analysis.reading import open_run
    from pdrlogse.case.loading import load_case
    from pdrlogse.case.schema import Case
    from pdrlogse.driver.starting import run
    from pdrlogse.simulation.simulation import Simulation

__all__ = [
    "Case",
    "InputError",
    "RunError",
    "Simulation",
    "__version__",
    "load_case",
    "open_run",
    "run",
]

# Imported on first use, so that `import pdrlogse` loads neither NumPy nor MPI.
_HOMES = {
    "Case": "case.schema",
    "Simulation": "simulation.simulation",
    "load_case": "case.loading",
    "open_run": "analysis.reading",
    "run": "driver.starting",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdrlogse' has no attribute {name!r}")
    from pdrlogse.runtime import launcher, libraries

    if launcher.size() > 1:  # one process has no use for a network, and may well have threads
        libraries.limit_mpi_threads("serialized")
    with libraries.explained():
        return getattr(importlib.import_module(f"pdrlogse.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
