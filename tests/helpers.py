"""Small cases, and ways to run them."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from support.processes import wait_for

import pdrlogse
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.space import Space

SERIAL_H5PY = Path(sys.prefix) / "serial-h5py"


SMALL = {
    "grid.points": [48, 40],
    "grid.bounds": [[-10, 10], [-8, 8]],
    "time.end": 0.2,
    "output.snapshot_every": 0.05,
}
LONG = SMALL | {"time.end": 1e4, "output.snapshot_every": 100}


def small(**changes):
    """`pendulum-2d` on few points. In the keywords, __ stands for the dot."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return pdrlogse.load_case("pendulum-2d", SMALL | dotted)


def evolved(case, **options):
    """The first and the last field of a case."""
    with pdrlogse.Simulation(case, **options) as simulation:
        first = simulation.gather()
        simulation.advance()
        return first, simulation.gather()


def run(case, out="run", **options):
    return pdrlogse.run(case, out, quiet=True, **options)


def wait_until_stepping(folder):
    wait_for(
        lambda: (path := Path(folder, "diagnostics.csv")).exists() and path.stat().st_size > 2000
    )


def line_space(points, fields=1):
    """A 1-D space on this process alone."""
    return Space(Decomposition(Grid((points,), ((0.0, 1.0),)), MPI.COMM_SELF), fields)


def field_of(space, values):
    field = space.new_field(np.asarray(values).dtype.type)
    field[...] = values
    return field
