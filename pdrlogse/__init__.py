"""A conserving, distributed solver for the regularized logarithmic Schrödinger equation.

The names in `__all__` are the public API. Every module below this one is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pdrlogse.errors import InputError, RunError
from pdrlogse.version import __version__

if TYPE_CHECKING:
    from pdrlogse.case.loading import load_case
    from pdrlogse.case.schema import Case
    from pdrlogse.postprocess.pictures.plotting import plot
    from pdrlogse.postprocess.reading import open_diagnostics, open_run, open_sweep
    from pdrlogse.workflows.accuracy.convergence_report import converge
    from pdrlogse.workflows.accuracy.verification_report import verify
    from pdrlogse.workflows.running.starting import restart, run
    from pdrlogse.workflows.simulation import Observer, Simulation
    from pdrlogse.workflows.stationary.branch import branch
    from pdrlogse.workflows.stationary.ground_state import ground_state
    from pdrlogse.workflows.stationary.nearest import stationary_state
    from pdrlogse.workflows.stationary.stability import stability
    from pdrlogse.workflows.sweeping.sweep import sweep
    from pdrlogse.workflows.tuning.tune import tune

__all__ = [
    "Case",
    "InputError",
    "Observer",
    "RunError",
    "Simulation",
    "__version__",
    "branch",
    "converge",
    "ground_state",
    "load_case",
    "open_diagnostics",
    "open_run",
    "open_sweep",
    "plot",
    "restart",
    "run",
    "stability",
    "stationary_state",
    "sweep",
    "tune",
    "verify",
]

# Imported on first use, so that `import pdrlogse` loads neither NumPy nor MPI.
_HOMES = {
    "Case": "case.schema",
    "Observer": "workflows.simulation",
    "Simulation": "workflows.simulation",
    "branch": "workflows.stationary.branch",
    "converge": "workflows.accuracy.convergence_report",
    "ground_state": "workflows.stationary.ground_state",
    "load_case": "case.loading",
    "open_diagnostics": "postprocess.reading",
    "open_run": "postprocess.reading",
    "open_sweep": "postprocess.reading",
    "plot": "postprocess.pictures.plotting",
    "restart": "workflows.running.starting",
    "run": "workflows.running.starting",
    "stability": "workflows.stationary.stability",
    "stationary_state": "workflows.stationary.nearest",
    "sweep": "workflows.sweeping.sweep",
    "tune": "workflows.tuning.tune",
    "verify": "workflows.accuracy.verification_report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdrlogse' has no attribute {name!r}")
    from pdrlogse.runtime import launcher, libraries

    if launcher.size() > 1:  # one process has no use for a network, and may well have threads
        libraries.limit_mpi_threads("serialized")
    with libraries.explained():
        home = importlib.import_module(f"pdrlogse.{_HOMES[name]}")
    launcher.forget_own_job()
    return getattr(home, name)


def __dir__() -> list[str]:
    return __all__
