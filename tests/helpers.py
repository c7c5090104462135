"""Small cases, and ways to run them."""

import re
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from support.processes import wait_for

import pdrlogse
from pdrlogse.backends import choose_backend
from pdrlogse.case.loading import parse_settings
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

SERIAL_H5PY = Path(sys.prefix) / "serial-h5py"


SMALL = {
    "grid.points": [48, 40],
    "grid.bounds": [[-10, 10], [-8, 8]],
    "time.end": 0.2,
    "output.snapshot_every": 0.05,
}
LARGE = SMALL | {"grid.points": [136, 128]}  # so that all ranks write a snapshot
LONG = SMALL | {"time.end": 1e4, "output.snapshot_every": 100}


def small(**changes):
    """`pendulum-2d` on few points. In the keywords, __ stands for the dot."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return pdrlogse.load_case("pendulum-2d", SMALL | dotted)


def line(**changes):
    """A resting Gausson on 128 points. In the keywords, __ stands for the dot."""
    tables = {
        "equation": {"lambda": -1, "epsilon": 1e-12},
        "grid": {"points": 128, "bounds": [-16, 16]},
        "time": {"step": 0.01, "end": 1},
        "initial": {"gaussians": [{"amplitude": 1}]},
    }
    return pdrlogse.load_case(tables, {key.replace("__", "."): v for key, v in changes.items()})


def square(points, half_width, expression="exp(-r^2/2)", dimensions=2, **changes):
    """Like `line`, in a square or a cube."""
    grid = {"points": [points] * dimensions, "bounds": [[-half_width, half_width]] * dimensions}
    return line(grid=grid, initial__expression=expression, **changes)


def condensate(cubic, potential="r^2/2"):
    """The section [equation] of the Gross–Pitaevskii equation."""
    powers = [{"coefficient": cubic}]
    return {"lambda": 0, "epsilon": 0, "dispersion": 0.5, "potential": potential, "powers": powers}


def coordinates_of(case):
    """Of the whole grid, from the manual's formulas."""
    kinds = np.broadcast_to(case.grid.boundaries, len(case.grid.points))
    axes = [
        low + (np.arange(n) + 0.5 * (kind != "periodic")) * (high - low) / n
        for n, (low, high), kind in zip(case.grid.points, case.grid.bounds, kinds, strict=True)
    ]
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def warnings_of(case, **options):
    """Those of a whole run, by kind."""
    with pdrlogse.Simulation(case, **options) as simulation:
        simulation.advance()
    return {warning["kind"]: warning for warning in simulation.warnings}


def following(case, message):
    """The case with the settings that a message advises."""
    advised = re.findall(
        r"\w+\.[\w.]+ = (?:\[[-+\de., \[\]]*\]|[\w.-]*\w)", message.split("Set ")[1]
    )
    assert advised, message
    return pdrlogse.load_case(case, parse_settings(advised))


def relative_distance(u, truth):
    return np.linalg.norm(u - truth) / np.linalg.norm(truth)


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


def space_on(decomposition, buffers):
    """Of the back end that the environment names."""
    return choose_backend(decomposition.comm).space(decomposition, buffers)


def line_space(points, fields=1):
    """A 1-D space on this process alone."""
    return space_on(Decomposition(Grid((points,), ((0.0, 1.0),)), MPI.COMM_SELF), fields)


def field_of(space, values):
    field = space.new_field(np.asarray(values).dtype.type)
    field[...] = values
    return field
