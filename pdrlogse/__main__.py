"""The entry point. What must come before the slow imports happens here."""

import gc
import os
import sys

from pdrlogse.runtime import libraries, signals

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)


def main() -> None:
    if sys.argv[1:2] in (["run"], ["restart"], ["sweep"], ["tune"], ["job"]):
        signals.catch()
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")  # the ranks already use every core
    libraries.limit_mpi_threads("funneled")
    # Open MPI's shared file pointers, which HDF5 never uses, make each rank create a file per save.
    os.environ.setdefault("OMPI_MCA_sharedfp", "^individual,lockedfile")

    # The imports make a million lasting objects, which the collector would walk again and again.
    gc.set_threshold(200_000)

    from pdrlogse.cli.app import execute

    status = execute()
    signals.ignore()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
