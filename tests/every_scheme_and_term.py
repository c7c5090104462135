"""Runs schemes on terms and grids, and saves what it gets: every_scheme_and_term.py OUT [all].

With `all`, each scheme runs in each dimension and with each set of terms. Otherwise it runs once.
"""

import sys

import numpy as np
from mpi4py import MPI

import pdrlogse
from pdrlogse.case.registry import SCHEMES

GRIDS = [
    {"points": [45], "bounds": [[-7, 7]]},
    {"points": [37, 24], "bounds": [[-7, 7], [-6, 6]]},
    {"points": [13, 14, 11], "bounds": [[-5, 5]] * 3},
]
POWERS = [{"coefficient": 0.3}, {"coefficient": 0.2, "exponent": 0.7, "logarithmic": True}]
TERMS = [
    {"equation.potential": "0.05 * r^2 + sin(x) / 5", "equation.powers": POWERS},
    {
        "equation.potential": "0.3 * x * cos(2 * t) - 0.1j * tanh(x - t)^2",
        "equation.regularization": "square",
        "equation.absorber.width": 1.5,
        "grid.boundaries": ["dirichlet", "periodic", "neumann"],
    },
    {
        "equation.epsilon": 0,
        "equation.dispersion": 0.5,
        "grid.boundaries": ["neumann", "dirichlet", "dirichlet"],
    },
]
# Each is run once, as some schemes and grids refuse them.
ROTATING = {"equation.rotation": 0.4, "grid.boundaries": ["periodic", "periodic", "neumann"]}
FRACTIONAL = {"equation.fractional_order": 0.7, "equation.regularization": "local"}
FURTHER_RUNS = [
    ("split4", GRIDS[2], ROTATING),
    ("etd4", GRIDS[1], ROTATING | FRACTIONAL),
    ("svm4", GRIDS[2], ROTATING | FRACTIONAL),
    ("lie", GRIDS[0], FRACTIONAL),
]


def case_of(scheme, grid, terms):
    dimensions = len(grid["points"])
    changes = {key: terms[key] for key in terms if scheme != "ieq4" or key != "equation.powers"}
    changes["grid.boundaries"] = terms.get("grid.boundaries", ["periodic"] * 3)[:dimensions]
    tables = {
        "equation": {"lambda": -1, "epsilon": 1e-3},
        "grid": grid,
        "time": {"step": 0.01, "end": 0.1},
        "scheme": {"name": scheme},
        "initial": {"expression": "exp(-r^2/3 + 1j*x) * (1 + 0.3 * tanh(x))"},
        "output": {"observables": {"current": "imag(conj(u) * u_x) * (x > 0.1)"}},
    }
    return pdrlogse.load_case(tables, changes)


def main(out, extent=""):
    # A Latin square, so that over the schemes each set of terms also meets each dimension.
    runs = [
        (scheme, GRIDS[(index + turn) % 3], TERMS[(index // 3 + turn) % 3])
        for index, scheme in enumerate(SCHEMES)
        for turn in range(3 if extent == "all" else 1)
    ]
    runs += FURTHER_RUNS if extent == "all" else FURTHER_RUNS[:2]
    found = {}
    for run in runs:
        with pdrlogse.Simulation(case_of(*run)) as simulation:
            simulation.advance()
            numbers = [simulation.mass, simulation.energy, simulation.observables["current"]]
            if (u := simulation.gather()) is not None:
                found[str(run)] = np.append(u, numbers)
    if MPI.COMM_WORLD.rank == 0:
        np.savez(out, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
